"""Send one agent run, a log and a metric through the Python SDK, set up by OTEL_* variables."""

import importlib
import json
import logging
import os
import sys

from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import BatchLogRecordProcessor
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor


def main(name: str) -> None:
    # The exporters only log their failures; check.py wants standard error empty.
    logging.basicConfig(level=logging.WARNING)
    transport = os.environ["OTEL_EXPORTER_OTLP_PROTOCOL"].split("/")[0]
    span_module, log_module, metric_module = (
        importlib.import_module(f"opentelemetry.exporter.otlp.proto.{transport}.{signal}_exporter")
        for signal in ("trace", "log", "metric")
    )
    traces, logs = TracerProvider(), LoggerProvider()
    traces.add_span_processor(BatchSpanProcessor(span_module.OTLPSpanExporter()))
    logs.add_log_record_processor(BatchLogRecordProcessor(log_module.OTLPLogExporter()))
    metrics = MeterProvider([PeriodicExportingMetricReader(metric_module.OTLPMetricExporter())])

    tracer = traces.get_tracer("interop")
    agent = {"gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": name}
    answer = [{"role": "assistant", "parts": [{"type": "text", "content": "Olá ☀"}]}]
    chat = {"gen_ai.operation.name": "chat", "gen_ai.output.messages": json.dumps(answer)}
    with (
        tracer.start_as_current_span("invoke_agent", attributes=agent),
        tracer.start_as_current_span("chat", attributes=chat) as call,
    ):
        call.set_attribute("gen_ai.usage.input_tokens", 7)
        logs.get_logger("interop").emit(event_name="gen_ai.user.message", body={"content": "Hello"})
    metrics.get_meter("interop").create_counter("runs").add(1)
    for provider in (traces, logs, metrics):
        provider.shutdown()


if __name__ == "__main__":
    main(sys.argv[1])
