"""`Trace`, `table` and `export`."""

import csv
import io
import json
import pickle
import re
from html.parser import HTMLParser

import pandas
import pytest
import spanbridge
from spanbridge._options import Options
from support import DELEGATE, FAILURE, ROOT, TRIP, command


@pytest.fixture
def trace():
    return next(spanbridge.convert(DELEGATE))


def test_every_helper_of_the_rust_type_is_there():
    sources = "".join(
        path.read_text() for folder in ("trace", "analysis") for path in (ROOT / "src" / folder).glob("*.rs")
    )
    for kind, header in (spanbridge.Trace, "impl Trace"), (spanbridge.Turn, "impl<'a> Turn<'a>"):
        blocks = "".join(re.findall(rf"^{header} {{.*?^}}", sources, re.MULTILINE | re.DOTALL))
        helpers = set(re.findall(r"pub fn (\w+)\(\s*&self", blocks))
        assert helpers
        # That one is an option of `tool_calls`.
        assert helpers - {"all_tool_calls"} <= set(dir(kind))


def test_the_helpers_read_the_conversation(trace):
    assert trace.first_system_prompt() == trace.system_messages()[0].text() == trace.preamble()[0].text()
    assert trace.last_user_text() == trace.user_messages()[0].text() == "Should I go to Oslo this weekend?"
    assert trace.last_assistant_text() == trace.assistant_messages()[-1].text() == "Yes, go, and pack a sweater."
    assert trace.items == trace.preamble() + trace.conversation_items()
    [turn] = trace.turns()
    [(call, output)] = turn.function_call_pairs()
    assert [call] == turn.function_calls() == trace.function_calls() == trace.function_calls_named("ask_researcher")
    assert [output] == turn.function_outputs() == trace.function_outputs() == [trace.function_output(call.call_id)]
    assert (call.parsed_arguments(), output.text()) == (
        {"question": "How is Oslo right now?"},
        "Oslo is mild and grey.",
    )
    assert turn.assistant_messages() == trace.assistant_messages()
    assert trace.function_output("no such call") is None
    [researcher] = trace.spans()
    assert (researcher.span_type, researcher.span_name) == ("agent", "researcher")
    assert [call.name for call in researcher.function_calls()] == ["get_weather"]
    assert trace.events() == trace.to_dict()["events"]
    assert (trace.trace_id(), trace.extra("spanbridge_format")) == (trace.metadata["trace_id"], 1)
    assert trace.plain_messages()[-1] == {"role": "assistant", "content": trace.last_assistant_text()}


def test_summary_calls_and_diagnostics(trace, tmp_path):
    summary, calls = trace.summary(), trace.model_calls()
    assert (summary.model_calls, summary.tokens.input, summary.tokens.cached) == (4, 4858, 1536)
    assert sum(call.cost.total for call in calls) == pytest.approx(summary.cost.total)
    assert (calls[0].provider, calls[0].output_items[0].name) == ("openai", "ask_researcher")

    [trip] = spanbridge.convert(TRIP)
    assert trip.summary().cost.estimated
    assert trip.summary(estimates=False).cost is None
    (tmp_path / "prices").write_text('{"gpt-5-mini": {"input_cost_per_token": 1, "output_cost_per_token": 0}}')
    assert trip.summary(prices=tmp_path / "prices", estimates=False).cost == spanbridge.Cost(20, 0, 20)

    [bare] = spanbridge.convert({"items": [], "metadata": {"extra": {"diagnostics": [{"code": "c", "message": "m"}]}}})
    assert bare.diagnostics() == [spanbridge.Diagnostic("c", "m", loss=False)]


def test_its_forms_are_the_commands_and_come_back(trace):
    assert json.loads(trace.to_json()) == json.loads(command("convert", DELEGATE))
    assert trace.to_chat() == json.loads(command("convert", "--to", "chat", DELEGATE))
    assert str(trace) == command("show", DELEGATE).rstrip()
    copies = [spanbridge.Trace.from_json(trace.to_json()), spanbridge.Trace.from_dict(trace.to_dict())]
    assert [*copies, pickle.loads(pickle.dumps(trace)), *spanbridge.convert(trace.to_otlp())] == [trace] * 4
    assert trace != next(spanbridge.convert(FAILURE))
    with pytest.raises(ValueError, match="not a Trace.*line 1"):
        spanbridge.Trace.from_json('{"items": 7}')


