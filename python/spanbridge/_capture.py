"""The Traces of what happens inside a `with` block, for tests."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, cast, overload
from weakref import WeakKeyDictionary

from opentelemetry import trace as tracing
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor, TracerProvider

from . import _logs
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

    def _traces(self) -> list[Trace]:
        if self._converted[0] != len(self._records):
            records = self._records.copy()
            self._converted = len(records), list(convert(records, **self._options))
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


class _Tap(SpanProcessor):
    """A provider cannot give a processor up, so each gets one of these, which serves every block."""

    def __init__(self) -> None:
        self.open: dict[int, list[object]] = {}

    def take(self, record: object) -> None:
        for records in list(self.open.values()):
            records.append(record)

    def on_end(self, span: ReadableSpan) -> None:
        self.take(span)

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        return True


_taps: WeakKeyDictionary[object, _Tap] = WeakKeyDictionary()


def _tap(provider: TracerProvider | _logs.sdk.LoggerProvider) -> _Tap:
    if provider not in _taps:
        tap = _taps[provider] = _Tap()
        if hasattr(provider, "add_span_processor"):
            provider.add_span_processor(tap)
        else:
            provider.add_log_record_processor(_logs.LogCompanion(tap.take))
    return _taps[provider]


def _global_tracer_provider() -> TracerProvider:
    if type(tracing.get_tracer_provider()) is tracing.ProxyTracerProvider:
        tracing.set_tracer_provider(TracerProvider())
    provider = tracing.get_tracer_provider()
    if not hasattr(provider, "add_span_processor"):
        raise TypeError(f"the global {type(provider).__name__} takes no span processor; give capture() the SDK's")
    return cast(TracerProvider, provider)


def _global_logger_provider() -> _logs.sdk.LoggerProvider | None:
    if type(_logs.api.get_logger_provider()).__module__.startswith(_logs.api.__name__):
        _logs.api.set_logger_provider(_logs.sdk.LoggerProvider())
    provider = _logs.api.get_logger_provider()
    return provider if isinstance(provider, _logs.sdk.LoggerProvider) else None


@contextmanager
def capture(
    tracer_provider: TracerProvider | None = None,
    logger_provider: _logs.sdk.LoggerProvider | None = None,
    **options: Unpack[Options],
) -> Iterator[Captured]:
    """Collects the spans that end, and the log records that are emitted, on any thread while the block runs.

    Without arguments it listens to the global providers, and sets the SDK's where none is set. The options are those
    of `convert`.
    """
    captured = Captured(options)
    if tracer_provider is None:
        tracer_provider, logger_provider = _global_tracer_provider(), logger_provider or _global_logger_provider()
    taps = [_tap(provider) for provider in (tracer_provider, logger_provider) if provider is not None]
    for tap in taps:
        tap.open[id(captured)] = captured._records
    try:
        yield captured
    finally:
        for tap in taps:
            del tap.open[id(captured)]
