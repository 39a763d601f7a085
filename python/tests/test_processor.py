"""`TraceProcessor` and `capture`, under the real SDK."""

import contextvars
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import spanbridge
from opentelemetry import context
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.trace import Link, SpanKind
from spanbridge._logs import sdk
from support import PATIENCE, PATIENCE_MILLIS, chat, messages, provider_with, questions, without_revision


def start(sink, **settings):
    processor = spanbridge.TraceProcessor(
        sink, **{"shutdown_timeout": PATIENCE, "revision_window": PATIENCE} | settings
    )
    return processor, provider_with(processor)


def test_a_trace_arrives_unasked_when_its_last_span_ends():
    traces, arrived = [], threading.Event()
    processor, provider = start(lambda trace: (traces.append(trace), arrived.set()))
    provider.get_tracer("test").start_span("SELECT").end()
    with provider.get_tracer("test").start_as_current_span("request"):
        chat(provider, "Ready?")
        assert processor.force_flush(PATIENCE_MILLIS)
        assert traces == []
    assert arrived.wait(PATIENCE)
    provider.shutdown()
    assert questions(traces) == ["Ready?"]
    assert processor.stats() == spanbridge.Stats(1, 0, 1, 0, 0, 0)


def test_every_part_of_a_span_is_read_as_the_otlp_exporter_sends_it(backend):
    traces = []
    exporting = SimpleSpanProcessor(OTLPSpanExporter(f"{backend.url}/v1/traces", timeout=PATIENCE))
    processor = spanbridge.TraceProcessor(traces.append, shutdown_timeout=PATIENCE)
    provider = provider_with(processor, exporting, resource=Resource({"service.name": "shop", "replicas": 3}))
    tracer = provider.get_tracer("app", "1.2")
    values = {"flag": True, "ratio": 0.5, "list": [1, 2], "map": {"a": [None, {"b": "東京"}]}, "raw": b"\xff"}
    links = [Link(tracer.start_span("earlier").get_span_context(), {"why": "retry"})]
    with pytest.raises(KeyError), tracer.start_as_current_span("request", kind=SpanKind.SERVER, links=links) as span:
        span.add_event("step", values)
        chat(provider, "", **values, **{"gen_ai.input.messages": messages("user", "Structured?")})
        raise KeyError("gone")
    provider.shutdown()
    [exported] = spanbridge.convert([body for _, body in backend.requests])
    assert [without_revision(trace) for trace in traces] == [exported.to_dict()]
    assert questions(traces) == ["Structured?"]


def test_log_records_join_their_span_and_a_late_one_revises_it():
    traces, loggers = [], sdk.LoggerProvider()
    processor, provider = start(traces.append)
    loggers.add_log_record_processor(processor.log_processor())
    logger = loggers.get_logger("test")
    attributes = {"gen_ai.operation.name": "chat", "gen_ai.request.model": "gpt-4o"}
    with spanbridge.capture(provider, loggers) as captured:
        with provider.get_tracer("test").start_as_current_span("chat", attributes=attributes) as span:
            logger.emit(event_name="gen_ai.user.message", body={"content": "Logged?"})
            span.end()
            assert loggers.force_flush(PATIENCE_MILLIS)
            logger.emit(event_name="gen_ai.choice", body={"index": 0, "message": {"content": "Late."}})
        provider.shutdown()
    said = [(trace.extra("revision"), trace.last_user_text(), trace.last_assistant_text()) for trace in traces]
    assert said == [(1, "Logged?", None), (2, "Logged?", "Late.")]
    assert without_revision(traces[1]) == captured[0].to_dict()


def test_a_path_gets_lines_redacted_and_shutdown_delivers_what_is_open(tmp_path):
    _, provider = start(tmp_path / "traces.jsonl", redact="email")
    with provider.get_tracer("test").start_as_current_span("request"):
        chat(provider, "I am ada@example.com \ud800")
        provider.shutdown()
    [trace] = spanbridge.convert(tmp_path / "traces.jsonl")
    assert trace.last_user_text().startswith("I am ")
    assert "ada@" not in trace.to_json()
    assert "unfinished" in [diagnostic.code for diagnostic in trace.diagnostics()]


