"""The SDK's logs, which have public module names only since its version 1.46."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from opentelemetry import logs as api
    from opentelemetry.sdk import logs as sdk
else:
    _name = "logs" if find_spec("opentelemetry.sdk.logs") else "_logs"
    api, sdk = import_module(f"opentelemetry.{_name}"), import_module(f"opentelemetry.sdk.{_name}")

__all__ = ["LogCompanion", "api", "sdk"]


class LogCompanion(sdk.LogRecordProcessor):
    """Passes each log record on to the span processor that it was made for."""

    def __init__(self, take: Callable[[object], None], flush: Callable[[int], bool] = lambda _: True) -> None:
        self._take, self._flush = take, flush

    def on_emit(self, log_record: object) -> None:
        self._take(log_record)

    # Its name before version 1.35.
    emit = on_emit

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        return self._flush(timeout_millis)

    def shutdown(self, timeout_millis: float = 30000, **_: object) -> None:
        """The records are already with the span processor, whose shutdown delivers them."""
