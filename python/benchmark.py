"""The application's time for a span under `TraceProcessor`, beside the SDK's `BatchSpanProcessor`.

    python python/benchmark.py

All get the same spans in bursts that none drops, and drain between bursts. They take turns, and the median burst
counts. "Thread" is the caller's own processor time. "Clock" also has the time that it waits for the interpreter while
a processor's threads hold it.
"""

import json
import statistics
import time
from collections.abc import Callable, Sequence

import spanbridge
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor, TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter, SpanExportResult

ROUNDS, TRACES_A_BURST, CALLS_A_TRACE = 31, 500, 3


class Exporter(SpanExporter):
    def __init__(self, work: Callable[[Sequence[ReadableSpan]], object]) -> None:
        self.work = work

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        self.work(spans)
        return SpanExportResult.SUCCESS


def messages(role: str, length: int) -> str:
    return json.dumps([{"role": role, "parts": [{"type": "text", "content": "word " * (length // 5)}]}])


ATTRIBUTES: dict[str, str | int] = {
    "gen_ai.operation.name": "chat",
    "gen_ai.provider.name": "openai",
    "gen_ai.request.model": "gpt-4o",
    "gen_ai.usage.input_tokens": 500,
    "gen_ai.usage.output_tokens": 120,
    "gen_ai.input.messages": messages("user", 2000),
    "gen_ai.output.messages": messages("assistant", 500),
}


def burst(provider: TracerProvider) -> list[float]:
    """Microseconds a span, by the thread's time and by the clock."""
    tracer = provider.get_tracer("benchmark")
    before = time.thread_time(), time.perf_counter()
    for _ in range(TRACES_A_BURST):
        with tracer.start_as_current_span("request"):
            for _ in range(CALLS_A_TRACE):
                with tracer.start_as_current_span("chat gpt-4o", attributes=ATTRIBUTES):
                    pass
    after = time.thread_time(), time.perf_counter()
    assert provider.force_flush()
    return [
        (end - start) * 1e6 / TRACES_A_BURST / (CALLS_A_TRACE + 1) for start, end in zip(before, after, strict=True)
    ]


def main() -> None:
    ours = spanbridge.TraceProcessor(lambda _: None, revision_window=0)
    processors: dict[str, SpanProcessor] = {
        "TraceProcessor": ours,
        "BatchSpanProcessor, discarding": BatchSpanProcessor(Exporter(len)),
        "BatchSpanProcessor, encoding OTLP": BatchSpanProcessor(
            Exporter(lambda it: encode_spans(it).SerializeToString())
        ),
    }
    providers = {name: TracerProvider() for name in processors}
    for name, provider in providers.items():
        provider.add_span_processor(processors[name])
    rounds = [{name: burst(provider) for name, provider in providers.items()} for _ in range(ROUNDS)]
    assert (ours.stats().delivered_traces, ours.stats().dropped_spans) == (ROUNDS * TRACES_A_BURST, 0)

    print(f"{'':36}{'thread':>10}{'ratio':>7}{'clock':>10}{'ratio':>7}")
    for name in providers:
        cells = ""
        for at in 0, 1:
            ratio = statistics.median(times["TraceProcessor"][at] / times[name][at] for times in rounds)
            cells += f"{statistics.median(times[name][at] for times in rounds):7.1f} µs{ratio:7.2f}"
        print(f"{name:36}{cells}")


if __name__ == "__main__":
    main()