def test_the_options_that_shape_a_trace_apply():
    traces = []
    _, provider = start(traces.append, side_call="judge")
    tracer = provider.get_tracer("test")
    with tracer.start_as_current_span("request"):
        chat(provider, "Asked?")
        with tracer.start_as_current_span("judge"):
            chat(provider, "Grade this.")
    provider.shutdown()
    assert (questions(traces), [child.span_type for child in traces[0].spans()]) == (["Asked?"], ["side_call"])


def test_wrong_settings_raise_at_once(tmp_path):
    async def coroutine(_):
        pass

    with pytest.raises(FileNotFoundError, match="absent"):
        spanbridge.TraceProcessor(tmp_path / "absent" / "traces.jsonl")
    with pytest.raises(TypeError, match="async"):
        spanbridge.TraceProcessor(coroutine)
    with pytest.raises(ValueError, match="length of time"):
        spanbridge.TraceProcessor(print, idle_timeout=-1)


def test_a_failing_sink_is_reported_once_and_called_again(caplog):
    traces = []

    def sink(trace):
        if error := {"raise": OSError("no room"), "exit": SystemExit()}.get(trace.last_user_text()):
            raise error
        traces.append(trace)

    processor, provider = start(sink)
    for question, succeeds in ("raise", False), ("exit", False), ("Better?", True):
        chat(provider, question)
        assert processor.force_flush(PATIENCE_MILLIS) == succeeds
    provider.shutdown()
    assert (questions(traces), processor.stats().failed_traces, processor.stats().delivered_traces) == (
        ["Better?"],
        2,
        1,
    )
    assert caplog.text.count("the sink failed") == 1
    assert "no room" in caplog.text


def test_a_stuck_sink_holds_up_no_caller_and_memory_stays_bounded(capfd):
    release, limit = threading.Event(), 1 << 20
    processor, provider = start(lambda _: release.wait(), memory_limit=limit, shutdown_timeout=0.1)
    chat(provider, "First?")
    assert not processor.force_flush(100)
    for _ in range(300):
        chat(provider, "x" * 20_000)
    stats = processor.stats()
    assert stats.held_bytes <= limit
    assert stats.dropped_spans > 200
    provider.shutdown()
    release.set()
    assert "raise it with `memory_limit=`" in capfd.readouterr().err


def on_a_thread_with_pythons_context(work):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(contextvars.copy_context().run, work).result()


def on_a_thread_with_opentelemetrys_context(work):
    with ThreadPoolExecutor(1, initializer=context.attach, initargs=[context.get_current()]) as pool:
        pool.submit(work).result()


@pytest.mark.parametrize(
    "run", [lambda work: work(), on_a_thread_with_pythons_context, on_a_thread_with_opentelemetrys_context]
)
def test_a_sinks_own_model_calls_do_not_come_back(run):
    traces = []
    processor, provider = start(lambda trace: (traces.append(trace), run(lambda: chat(provider, "Grade this."))))
    chat(provider, "Asked?")
    assert processor.force_flush(PATIENCE_MILLIS) and processor.force_flush(PATIENCE_MILLIS)
    provider.shutdown()
    assert questions(traces) == ["Asked?"]


def test_a_record_that_cannot_be_read_is_counted_and_its_trace_says_so(caplog):
    traces, nested = [], "deep"
    for _ in range(40):
        nested = {"in": nested}
    processor, provider = start(traces.append)
    with provider.get_tracer("test").start_as_current_span("request"):
        chat(provider, "Kept?")
        chat(provider, "Lost?", nested=nested)
    provider.shutdown()
    assert (questions(traces), processor.stats().dropped_spans) == (["Kept?"], 1)
    assert "records_dropped" in [diagnostic.code for diagnostic in traces[0].diagnostics()]
    assert "nested more than" in caplog.text


def test_many_threads_lose_nothing():
    traces, asked = [], [f"Question {number}?" for number in range(2000)]
    _, provider = start(traces.append)

    def run(question):
        with provider.get_tracer("test").start_as_current_span("request"):
            chat(provider, question)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(run, asked))
    provider.shutdown()
    assert sorted(questions(traces)) == sorted(asked)


