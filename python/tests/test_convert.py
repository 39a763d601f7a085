"""`convert`: its sources, options and errors."""

import gzip
import io
import json
import os
import re
import threading
from datetime import date, datetime, timedelta, timezone

import pandas
import polars
import pyarrow.parquet
import pydantic
import pytest
import spanbridge
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from spanbridge._options import Options
from support import DELEGATE, FAILURE, TRIP, chat, command, provider_with, questions


def test_every_kind_of_source_gives_what_the_command_does():
    expected = [json.loads(command("convert", DELEGATE))]
    content = DELEGATE.read_bytes()
    requests = [json.loads(line) for line in content.splitlines()]
    for source in (
        DELEGATE,
        str(DELEGATE),
        [DELEGATE, DELEGATE],
        content,
        gzip.compress(content),
        content.decode(),
        io.BytesIO(content),
        io.StringIO(content.decode()),
        requests,
        iter(requests),
        expected,
        spanbridge.convert(DELEGATE),
    ):
        assert [trace.to_dict() for trace in spanbridge.convert(source)] == expected


def finished_spans(*asked):
    exporter = InMemorySpanExporter()
    provider = provider_with(SimpleSpanProcessor(exporter))
    for question in asked:
        chat(provider, question)
    return exporter.get_finished_spans()


def test_the_sdks_spans_convert_as_objects_and_as_dicts():
    asked = [f"Question {number}?" for number in range(600)]
    spans = finished_spans(*asked)
    assert questions(spanbridge.convert(spans)) == asked
    assert questions(spanbridge.convert(json.loads(span.to_json()) for span in spans[:2])) == asked[:2]


def test_a_data_frame_as_phoenix_gives_it():
    start = pandas.Timestamp("2026-03-01T10:00:00.000001Z")
    common = {"context.trace_id": "ab" * 16, "start_time": start, "end_time": start + pandas.Timedelta(seconds=2)}
    call = {
        "context.span_id": "b2" * 8,
        "parent_id": "a1" * 8,
        "name": "ChatCompletion",
        "span_kind": "LLM",
        "attributes.llm.model_name": "gpt-4o",
        "attributes.llm.token_count.prompt": 11,
        "attributes.llm.input_messages": pandas.Series([{"message.role": "user", "message.content": "Hi?"}]).values,
        "attributes.llm.output_messages": [
            {"message.role": "assistant", "message.content": "Hello.", "message.name": float("nan")}
        ],
    }
    root = {"context.span_id": "a1" * 8, "name": "request", "span_kind": "CHAIN"}
    frame = pandas.DataFrame([common | root, common | call])
    indexed = frame.set_index("context.span_id", drop=False)
    from_csv = pandas.read_csv(io.StringIO(indexed.to_csv()))
    for source in frame, indexed, frame.set_index("context.span_id"), from_csv:
        [trace] = spanbridge.convert(source)
        assert (trace.last_user_text(), trace.last_assistant_text()) == ("Hi?", "Hello.")
        assert (trace.summary().tokens.input, trace.summary().duration) == (11, 2)
        assert trace.metadata["created_at"] == "2026-03-01T10:00:00.000001Z"


def test_options_are_the_commands_flags():
    def ids(**options):
        return [trace.trace_id() for trace in spanbridge.convert([TRIP, DELEGATE, FAILURE], **options)]

    trip, *recorded = ids()
    assert len(recorded) == 2
    assert sorted(ids(error=True) + ids(error=False)) == sorted(ids(error=None)) == sorted(ids())
    assert ids(agent="planner", lean=False) == ids(text="SPIEZ") == [trip]
    assert ids(until=date(2026, 3, 2)) == ids(until=datetime(2026, 3, 1, 11, tzinfo=timezone.utc)) == [trip]
    assert ids(since=timedelta(days=20_000)) == ids()
    [trace] = spanbridge.convert(DELEGATE, redact=["secrets"], redact_pattern=[re.compile("OSLO", re.IGNORECASE), "-x"])
    assert "Oslo" not in trace.to_json()
    assert json.loads(command("convert", "--lean", DELEGATE)) == next(spanbridge.convert(DELEGATE, lean=True)).to_dict()


def test_every_flag_of_the_commands_input_is_an_option():
    def flags(subcommand):
        return set(re.findall(r"^ +(?:-\w, )?--([\w-]+)", command(subcommand, "--help"), re.MULTILINE))

    shared = flags("convert") & flags("export") & flags("show")
    assert {flag.replace("-", "_") for flag in shared} - {"help", "strict"} == set(Options.__annotations__)


