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
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar, cast

from opentelemetry import context
from opentelemetry.sdk.trace import ReadableSpan, Span, SpanProcessor, TracerProvider

from . import _core, _hosts
from ._convert import convert
from ._logs import LogCompanion, sdk
from ._options import MappingOptions, Path, Settings, checked_flags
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

_NO_NAMES: MappingOptions = {"main": (), "side_call": (), "turn": ()}

_logger = logging.getLogger("spanbridge")
_running: set[TraceProcessor] = set()
# The processor whose sink this work is done for. A library may pass on either Python's context or OpenTelemetry's.
_in_sink_of: ContextVar[object] = ContextVar("spanbridge_sink", default=None)
_IN_SINK_OF = context.create_key("spanbridge_sink")

Result = TypeVar("Result")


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
    unfinished. Records past `memory_limit` bytes are dropped and counted. The options are those of `convert` that
    shape a Trace. `attach` makes one and adds it to the providers.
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
        self._taps: set[_hosts.Tap] = set()
        # The core builds its tables on first use, under a lock that a fork at that moment would leave held.
        # The sample has none of the spans that the options name.
        list(convert(_SAMPLE, **options | _NO_NAMES))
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
        self._spans_of_sink: set[int] = set()
        self._native = self._make_native()
        threading.Thread(target=self._feed_until_stopped, name="spanbridge-feed", daemon=True).start()
        if self._sink is not None:
            threading.Thread(target=self._deliver, args=[self._sink], name="spanbridge-sink", daemon=True).start()

    def on_start(self, span: Span, parent_context: context.Context | None = None) -> None:
        """Called by the SDK."""
        if self._is_in_sink() or (span.parent and span.parent.span_id in self._spans_of_sink):
            self._spans_of_sink.add(span.context.span_id)
        else:
            self._queue.append(span.context.trace_id)

    def on_end(self, span: ReadableSpan) -> None:
        """Called by the SDK."""
        self._take(span)

    def _take(self, record: Any) -> None:
        if hasattr(record, "log_record"):
            if self._is_in_sink():
                return
        elif self._spans_of_sink and record.context.span_id in self._spans_of_sink:
            self._spans_of_sink.remove(record.context.span_id)
            return
        self._queue.append(record)
        if len(self._queue) > _MOST_QUEUED:
            self._feed()

    def _is_in_sink(self) -> bool:
        """A sink that asks a model to judge each Trace would otherwise be given its own calls, without end."""
        return self._sink is not None and self in (_in_sink_of.get(), context.get_value(_IN_SINK_OF))

    def log_processor(self) -> sdk.LogRecordProcessor:
        """The companion for a `LoggerProvider`, which joins log records to their spans."""
        return LogCompanion(self._take, lambda millis: self._stopped.is_set() or self.force_flush(millis))

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        """Delivers every finished trace. False if time ran out, or a Trace failed since the last call."""
        self._feed()
        in_time = _wait_for(self._native.flush, max(timeout_millis, 0) / 1000)
        reported, self._reported_failures = self._reported_failures, self._failed_traces
        return in_time and reported == self._reported_failures

    def shutdown(self) -> None:
        """Delivers everything, open traces too, within `shutdown_timeout`. The interpreter's exit calls it."""
        if self._stopped.is_set():
            return
        self._stopped.set()
        _running.discard(self)
        for tap in self._taps:
            tap.remove(self)
        self._feed()
        if not _wait_for(self._native.shutdown, self._shutdown_timeout):
            self._warn("shutdown", "some Traces were not delivered at shutdown: the sink was too slow, or failed")

    def stats(self) -> Stats:
        """The counts so far."""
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
                for record, reason in self._native.feed(list(self._scrubbed(records))):
                    self._lose(record, reason)

    def _scrubbed(self, records: list[object]) -> Iterator[object]:
        for record in records:
            try:
                yield _hosts.scrubbed(record)
            except Exception as error:  # noqa: BLE001 - what could not be scrubbed must not get out.
                self._lose(record, f"Logfire could not scrub it: {error!r}")

    def _lose(self, record: Any, reason: str) -> None:
        is_span = not hasattr(record, "log_record")
        ids = getattr(record, "context" if is_span else "log_record", None)
        self._native.lose((getattr(ids, "trace_id", None) or 0) % (1 << 128), is_span)
        self._warn("unread", f"a record was dropped: {reason}. Later ones are only counted.")

    def _deliver(self, sink: Callable[[Trace], object]) -> None:
        _in_sink_of.set(self)
        context.attach(context.set_value(_IN_SINK_OF, self))
        context.attach(context.set_value(context._SUPPRESS_INSTRUMENTATION_KEY, True))
        for group in iter(partial(_wait_for, self._native.next_group), None):
            for native in group:
                try:
                    sink(Trace(native))
                except BaseException as error:  # noqa: BLE001 - even `SystemExit` must not end this thread.
                    self._failed_traces += 1
                    self._warn("sink", "the sink failed. Later failures are only counted.", error)

    def _warn(self, kind: str, message: str, error: BaseException | None = None) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            _logger.warning("spanbridge: %s", message, exc_info=error)

    def _shut_down_with_worker(self) -> None:
        """A `multiprocessing` worker leaves without running `atexit`."""
        multiprocessing.util.Finalize(None, self.shutdown, exitpriority=0)


def attach(
    sink: Callable[[Trace], object] | Path,
    tracer_provider: TracerProvider | None = None,
    logger_provider: sdk.LoggerProvider | None = None,
    **settings: Unpack[Settings],
) -> TraceProcessor:
    """Gives the Trace of each run from now on to `sink`, and returns the `TraceProcessor`, whose settings it takes.

    Without providers it listens to the global ones, for spans and for log records, and to MLflow's. Where none is
    set it sets the SDK's, which give way to any that is set later. Other libraries get what they got before.
    """
    taps = _hosts.taps(tracer_provider, logger_provider)
    processor = TraceProcessor(sink, **settings)
    processor._taps = taps
    for tap in taps:
        tap.add(processor)
    return processor


def _wait_for(native: Callable[..., Result], *arguments: object) -> Result:
    """Under gevent every thread is a greenlet, and all of them would stop while one waits in native code."""
    monkey = sys.modules.get("gevent.monkey")
    if monkey and monkey.is_module_patched("threading"):
        return cast(Result, sys.modules["gevent"].get_hub().threadpool.apply(native, arguments))
    return native(*arguments)


def _deliver_finished() -> None:
    for processor in [it for it in _running if it._sink is not None]:
        deadline = time.monotonic() + processor._shutdown_timeout
        processor.force_flush(round(min(processor._shutdown_timeout * 1000, sys.maxsize)))
        if time.monotonic() >= deadline:
            # A sink that is stuck gets its time only once.
            processor._shutdown_timeout = _PAUSE_SECONDS


def _shut_down_all() -> None:
    for processor in list(_running):
        processor.shutdown()


def _restart_all() -> None:
    for processor in list(_running):
        processor._start()


atexit.register(_shut_down_all)
# Python closes its thread pools before `atexit`, in a hook that their module registers. Later hooks run first.
# Once the main thread has ended, it is too late for either.
with suppress(RuntimeError):
    import_module("concurrent.futures.thread")
    getattr(threading, "_register_atexit", atexit.register)(_deliver_finished)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restart_all)