def test_the_interpreters_exit_delivers_what_is_left(run_script, tmp_path):
    done = run_script("""
        for sink in "traces.jsonl", lambda trace: print(trace.last_user_text()):
            processor = spanbridge.TraceProcessor(sink, shutdown_timeout=PATIENCE)
            chat(provider_with(processor, shutdown_on_exit=False), "Last?")
    """)
    assert (done.stdout, done.stderr) == ("Last?\n", "")
    assert questions(spanbridge.convert(tmp_path / "traces.jsonl")) == ["Last?"]


def test_a_sink_may_use_a_thread_pool_at_exit(run_script):
    done = run_script("""
        import asyncio, time
        def judge(trace):
            time.sleep(0.2)
            asyncio.run(asyncio.to_thread(print, trace.last_user_text()))
        chat(provider_with(spanbridge.TraceProcessor(judge, shutdown_timeout=PATIENCE)), "Last?")
    """)
    assert (done.stdout, done.stderr) == ("Last?\n", "")


def test_attach_joins_log_records_and_gives_way_to_a_provider_that_is_set_later(run_script):
    done = run_script("""
        from opentelemetry import trace
        from spanbridge._logs import api, sdk
        traces = []
        processor = spanbridge.attach(traces.append, revision_window=PATIENCE)
        tracer, logger = trace.get_tracer("app"), api.get_logger("app")

        def ask(question):
            with tracer.start_as_current_span("chat", attributes={"gen_ai.operation.name": "chat"}):
                logger.emit(event_name="gen_ai.user.message", body={"content": question})

        ask("Ours?")
        trace.set_tracer_provider(later := provider_with())
        api.set_logger_provider(later_loggers := sdk.LoggerProvider())
        with spanbridge.capture(later, later_loggers) as captured:
            ask("Theirs?")
        processor.shutdown()
        ask("Unheard?")
        assert (sorted(questions(traces)), questions(captured)) == (["Ours?", "Theirs?"], ["Theirs?"])
    """)
    assert done.stderr == ""


def test_a_sink_that_never_returns_does_not_spoil_the_exit(run_script):
    done = run_script("""
        import time
        def sink(trace):
            while True:
                time.sleep(0.001)
                trace.to_json()
        chat(provider_with(spanbridge.TraceProcessor(sink, shutdown_timeout=0.5)), "Stuck?")
    """)
    assert "not delivered at shutdown" in done.stderr


@pytest.mark.parametrize("sink", ['"traces.jsonl"', "append"])
def test_children_of_a_fork_deliver_their_own_traces_and_not_their_parents(sink, run_script, tmp_path):
    run_script(f"""
        import multiprocessing, os
        def append(trace):
            with open("traces.jsonl", "a") as file:
                file.write(trace.to_json() + "\\n")
        provider = provider_with(spanbridge.TraceProcessor({sink}, shutdown_timeout=PATIENCE))
        for number in range(5):
            chat(provider, f"parent {{number}}")
            if os.fork() == 0:
                chat(provider, f"child {{number}}")
                sys.exit()
            assert os.wait()[1] == 0
            worker = multiprocessing.get_context("fork").Process(target=chat, args=[provider, f"worker {{number}}"])
            worker.start()
            worker.join()
    """)
    expected = [f"{who} {number}" for who in ("child", "parent", "worker") for number in range(5)]
    assert sorted(questions(spanbridge.convert(tmp_path / "traces.jsonl"))) == expected


def test_capture_takes_only_its_block_and_may_nest():
    provider = provider_with()
    chat(provider, "Before?")
    with spanbridge.capture(provider) as outer:
        assert outer == []
        chat(provider, "First?")
        assert questions(outer) == ["First?"]
        with pytest.raises(KeyError), spanbridge.capture(provider, redact_pattern="Sec") as inner:
            chat(provider, "Second?")
            raise KeyError
    chat(provider, "After?")
    assert questions(outer) == ["First?", "Second?"]
    assert [question.endswith("ond?") and "Sec" not in question for question in questions(inner)] == [True]


def test_capture_sets_the_global_providers_where_there_are_none(run_script):
    run_script("""
        from opentelemetry import trace
        from spanbridge._logs import api
        tracer, logger = trace.get_tracer("made before"), api.get_logger("made before")
        for question in "One?", "Two?":
            with spanbridge.capture() as traces:
                with tracer.start_as_current_span("chat", attributes={"gen_ai.operation.name": "chat"}):
                    logger.emit(event_name="gen_ai.user.message", body={"content": question})
            assert questions(traces) == [question]
    """)