def test_wrong_arguments_raise_at_once():
    with pytest.raises(FileNotFoundError, match="absent.jsonl"):
        spanbridge.convert("absent.jsonl")
    with pytest.raises(TypeError, match="cannot convert int"):
        spanbridge.convert([DELEGATE, 7])
    with pytest.raises(TypeError, match="'agnet'; the options are agent"):
        spanbridge.convert(DELEGATE, agnet="x")
    with pytest.raises(ValueError, match="since.*is not a time"):
        spanbridge.convert(DELEGATE, since="yesterday")


def test_bad_input_raises_after_the_good_with_the_place_and_the_cause(tmp_path):
    path, good = tmp_path / "cut.jsonl", DELEGATE.read_bytes()
    path.write_bytes(good + b'{"resourceSpans": [')
    line = good.count(b"\n") + 1
    traces = spanbridge.convert(path)
    assert next(traces).last_assistant_text() == "Yes, go, and pack a sweater."
    with pytest.raises(spanbridge.InputError, match=f"cut.jsonl: line {line}: .*cut short") as raised:
        next(traces)
    assert [(problem.input, problem.line) for problem in raised.value.problems] == [(str(path), line)]
    with pytest.warns(spanbridge.InputWarning, match="cut short"):
        assert len(list(spanbridge.convert(path, errors="warn"))) == 1


def test_input_that_gives_nothing_is_not_passed_over_in_silence(tmp_path):
    with pytest.raises(spanbridge.InputError, match="<bytes>"):
        list(spanbridge.convert(b"\x00\x01 not telemetry"))
    exporter = InMemorySpanExporter()
    provider_with(SimpleSpanProcessor(exporter)).get_tracer("test").start_span("SELECT").end()
    (tmp_path / "notes.txt").write_text("Hello")
    for source, advice in (exporter.get_finished_spans(), "no GenAI"), (tmp_path, "known format"):
        with pytest.warns(spanbridge.InputWarning, match=advice):
            assert list(spanbridge.convert(source)) == []
    assert list(spanbridge.convert([])) == []


def test_strict_raises_for_loss():
    lossy = {"items": [], "metadata": {"extra": {"diagnostics": [{"code": "cut", "message": "Why.", "loss": True}]}}}
    assert len(list(spanbridge.convert([DELEGATE, lossy]))) == 2
    with pytest.raises(spanbridge.LossError, match="cut: Why."):
        list(spanbridge.convert([DELEGATE, lossy], strict=True))


def test_other_threads_run_while_it_waits_for_input(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    traces = spanbridge.convert(pipe)
    threading.Timer(0.2, pipe.write_bytes, [DELEGATE.read_bytes()]).start()
    assert len(list(traces)) == 1


def test_ctrl_c_interrupts_it_and_an_unfinished_one_lets_python_exit(run_script):
    run_script("""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        unfinished = spanbridge.convert([{"items": []}] * 1000)
        next(unfinished)
        os.mkfifo("pipe")
        try:
            threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
            next(spanbridge.convert("pipe"))
        except KeyboardInterrupt:
            sys.exit(0)
        sys.exit(1)
    """)


def test_polars_frames_and_arrow_tables_give_what_their_files_do(tmp_path):
    row = {"context.trace_id": "ab" * 16, "context.span_id": "cd" * 8, "name": "chat", "span_kind": "LLM"}
    row |= {"start_time": datetime(2026, 3, 1, tzinfo=timezone.utc), "parent_id": None}
    nested = polars.DataFrame([row | {"attributes.llm.input_messages": [{"role": "user", "content": "Hi?"}]}])
    flat = polars.DataFrame([row | {"attributes.input.value": "Hi?"}])
    for frame in nested, flat:
        frame.write_parquet(tmp_path / "spans.parquet")
        [expected] = spanbridge.convert(tmp_path / "spans.parquet")
        assert expected.last_user_text() == "Hi?"
        for source in frame, frame.lazy(), pyarrow.parquet.read_table(tmp_path / "spans.parquet"):
            assert list(spanbridge.convert(source)) == [expected]


def test_the_texts_in_other_objects_are_never_opened_as_paths():
    class Settings(pydantic.BaseModel):
        path: str

    with pytest.raises(TypeError, match="cannot convert Settings"):
        spanbridge.convert(Settings(path=str(DELEGATE)))
    assert len(list(spanbridge.convert(pandas.Series([DELEGATE, FAILURE])))) == 2