def test_text_stays_text_in_a_terminal_and_a_notebook():
    said = "</pre><script>alert(1)</script> &lt; \x1b[31mred\x1b[0m \x1b]0;title\x07"
    message = {"role": "user", "content": [{"text": said}]}
    trace = spanbridge.Trace.from_dict({"items": [message], "metadata": {"agent": said}})
    assert "\x1b" not in repr(trace) + str(trace) + trace._repr_html_()

    tags, text, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), text.append
    parser.feed(trace._repr_html_())
    assert tags == {"pre", "span"}
    assert "".join(text) == str(trace)


def test_a_list_of_traces_prints_briefly():
    printed = repr(list(spanbridge.convert([DELEGATE, FAILURE, TRIP])))
    assert "\n" not in printed and len(printed) < 400
    assert "'Book me a room near this lake.' -> 'Spiez is full, sorry.'" in printed


def test_every_public_member_has_a_docstring_and_convert_lists_its_options():
    for name in set(spanbridge.__all__) - {"Item"}:
        public = getattr(spanbridge, name)
        members = [it for key, it in vars(public).items() if not key.startswith("_")]
        for member in public, *(it for it in members if callable(it) or isinstance(it, property)):
            assert member.__doc__, (name, member)
    assert all(option in spanbridge.convert.__doc__ for option in Options.__annotations__)


@pytest.mark.parametrize("rows", ["runs", "calls", "tools"])
def test_a_table_has_the_rows_of_the_commands(rows):
    made = spanbridge.table(spanbridge.convert([TRIP, FAILURE]), rows)
    written = list(csv.DictReader(io.StringIO(command("convert", "--to", "csv", "--rows", rows, TRIP, FAILURE))))
    assert len(made) == len(written) > 1
    for row, line in zip(made, written, strict=True):
        assert list(row) == list(line)
        assert (row["trace_id"], row["duration"]) == (line["trace_id"], float(line["duration"]))
        assert row["started_at"] == pandas.Timestamp(line["started_at"])
    assert pandas.DataFrame(made).failed.dtype == bool


def test_export_sends_spans_that_convert_back(trace, backend):
    sent = spanbridge.export(
        [trace], backend.url, headers={"x-project-name": "a=b, c"}, max_request_size=9000, timeout=99
    )
    assert len(backend.requests) > 1
    assert {headers["x-project-name"] for headers, _ in backend.requests} == {"a=b, c"}
    assert list(spanbridge.convert([body for _, body in backend.requests])) == [trace]
    assert sent == DELEGATE.read_text().count("startTimeUnixNano")


def test_export_raises_for_a_refusal_and_for_wrong_arguments(trace, backend):
    backend.status = 400
    with pytest.raises(spanbridge.ExportError, match="rejected.*400") as raised:
        spanbridge.export(trace, endpoint=backend.url, timeout=99)
    assert raised.value.accepted == 0
    with pytest.raises(ValueError, match="not an http"):
        spanbridge.export(trace, endpoint="ftp://127.0.0.1")
    with pytest.raises(TypeError, match="expected Traces"):
        spanbridge.export([DELEGATE], backend.url)


def test_ctrl_c_stops_an_export_that_is_waiting_for_its_backend(run_script):
    run_script("""
        import os, pytest, signal, socket, threading
        silent = socket.create_server(("127.0.0.1", 0))
        held = []
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=lambda: (held.append(silent.accept()), os.kill(os.getpid(), signal.SIGINT))).start()
        with pytest.raises(KeyboardInterrupt):
            url = f"http://127.0.0.1:{silent.getsockname()[1]}"
            spanbridge.export(spanbridge.convert(DELEGATE), url, timeout=10 * PATIENCE, retry_for=10 * PATIENCE)
    """)
