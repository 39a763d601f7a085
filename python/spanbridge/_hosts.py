"""Listening to an application's providers without changing what its other libraries get."""

from __future__ import annotations

import copy
import inspect
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any, Protocol

from opentelemetry import trace as tracing
from opentelemetry.context import Context
from opentelemetry.sdk.trace import ReadableSpan, Span, SpanProcessor

from . import _logs, _stand_in


class Listener(Protocol):
    def on_start(self, span: Span) -> None: ...
    def _take(self, record: object) -> None: ...
    def force_flush(self, timeout_millis: int = ...) -> bool: ...


class Tap(SpanProcessor):
    """A provider cannot give a processor up, so it gets one of these, whose listeners come and go."""

    def __init__(self) -> None:
        self._listeners: tuple[Listener, ...] = ()

    def add(self, listener: Listener) -> None:
        with _changing:
            self._listeners += (listener,)

    def remove(self, listener: Listener) -> None:
        with _changing:
            self._listeners = tuple(it for it in self._listeners if it is not listener)

    def on_start(self, span: Span, parent_context: Context | None = None) -> None:
        for listener in self._listeners:
            listener.on_start(span)

    def on_end(self, span: ReadableSpan) -> None:
        self._take(span)

    def _take(self, record: object) -> None:
        for listener in self._listeners:
            listener._take(record)

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        flushed = [listener.force_flush(timeout_millis) for listener in self._listeners]
        return all(flushed)

    def shutdown(self) -> None:
        """The listeners go on, because Logfire shuts a provider down in order to replace it."""
        self.force_flush(_FLUSH_AT_SHUTDOWN_MILLIS)

    def join(self, provider: Any) -> None:
        """Does nothing the second time, or for a provider that takes no processor."""
        if not hasattr(provider, "__dict__") or self in (joined := vars(provider).setdefault("_spanbridge_taps", [])):
            return
        joined.append(self)
        if _is_logfires_proxy(provider):
            self._follow(provider, "set_provider", lambda: provider.provider)
        elif hasattr(provider, "add_span_processor"):
            # Phoenix's provider otherwise drops its own exporter for the first processor that is added.
            keep = {"replace_default_processor": False}
            keeps = keep.keys() <= inspect.signature(provider.add_span_processor).parameters.keys()
            provider.add_span_processor(self, **(keep if keeps else {}))
        elif hasattr(provider, "add_log_record_processor"):
            provider.add_log_record_processor(_logs.LogCompanion(self._take, self.force_flush))
        elif provider is _mlflows_holder():
            self._follow(provider, "set", provider.get)

    def _follow(self, holder: object, setter: str, current: Callable[[], object]) -> None:
        """Joins the provider that a library holds now, and each one that it sets later."""
        original = getattr(holder, setter)

        def set_and_join(*args: object, **kwargs: object) -> None:
            original(*args, **kwargs)
            self.join(current())

        setattr(holder, setter, set_and_join)
        self.join(current())


_FLUSH_AT_SHUTDOWN_MILLIS = 5000
_changing = threading.RLock()
_global_tap = Tap()


def taps(tracer_provider: object, logger_provider: object) -> set[Tap]:
    """Those of the given providers; without a tracer provider, also that of the global ones."""
    with _changing:
        if tracer_provider is not None:
            _check_takes_processors(tracer_provider)
            return {_tap(it) for it in (tracer_provider, logger_provider) if it is not None}
        _stand_in.where_none_is_set(_global_tap.join, on_replaced=_join_global_providers)
        _check_takes_processors(tracing.get_tracer_provider())
        _join_global_providers()
        if logger_provider is None or logger_provider is _logs.api.get_logger_provider():
            return {_global_tap}
        return {_global_tap, _tap(logger_provider)}


def _tap(provider: object) -> Tap:
    # On the provider itself, as Logfire's can be no key of a dict.
    tap: Tap = vars(provider).setdefault("_spanbridge_tap", Tap())
    tap.join(provider)
    return tap


def _check_takes_processors(provider: object) -> None:
    if not hasattr(provider, "add_span_processor"):
        raise TypeError(f"a {type(provider).__name__} takes no span processor; give the SDK's TracerProvider")


def _join_global_providers() -> None:
    for provider in tracing.get_tracer_provider(), _logs.api.get_logger_provider(), _mlflows_holder():
        _global_tap.join(provider)


def _mlflows_holder() -> Any:
    """MLflow keeps a provider apart from the global one."""
    return getattr(sys.modules.get("mlflow.tracing.provider"), "provider", None)


def _is_logfires_proxy(provider: object) -> bool:
    return type(provider).__module__.startswith("logfire.") and hasattr(provider, "set_provider")


def scrubbed(record: Any) -> Any:
    """The record as Logfire would let it out. Logfire scrubs only for the processors that it was configured with."""
    logfire = sys.modules.get("logfire")
    if logfire is None or "logfire.version" not in getattr(getattr(record, "resource", None), "attributes", ()):
        return record
    scrubber = logfire.DEFAULT_LOGFIRE_INSTANCE.config.scrubber
    if "logfire.scrubbed" in (getattr(record, "log_record", record).attributes or ()):
        return record
    if hasattr(record, "log_record"):
        record = copy.copy(record)
        record.log_record = scrubber.scrub_log(record.log_record)
        return record
    fields = import_module("logfire._internal.utils").span_to_dict(record)
    scrubber.scrub_span(fields)
    return ReadableSpan(**fields)
