"""Each framework's recipe, followed by an agent that knows nothing of telemetry, records the whole run."""

import pytest
import spanbridge
from harness import headings, recorded, run
from scripted_model import INPUT_TOKENS, OUTPUT_TOKENS, Call

# The agent in `programs`, and its tool's result as the model is shown it.
AGENTS = {
    "Pydantic AI": ("pydantic_ai_agent.py", "Snow in Oslo"),
    "OpenAI Agents SDK": ("openai_agents_agent.py", "Snow in Oslo"),
    "LangGraph": ("langgraph_agent.py", "Snow in Oslo"),
    "Google ADK": ("adk_agent.py", '{"forecast":"Snow in Oslo"}'),
    "Strands": ("strands_agent.py", "Snow in Oslo"),
    "OpenAI client": ("openai_loop.py", "Snow in Oslo"),
}


@pytest.mark.parametrize("recipe", headings("Record"))
def test_a_run_is_one_whole_trace(recipe, tmp_path):
    agent, result = AGENTS[recipe]
    run(recorded(recipe, agent), tmp_path, [Call("get_weather", {"city": "Oslo"}), "Yes, it is snowing."])

    [line] = (tmp_path / "traces.jsonl").read_text().splitlines()
    trace = spanbridge.Trace.from_json(line)
    print(trace)
    assert trace.first_system_prompt().startswith("Advise on clothes.")
    assert [message.text() for message in trace.user_messages()] == ["Do I need a coat in Oslo?"]
    assert [message.text() for message in trace.assistant_messages()] == ["Yes, it is snowing."]
    calls = [(call.name, call.parsed_arguments(), call.result, call.error) for call in trace.tool_calls()]
    assert calls == [("get_weather", {"city": "Oslo"}, result, None)]
    summary = trace.summary()
    assert summary.model_calls == 2
    assert (summary.tokens.input, summary.tokens.output) == (2 * INPUT_TOKENS, 2 * OUTPUT_TOKENS)
    assert [diagnostic for diagnostic in trace.diagnostics() if diagnostic.loss] == []
