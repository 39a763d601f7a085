"""Beside the libraries that people already run: each gets what it got before. They need the group `hosts`."""

import pytest
import spanbridge
from latticeflow.core.dtypes import Trace
from support import DELEGATE, PATIENCE

HOSTS = {
    "phoenix": """
        from phoenix.otel import register
        flush = register(endpoint=URL + "/v1/traces", verbose=False).force_flush
    """,
    "logfire": """
        import logfire
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.trace.export import SimpleSpanProcessor
        exporting = SimpleSpanProcessor(OTLPSpanExporter(URL + "/v1/traces"))
        logfire.configure(send_to_logfire=False, console=False, metrics=False, additional_span_processors=[exporting])
        flush = logfire.force_flush
    """,
    "langfuse": """
        from langfuse import Langfuse
        flush = Langfuse(public_key="public", secret_key="secret", base_url=URL).flush
    """,
}
ATTACH = """
        from opentelemetry import trace
        traces, early = [], trace.get_tracer("made before")
        processor = spanbridge.attach(traces.append)
        with spanbridge.capture():
            early.start_span("warm").end()
"""
QUIET_LOGFIRE = """
        import logfire
        from opentelemetry import trace
        def configure():
            logfire.configure(send_to_logfire=False, console=False, metrics=False)
        configure()
"""


@pytest.mark.parametrize("attaches_first", [False, True])
@pytest.mark.parametrize("host", HOSTS)
def test_the_host_and_the_sink_both_get_every_run(host, attaches_first, backend, run_script):
    set_up = ATTACH + HOSTS[host] if attaches_first else HOSTS[host] + ATTACH
    done = run_script(f"""
        from types import SimpleNamespace
        URL = {backend.url!r}
        {set_up}
        chat(trace, "Before?")
        with spanbridge.capture() as captured:
            chat(SimpleNamespace(get_tracer=lambda _: early), "Inside?")
        chat(trace, "After?")
        flush()
        assert processor.force_flush(PATIENCE_MILLIS)
        assert (sorted(questions(traces)), questions(captured)) == (["After?", "Before?", "Inside?"], ["Inside?"])
    """)
    received = spanbridge.convert([body for _, body in backend.requests])
    assert [trace.last_user_text() for trace in received] == ["Before?", "Inside?", "After?"]
    assert "Overriding" not in done.stderr


def test_logfire_may_be_configured_again(run_script):
    run_script(f"""
        {QUIET_LOGFIRE}
        traces = []
        processor = spanbridge.attach(traces.append)
        for question in "One?", "Two?":
            configure()
            with spanbridge.capture() as captured:
                chat(trace, question)
            assert captured.one().last_user_text() == question
        assert processor.force_flush(PATIENCE_MILLIS)
        assert questions(traces) == ["One?", "Two?"]
    """)


def test_what_logfire_scrubs_reaches_no_trace(run_script):
    run_script(f"""
        {QUIET_LOGFIRE}
        from spanbridge._logs import api
        traces = []
        by_hand = spanbridge.TraceProcessor(traces.append)
        trace.get_tracer_provider().add_span_processor(by_hand)
        api.get_logger_provider().add_log_record_processor(by_hand.log_processor())
        attached = spanbridge.attach(traces.append)
        with spanbridge.capture() as captured, trace.get_tracer("app").start_as_current_span("request"):
            chat(trace, "Hello?", password="hunter2")
            attributes = {{"gen_ai.evaluation.name": "polite", "api_key": "hunter3"}}
            api.get_logger("app").emit(event_name="gen_ai.evaluation.result", attributes=attributes)
        assert by_hand.force_flush(PATIENCE_MILLIS) and attached.force_flush(PATIENCE_MILLIS)
        assert questions([*traces, *captured]) == ["Hello?"] * 3
        for text in (it.to_json() for it in [*traces, *captured]):
            assert "hunter" not in text and "Scrubbed" in text and "polite" in text
    """)


@pytest.mark.parametrize("is_apart", ["true", "false"])
def test_mlflow_keeps_its_export_whichever_provider_it_uses(is_apart, backend, run_script):
    run_script(f"""
        import os
        os.environ.update(
            MLFLOW_USE_DEFAULT_TRACER_PROVIDER={is_apart!r},
            MLFLOW_DISABLE_TELEMETRY="true",
            MLFLOW_TRACKING_URI={backend.url!r},
            OTEL_EXPORTER_OTLP_TRACES_ENDPOINT={backend.url + "/v1/traces"!r},
            OTEL_EXPORTER_OTLP_TRACES_PROTOCOL="http/protobuf",
        )
        import mlflow
        traces = []
        processor = spanbridge.attach(traces.append)

        @mlflow.trace(span_type="CHAT_MODEL")
        def ask(messages):
            return {{"choices": [{{"message": {{"role": "assistant", "content": "Yes."}}}}]}}

        with spanbridge.capture() as captured:
            ask([{{"role": "user", "content": "Traced?"}}])
        assert processor.force_flush(PATIENCE_MILLIS)
        assert questions([*traces, *captured]) == ["Traced?"] * 2
    """)
    [exported] = spanbridge.convert([body for _, body in backend.requests])
    assert exported.last_assistant_text() == "Yes."


def test_under_gevent_other_greenlets_run_while_the_sink_waits(run_script):
    run_script(
        f"""
        import gevent, time
        traces = []
        provider = provider_with(spanbridge.TraceProcessor(lambda it: (time.sleep(0.01), traces.append(it))))
        gevent.joinall([gevent.spawn(chat, provider, f"Question {{n}}?") for n in range(3)], timeout={PATIENCE})
        assert provider.force_flush(PATIENCE_MILLIS) and len(traces) == 3
        """,
        first="from gevent import monkey; monkey.patch_all()",
    )


def test_each_case_of_an_evaluation_is_a_run_of_its_own(run_script):
    run_script(f"""
        {QUIET_LOGFIRE}
        import asyncio
        from pydantic_ai import Agent
        from pydantic_ai.messages import ModelResponse, TextPart
        from pydantic_ai.models.function import FunctionModel
        from pydantic_evals import Case, Dataset
        logfire.instrument_pydantic_ai()
        cities, asked = ["Bern", "Lima", "Oslo"], []

        async def model(history, _):
            asked.append(city := history[-1].parts[-1].content)
            while len(asked) < len(cities):
                await asyncio.sleep(0.01)
            return ModelResponse([TextPart(f"It is cold in {{city}}.")])

        async def task(city):
            return (await Agent(FunctionModel(model), name="forecaster").run(city)).output

        with spanbridge.capture(split_runs=True) as captured:
            Dataset(name="cold", cases=[Case(inputs=city) for city in cities]).evaluate_sync(task, progress=False)
        said = sorted((row["question"], row["answer"]) for row in spanbridge.table(captured))
        assert said == [(city, f"It is cold in {{city}}.") for city in cities]
    """)


def test_every_recording_loads_in_latticeflow_and_converts_back():
    traces = list(spanbridge.convert(sorted(DELEGATE.parent.glob("pydantic-ai-*.otlp.jsonl"))))
    assert len(traces) > 1
    for trace in traces:
        [again] = spanbridge.convert([Trace.model_validate_json(trace.to_json())])
        assert (again.items, again.summary()) == (trace.items, trace.summary())
