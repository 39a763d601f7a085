"""Global providers for a program that has set none yet.

OpenTelemetry takes only the first global provider. One of ours would shut out a library that is set up later, so
these give way to the next that is set, and their tracers and loggers move over to it. The API has no public way to
do that: `_install` writes its two private variables.
"""

from collections.abc import Callable
from typing import Any

from opentelemetry import trace as tracing
from opentelemetry.sdk.trace import SpanProcessor, TracerProvider
from opentelemetry.util._once import Once

from . import _logs


class _Following:
    """A tracer or a logger of whichever provider is the global one now."""

    def __init__(self, current: Callable[[], object], make: Callable[[Any], object]) -> None:
        self._current, self._make = current, make
        self._made: tuple[object, Any] = None, None

    def _real(self) -> Any:
        provider = self._current()
        if self._made[0] is not provider:
            self._made = provider, self._make(provider)
        return self._made[1]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._real(), name)


class _FollowingTracer(_Following, tracing.Tracer):
    def start_span(self, *args: Any, **kwargs: Any) -> Any:
        return self._real().start_span(*args, **kwargs)

    def start_as_current_span(self, *args: Any, **kwargs: Any) -> Any:
        return self._real().start_as_current_span(*args, **kwargs)


class _TracerProvider(TracerProvider):
    def get_tracer(self, *args: Any, **kwargs: Any) -> Any:
        def make(provider: Any) -> object:
            kind = TracerProvider if provider is self else type(provider)
            return kind.get_tracer(provider, *args, **kwargs)

        return _FollowingTracer(tracing.get_tracer_provider, make)

    def add_span_processor(self, span_processor: SpanProcessor) -> None:
        """Whoever adds a processor counts on this provider, so from then on it stays."""
        super().add_span_processor(span_processor)
        if tracing.get_tracer_provider() is self:
            tracing.set_tracer_provider(self)


class _LoggerProvider(_logs.sdk.LoggerProvider):
    def get_logger(self, *args: Any, **kwargs: Any) -> Any:
        def make(provider: Any) -> object:
            kind = _logs.sdk.LoggerProvider if provider is self else type(provider)
            return kind.get_logger(provider, *args, **kwargs)

        return _Following(_logs.api.get_logger_provider, make)

    def add_log_record_processor(self, log_record_processor: _logs.sdk.LogRecordProcessor) -> None:
        super().add_log_record_processor(log_record_processor)
        if _logs.api.get_logger_provider() is self:
            _logs.api.set_logger_provider(self)


class _OnceThen(Once):
    def __init__(self, then: Callable[[], None]) -> None:
        super().__init__()
        self._then = then

    def do_once(self, func: Callable[[], None]) -> bool:
        did = super().do_once(func)
        if did:
            self._then()
        return did


def where_none_is_set(join: Callable[[object], None], on_replaced: Callable[[], None]) -> None:
    """`join` is given each new provider before it is the global one."""
    if type(tracing.get_tracer_provider()) is tracing.ProxyTracerProvider:
        join(tracers := _TracerProvider())
        _install(tracers, tracing.set_tracer_provider, "_TRACER_PROVIDER", on_replaced)
    if type(_logs.api.get_logger_provider()).__module__.startswith(_logs.api.__name__):
        join(loggers := _LoggerProvider())
        _install(loggers, _logs.api.set_logger_provider, "_LOGGER_PROVIDER", on_replaced)


def _install(provider: object, set_global: Callable[[Any], None], name: str, on_replaced: Callable[[], None]) -> None:
    variables = set_global.__globals__
    # With another layout of the API, or a provider that was set on purpose, the public way decides.
    if variables.get(name, provider) is not None or f"{name}_SET_ONCE" not in variables:
        set_global(provider)
    else:
        variables.update({name: provider, f"{name}_SET_ONCE": _OnceThen(on_replaced)})
