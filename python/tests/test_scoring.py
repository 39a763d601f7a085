"""From a run to an assertion: stated turns, whose Trace a capture gets, and what this run did."""

import asyncio
import contextvars
import json
import threading
from contextlib import nullcontext

import pytest
import spanbridge
from support import DELEGATE, chat, messages, provider_with, questions


def said(trace):
    return trace.last_user_text(), trace.last_assistant_text()


def test_a_stated_turn_outranks_its_calls_and_its_labels_reach_the_tables():
    provider, labels = provider_with(), {"case": 7, "expected": ["Ja", "Sí"]}
    stated = spanbridge.turn("Coat?", conversation_id=3, user_id="ada", labels=labels, tracer_provider=provider)
    with spanbridge.capture(provider) as captured, stated as turn:
        chat(provider, "Forecast: snow. Question: Coat?")
        turn.answer("Take one.")
    trace = captured.one()
    assert (said(trace), trace.labels) == (("Coat?", "Take one."), labels)
    for rows in "runs", "calls":
        [row] = spanbridge.table(trace, rows)
        assert (row["labels"], row["conversation_id"], row["user_id"]) == (labels, "3", "ada")
    assert list(spanbridge.convert(trace.to_otlp())) == [trace]
    assert "Sí" not in next(spanbridge.convert(trace, no_content=True)).to_json()
    with pytest.raises(RuntimeError, match="inside"):
        turn.answer("Too late.")


def test_a_turn_decorates_functions_methods_and_coroutines(run_script):
    run_script("""
        import asyncio, inspect, pytest

        @spanbridge.turn
        def plain(question, tone="dry"):
            return question.upper()

        class Bot:
            @spanbridge.turn(labels={"version": 2})
            async def ask(self, question):
                return {"asked": question}

        @spanbridge.turn()
        def failing(question):
            raise KeyError("gone")

        with spanbridge.capture() as captured:
            assert plain(tone="warm", question="one?") == "ONE?"
            assert inspect.iscoroutinefunction(Bot.ask) and asyncio.run(Bot().ask("two?")) == {"asked": "two?"}
            pytest.raises(KeyError, failing, "three?")
        rows = [(row["question"], row["answer"], row["labels"], row["failed"]) for row in spanbridge.table(captured)]
        assert rows == [
            ("one?", "ONE?", {}, False),
            ("two?", '{"asked": "two?"}', {"version": 2}, False),
            ("three?", None, {}, True),
        ], rows

        def stream(question):
            yield question
        pytest.raises(TypeError, spanbridge.turn, stream)
    """)


@pytest.mark.parametrize("in_one_trace", [False, True])
def test_cases_that_run_at_once_each_capture_their_own(in_one_trace):
    provider = provider_with()

    async def case(number):
        with spanbridge.capture(provider) as captured:
            with spanbridge.turn(
                f"{number}?", conversation_id=number, labels={"case": number}, tracer_provider=provider
            ):
                await asyncio.sleep(0)
                await asyncio.to_thread(chat, provider, f"{number}?")
            await asyncio.sleep(0)
        return captured.one()

    async def cases():
        return await asyncio.gather(*map(case, range(4)))

    harness = provider.get_tracer("test").start_as_current_span("harness") if in_one_trace else nullcontext()
    with spanbridge.capture(provider, split_runs=True) as everything, harness:
        traces = asyncio.run(cases())
    expected = [(f"{number}?", {"case": number}) for number in range(4)]
    for found in traces, everything:
        assert [(it.last_user_text(), it.labels) for it in found] == expected


def test_work_of_no_block_goes_to_all_and_that_of_an_ended_block_to_no_other():
    provider = provider_with()
    attributes = {"gen_ai.operation.name": "chat", "gen_ai.input.messages": json.dumps(messages("user", "Late?"))}
    with spanbridge.capture(provider):
        late = provider.get_tracer("test").start_span("chat", attributes=attributes)
        worker = contextvars.copy_context()
    with spanbridge.capture(provider) as captured:
        late.end()
        thread = threading.Thread(target=contextvars.Context().run, args=[chat, provider, "Thread?"])
        thread.start()
        thread.join()
        worker.run(chat, provider, "Worker?")
    assert questions(captured) == ["Thread?", "Worker?"]
    with pytest.raises(ValueError, match=r"captured 2.*Thread"):
        captured.one()
    with spanbridge.capture(provider) as nothing, pytest.raises(ValueError, match="captured 0"):
        nothing.one()


def test_tool_calls_are_this_runs_and_those_of_sub_agents_are_optional():
    [trace] = spanbridge.convert(DELEGATE)
    [own], everyone = trace.tool_calls(), trace.tool_calls(sub_agents=True)
    assert (own.agent, own.error, own.result) == (None, None, "Oslo is mild and grey.")
    assert [(call.agent, call.parsed_arguments()) for call in everyone[1:]] == [("researcher", {"city": "Oslo"})]

    call = {"role": "assistant", "parts": [{"type": "tool_call", "id": "c", "name": "weather", "arguments": {}}]}
    result = {"role": "tool", "parts": [{"type": "tool_call_response", "id": "c", "response": "Snow"}]}
    history = [*messages("user", "Bern?"), call, result, *messages("assistant", "Snow."), *messages("user", "Oslo?")]
    provider = provider_with()
    with spanbridge.capture(provider) as captured:
        chat(provider, "", **{"gen_ai.input.messages": json.dumps(history)})
    assert (len(captured.one().function_calls()), captured.one().tool_calls()) == (1, [])


def test_a_retrieval_has_its_query_and_its_documents():
    provider = provider_with()
    attributes = {
        "gen_ai.operation.name": "retrieval",
        "gen_ai.retrieval.query.text": "pets",
        "gen_ai.retrieval.documents": json.dumps([{"id": 1, "content": "Pets ride free.", "score": 0.5}]),
    }
    with spanbridge.capture(provider) as captured:
        provider.get_tracer("test").start_span("retrieval", attributes=attributes).end()
    [found] = captured.one().retrievals()
    assert (found.query, found.documents) == ("pets", [spanbridge.Document("1", "Pets ride free.", 0.5, {})])
    assert "Pets ride free." in str(captured.one().spans()[0])
