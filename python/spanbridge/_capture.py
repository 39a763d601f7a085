"""The Traces of what happens inside a `with` block, for tests."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, overload

from opentelemetry.sdk.trace import Span, TracerProvider

from . import _hosts, _logs
from ._convert import convert
from ._options import Options
from ._trace import Trace

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Captured(Sequence[Trace]):
    """The Traces of the spans that have ended so far, by earliest start."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._records: list[object] = []
        # Converting nothing checks the options.
        self._converted = 0, list(convert([], **options))

    def one(self) -> Trace:
        """The only Trace. Raises `ValueError` if there is none, or more than one."""
        traces = self._traces()
        if len(traces) == 1:
            return traces[0]
        hint = f": {traces[:3]}" if traces else "; is the agent instrumented, and have its spans ended?"
        raise ValueError(f"expected one Trace, but captured {len(traces)}{hint}")

    def _traces(self) -> list[Trace]:
        if self._converted[0] != len(self._records):
            records = self._records.copy()
            self._converted = len(records), list(convert(map(_hosts.scrubbed, records), **self._options))
        return self._converted[1]

    @overload
    def __getitem__(self, index: int) -> Trace: ...
    @overload
    def __getitem__(self, index: slice) -> list[Trace]: ...
    def __getitem__(self, index: int | slice) -> Trace | list[Trace]:
        return self._traces()[index]

    def __len__(self) -> int:
        return len(self._traces())

    def __eq__(self, other: object) -> bool:
        return self._traces() == list(other) if isinstance(other, Sequence) else NotImplemented

    def __repr__(self) -> str:
        return repr(self._traces())


class _Block:
    """Takes the records that belong to one `with` block, and those that belong to none."""

    def __init__(self, records: list[object], taps: set[_hosts.Tap]) -> None:
        self.records, self.taps, self.is_open = records, taps, True

    def on_start(self, span: Span) -> None:
        around = self._blocks_around()
        inherited = _owners.get(span.parent.span_id, frozenset()) if span.parent else frozenset()
        # A worker that one block started may later run a part of another block's trace.
        if owners := around if around.issuperset(inherited) else inherited:
            _owners[span.context.span_id] = owners

    def _take(self, record: object) -> None:
        is_log = hasattr(record, "log_record")
        owners = _owners.get(_span_id(record)) or (self._blocks_around() if is_log else None)
        if not owners or self in owners:
            self.records.append(record)

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        return True

    def _blocks_around(self) -> frozenset[_Block]:
        return frozenset(block for block in _blocks.get() if block.is_open and block.taps & self.taps)

    def close(self) -> None:
        """Spans that are still open stay this block's, so that a later block does not get them."""
        self.is_open = False
        records, self.records = self.records, []
        for span_id in map(_span_id, records):
            if not any(block.is_open for block in _owners.get(span_id, ())):
                _owners.pop(span_id, None)


_blocks: ContextVar[tuple[_Block, ...]] = ContextVar("spanbridge_captures", default=())
_owners: dict[int, frozenset[_Block]] = {}


def _span_id(record: Any) -> int:
    return (record.log_record if hasattr(record, "log_record") else record.context).span_id or 0


@contextmanager
def capture(
    tracer_provider: TracerProvider | None = None,
    logger_provider: _logs.sdk.LoggerProvider | None = None,
    **options: Unpack[Options],
) -> Iterator[Captured]:
    """Collects the spans that end, and the log records that are emitted, while the block runs.

    Work that starts in a block's context, such as its tasks, belongs to that block and to those around it. Work that
    starts in no block's context, such as a plain thread's, goes to every open block.

    Without providers it listens to those that `attach` would. The options are those of `convert`.
    """
    captured = Captured(options)
    block = _Block(captured._records, _hosts.taps(tracer_provider, logger_provider))
    # Never reset: a test's fixture may end in another context than it began in.
    _blocks.set((*(it for it in _blocks.get() if it.is_open), block))
    for tap in block.taps:
        tap.add(block)
    try:
        yield captured
    finally:
        for tap in block.taps:
            tap.remove(block)
        block.close()
