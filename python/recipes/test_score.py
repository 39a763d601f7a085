"""Each evaluator's recipe gives a real score to runs that a real framework made."""

import json

import pytest
from harness import blocks, headings, recorded, run
from scripted_model import Call

SCORE_EACH_RUN = """
import json, spanbridge

found = {{}}
for trace in spanbridge.convert({path!r}):
    names = {{"trace": trace}}
    exec({recipe!r}, names)
    found[trace.last_user_text()] = float(names["score"]), eval({handed!r}, names)
print(json.dumps(found))
"""

# What the evaluator holds after a recipe, and what that must be for the run that passes.
HANDED = {
    "ragas": (
        "[sample.user_input, sample.response, sample.retrieved_contexts]",
        ["And in Oslo?", "There too.", ["Snow in Oslo", "Wind in Oslo"]],
    ),
    "deepeval": (
        "[case.input, case.actual_output, case.retrieval_context, [call.output for call in case.tools_called]]",
        ["And in Oslo?", "There too.", ["Snow in Oslo", "Wind in Oslo"], ["Snow in Oslo"]],
    ),
    "agentevals": (
        "[message.get('content') or '' for message in messages[asked:]]",
        ["And in Oslo?", "", "Snow in Oslo", "There too."],
    ),
    "LatticeFlow": (
        "[output.trace.get_function_output_text(it) for it in output.trace.function_outputs]",
        ["Snow in Bergen", "Snow in Oslo"],
    ),
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A file of three turns: a call for the wrong city, the right call, and an answer with no call."""
    folder = tmp_path_factory.mktemp("runs")
    bergen, oslo = (Call("get_weather", {"city": city}) for city in ("Bergen", "Oslo"))
    run(recorded("LangGraph", "langgraph_conversation.py"), folder, [bergen, "Yes.", oslo, "There too.", "Surely."])
    return folder / "traces.jsonl"


@pytest.mark.parametrize("recipe", headings("Score"))
def test_the_right_call_passes_and_others_fail(recipe, runs, tmp_path):
    [code] = blocks(recipe)
    expression, expected = HANDED[recipe]
    printed = run(SCORE_EACH_RUN.format(path=str(runs), recipe=code, handed=expression), tmp_path)

    found = json.loads(printed.splitlines()[-1])
    assert found["Do I need a coat in Bergen?"][0] == 0
    assert found["And in Oslo?"] == [1, expected]
    # As the page says, LatticeFlow's scorer alone counts the call of an earlier turn.
    assert found["Is Oslo still cold?"][0] == (1 if recipe == "LatticeFlow" else 0)
