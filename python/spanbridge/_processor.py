"""A span processor for the OpenTelemetry SDK.

The application's threads only append to a queue. One thread moves what is queued into the Rust processor, which
bounds memory, sorts by trace and converts; another calls the sink.
"""

from __future__ import annotations

import atexit
import inspect
import logging
import multiprocessing.util
import os
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from threading import get_ident
from typing import TYPE_CHECKING, Any

from opentelemetry import context
from opentelemetry.sdk.trace import ReadableSpan, Span, SpanProcessor

from . import _core
from ._convert import convert
from ._logs import LogCompanion, sdk
from ._options import MappingOptions, Path, checked_flags
from ._trace import Trace

if TYPE_CHECKING:
    from typing_extensions import Unpack

_PAUSE_SECONDS = 0.02
# A caller that finds this many waiting moves them on itself, which never waits for the sink.
_MOST_QUEUED = 16_384
_FED_AT_ONCE = 256

_SAMPLE = {
    "trace_id": "ab" * 16,
    "span_id": "cd" * 8,
    "name": "chat",
    "start_time": "2026-01-01T00:00:00Z",
    "end_time": "2026-01-01T00:00:01Z",
    "attributes": {
        "gen_ai.operation.name": "chat",
        "gen_ai.prompt": "Hello",
        "note": '{"name": "key=value", "value": "text"}' * 4,
    },
}

_logger = logging.getLogger("spanbridge")
_running: set[TraceProcessor] = set()


@dataclass(frozen=True)
class Stats:
    """What a processor has done in this process. A revision counts as one more Trace."""

    delivered_traces: int
    failed_traces: int
    skipped_traces: int
    dropped_spans: int
    dropped_logs: int
    held_bytes: int


class TraceProcessor(SpanProcessor):
    """Turns each finished trace into a `Trace`, and gives it to `sink`: a callable, or a file to append lines to.

    A trace is finished when its last open span in this process ends. A span or log record that comes within
    `revision_window` seconds after that delivers it again. One that is quiet for `idle_timeout` seconds is delivered
    unfinished. Records past `memory_limit` bytes are dropped and counted.
    """

    def __init__(
        self,
        sink: Callable[[Trace], object] | Path,
        *,
        memory_limit: int = 128 << 20,
        revision_window: float = 30,
        idle_timeout: float = 600,
        shutdown_timeout: float = 5,
        **options: Unpack[MappingOptions],
    ) -> None:
        if inspect.iscoroutinefunction(sink):
            raise TypeError("the sink is called on a thread of its own, so it cannot be an async function")
        self._sink = sink if callable(sink) else None
        path = None if callable(sink) else os.path.abspath(sink)
        flags = checked_flags(options, MappingOptions)
        self._make_native = partial(_core.Processor, path, flags, memory_limit, revision_window, idle_timeout)
        self._shutdown_timeout = shutdown_timeout
        # The core builds its tables on first use, under a lock that a fork at that moment would leave held.
        list(convert(_SAMPLE, **options))
        self._start()
        _running.add(self)
        self._shut_down_with_worker()
        multiprocessing.util.register_after_fork(self, TraceProcessor._shut_down_with_worker)

    def _start(self) -> None:
        """Also in the child of a fork, which has no threads and leaves the parent's records to the parent."""
        self._queue: deque[object] = deque()
        self._feeding = threading.RLock()
        self._stopped = threading.Event()
        self._failed_traces = self._reported_failures = 0
        self._warned: set[str] = set()
        self._sink_thread: int | None = None
        self._native = self._make_native()
        threading.Thread(target=self._feed_until_stopped, name="spanbridge-feed", daemon=True).start()
        if self._sink is not None:
            threading.Thread(target=self._deliver, args=[self._sink], name="spanbridge-sink", daemon=True).start()

    def on_start(self, span: Span, parent_context: context.Context | None = None) -> None:
        if get_ident() != self._sink_thread:
            self._queue.append(span.context.trace_id)

    def on_end(self, span: ReadableSpan) -> None:
        self._take(span)

    def _take(self, record: object) -> None:
        # A sink that asks a model to judge each Trace would otherwise be given its own calls, without end.
        if get_ident() != self._sink_thread:
            self._queue.append(record)
            if len(self._queue) > _MOST_QUEUED:
                self._feed()

    def log_processor(self) -> sdk.LogRecordProcessor:
        """The companion for a `LoggerProvider`, which joins log records to their spans."""
        return LogCompanion(self._take, lambda millis: self._stopped.is_set() or self.force_flush(millis))

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        """Delivers every finished trace. False if time ran out, or a Trace failed since the last call."""
        self._feed()
        in_time = self._native.flush(max(timeout_millis, 0) / 1000)
        reported, self._reported_failures = self._reported_failures, self._failed_traces
        return in_time and reported == self._reported_failures

    def shutdown(self) -> None:
        """Delivers everything, open traces too, within `shutdown_timeout`. The interpreter's exit calls it."""
        if self._stopped.is_set():
            return
        self._stopped.set()
        _running.discard(self)
        self._feed()
        if not self._native.shutdown(self._shutdown_timeout):
            self._warn("shutdown", "some Traces were not delivered at shutdown: the sink was too slow, or failed")

    def stats(self) -> Stats:
        self._feed()
        delivered, failed, *others = self._native.stats()
        return Stats(max(delivered - self._failed_traces, 0), failed + self._failed_traces, *others)

    def _feed_until_stopped(self) -> None:
        while not self._stopped.wait(_PAUSE_SECONDS):
            self._feed()

    def _feed(self) -> None:
        with self._feeding:
            queue = self._queue
            # Only what is there now, so that busy callers cannot keep a flush from ending.
            for _ in range(0, len(queue), _FED_AT_ONCE):
                records = [queue.popleft() for _ in range(min(len(queue), _FED_AT_ONCE))]
                for record, reason in self._native.feed(records):
                    self._lose(record, reason)

    def _lose(self, record: Any, reason: str) -> None:
        is_span = not hasattr(record, "log_record")
        ids = getattr(record, "context" if is_span else "log_record", None)
        self._native.lose((getattr(ids, "trace_id", None) or 0) % (1 << 128), is_span)
        self._warn("unread", f"a record was dropped: {reason}. Later ones are only counted.")

    def _deliver(self, sink: Callable[[Trace], object]) -> None:
        self._sink_thread = get_ident()
        context.attach(context.set_value(context._SUPPRESS_INSTRUMENTATION_KEY, True))
        for group in iter(self._native.next_group, None):
            for native in group:
                try:
                    sink(Trace(native))
                except BaseException as error:  # noqa: BLE001 - even `SystemExit` must not end this thread.
                    self._failed_traces += 1
                    self._warn("sink", "the sink failed. Later failures are only counted.", error)
        # Another thread may be given the same id.
        self._sink_thread = None

    def _warn(self, kind: str, message: str, error: BaseException | None = None) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            _logger.warning("spanbridge: %s", message, exc_info=error)

    def _shut_down_with_worker(self) -> None:
        """A `multiprocessing` worker leaves without running `atexit`."""
        multiprocessing.util.Finalize(None, self.shutdown, exitpriority=0)


def _shut_down_all() -> None:
    for processor in list(_running):
        processor.shutdown()


def _restart_all() -> None:
    for processor in list(_running):
        processor._start()


atexit.register(_shut_down_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restart_all)
