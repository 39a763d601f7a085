"""Traces to an OTLP backend."""

from collections.abc import Iterable, Mapping
from typing import Literal

from . import _core
from ._options import Path, flags
from ._trace import Trace, each_trace


class ExportError(OSError):
    """Some spans were rejected or could not be sent; `accepted` says how many did arrive."""

    accepted = 0


def export(
    traces: Trace | Iterable[Trace],
    endpoint: str | None = None,
    *,
    protocol: Literal["grpc", "http/protobuf", "http/json"] | None = None,
    headers: Mapping[str, str] | None = None,
    compression: Literal["gzip", "none"] | None = None,
    timeout: float | None = None,
    retry_for: float | None = None,
    certificate: Path | None = None,
    max_request_size: int | None = None,
) -> int:
    """Sends spans in the GenAI conventions, as `spanbridge export` does, and returns how many.

    What is not given is read from `OTEL_EXPORTER_OTLP_*`. Times are in seconds, and the size is in bytes.
    """
    times = {"timeout": timeout, "retry_for": retry_for}
    options: dict[str, object] = {
        "endpoint": endpoint,
        "protocol": protocol,
        "header": [f"{name}={value}" for name, value in (headers or {}).items()],
        "compression": compression,
        "certificate": certificate,
        "max_request_size": max_request_size,
        **{name: f"{round(seconds * 1000)}ms" for name, seconds in times.items() if seconds is not None},
    }
    sending = _core.Export(flags(options))
    try:
        for trace in each_trace(traces):
            sending.push(trace)
    except Exception:
        # `convert` raises after its last Trace, and those before it should still arrive.
        sending.finish()
        raise
    accepted, fault = sending.finish()
    if fault is not None:
        error = ExportError(fault)
        error.accepted = accepted
        raise error
    return accepted
