import json
import subprocess
import sys
from pathlib import Path

from opentelemetry.sdk.trace import TracerProvider

ROOT = Path(__file__).parents[2]
DELEGATE = ROOT / "tests/fixtures/pydantic-ai-delegate.otlp.jsonl"
FAILURE = ROOT / "tests/fixtures/pydantic-ai-failure.otlp.jsonl"
TRIP = ROOT / "tests/export/trip.trace.json"
COMMAND = Path(sys.executable).with_name("spanbridge")
# Longer than any wait that ends, on however busy a machine.
PATIENCE = 120
PATIENCE_MILLIS = PATIENCE * 1000


def command(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, check=True).stdout.decode()


def provider_with(*processors, **settings):
    provider = TracerProvider(**settings)
    for processor in processors:
        provider.add_span_processor(processor)
    return provider


def messages(role, text):
    return [{"role": role, "parts": [{"type": "text", "content": text}]}]


def chat(provider, question, **more):
    attributes = {
        "gen_ai.operation.name": "chat",
        "gen_ai.request.model": "gpt-4o",
        "gen_ai.input.messages": json.dumps(messages("user", question)),
        "gen_ai.output.messages": json.dumps(messages("assistant", "Yes.")),
    }
    provider.get_tracer("test").start_span("chat", attributes=attributes | more).end()


def questions(traces):
    return [trace.last_user_text() for trace in traces]


def without_revision(trace):
    fields = trace.to_dict()
    fields["metadata"]["extra"].pop("revision", None)
    return fields
