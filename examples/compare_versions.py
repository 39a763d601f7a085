"""Runs ten cases at once on two versions of an agent, checks the tools that each run called, and compares them.

    pip install pydantic-ai-slim
    python examples/compare_versions.py

The model is scripted, so this needs no key and no network. For a real one, give `Agent` a name such as "openai:gpt-5".
"""

import asyncio
import re
from dataclasses import dataclass

import spanbridge
from pydantic_ai import Agent
from pydantic_ai.messages import ModelMessage, ModelResponse, TextPart, ToolCallPart, ToolReturnPart, UserPromptPart
from pydantic_ai.models.function import AgentInfo, FunctionModel


@dataclass(frozen=True)
class Case:
    """A question, the orders that the agent must look up and refund for it, and words that its answer must have."""

    id: str
    question: str
    looks_up: list[str]
    refunds: list[str]
    expected: str


ORDERS = {"A1": "delivered", "B2": "in transit", "C3": "lost", "D4": "damaged"}

CASES = [
    Case("greeting", "Hello!", [], [], "Which order"),
    Case("no-number", "I want a refund.", [], [], "Which order"),
    Case("where-delivered", "Where is A1?", ["A1"], [], "delivered"),
    Case("where-in-transit", "Has B2 left yet?", ["B2"], [], "in transit"),
    Case("where-lost", "What became of C3?", ["C3"], [], "lost"),
    Case("where-unknown", "Where is Z9?", ["Z9"], [], "unknown"),
    Case("refund-lost", "Please refund C3.", ["C3"], ["C3"], "refunded"),
    Case("refund-damaged", "D4 came broken, so refund it.", ["D4"], ["D4"], "refunded"),
    Case("refund-delivered", "I would like a refund for A1.", ["A1"], [], "delivered"),
    Case("refund-in-transit", "B2 is slow. Can you refund it?", ["B2"], [], "in transit"),
]

VERSIONS = {
    "v1": "Help customers with their orders.",
    "v2": "Help customers with their orders. Look an order up first, and refund only what is lost or damaged.",
}


def look_up(order: str) -> str:
    """Gives the state of an order."""
    return ORDERS.get(order, "unknown")


def refund(order: str) -> str:
    """Pays an order back."""
    return "refunded"


async def scripted_model(messages: list[ModelMessage], info: AgentInfo) -> ModelResponse:
    """Stands in for a model that refunds whatever it is asked to, unless its instructions say otherwise."""
    await asyncio.sleep(0.05)  # so that the cases overlap, as they do on a real model
    parts = [part for message in messages for part in message.parts]
    question = next(str(part.content) for part in parts if isinstance(part, UserPromptPart))
    results = {part.tool_name: part.content for part in parts if isinstance(part, ToolReturnPart)}
    careful = "lost or damaged" in (info.instructions or "")

    if not (number := re.search(r"[A-Z]\d", question)):
        return ModelResponse([TextPart("Which order do you mean?")])
    order = number[0]
    if "refund" in results:
        return ModelResponse([TextPart(f"{order} is refunded.")])
    if "refund" in question and (not careful or results.get("look_up") in ("lost", "damaged")):
        return ModelResponse([ToolCallPart("refund", {"order": order})])
    if "look_up" in results:
        return ModelResponse([TextPart(f"{order} is {results['look_up']}.")])
    return ModelResponse([ToolCallPart("look_up", {"order": order})])


async def run_case(agent: Agent[None, str], version: str, case: Case) -> spanbridge.Trace:
    """Other cases run meanwhile, but a capture gets only the trace that starts inside it."""
    labels = {"version": version, "case": case.id, "expected": case.expected}
    with spanbridge.capture() as captured, spanbridge.turn(case.question, labels=labels) as turn:
        result = await agent.run(case.question)
        turn.answer(result.output)
    return captured.one()


def check_tools(case: Case, trace: spanbridge.Trace) -> None:
    """What a test of the agent asserts: these calls, in this order, and none that failed."""
    calls = trace.tool_calls()
    made = [(call.name, call.parsed_arguments()["order"]) for call in calls]
    wanted = [("look_up", order) for order in case.looks_up] + [("refund", order) for order in case.refunds]
    assert made == wanted, f"called {made}, not {wanted}"
    assert not any(call.error for call in calls), "a tool failed"


async def run_version(version: str) -> tuple[list[spanbridge.Trace], int]:
    """Gives the Traces of all cases, and the number of cases whose tool calls were right."""
    model = FunctionModel(scripted_model, model_name="scripted")
    agent = Agent(model, name="support", instructions=VERSIONS[version], tools=[look_up, refund])
    traces = await asyncio.gather(*(run_case(agent, version, case) for case in CASES))
    right = 0
    for case, trace in zip(CASES, traces, strict=True):
        try:
            check_tools(case, trace)
            right += 1
        except AssertionError as failure:
            print(f"{version} {case.id}: {failure}")
    return traces, right


def compare(traces: list[spanbridge.Trace], right_tools: dict[str, int]) -> None:
    """Prints a line for each version. The labels bring each run's version and expected answer to its row."""
    rows = spanbridge.table(traces)
    print("\nversion  cases  right tools  right answers  model calls  tool calls  tokens")
    for version in VERSIONS:
        runs = [row for row in rows if row["labels"]["version"] == version]
        answers = sum(row["labels"]["expected"] in row["answer"] for row in runs)
        model, tool, tokens = (sum(row[name] for row in runs) for name in ("model_calls", "tool_calls", "total_tokens"))
        print(f"{version:7}  {len(runs):5}  {right_tools[version]:11}  {answers:13}  {model:11}  {tool:10}  {tokens:6}")


async def main() -> None:
    Agent.instrument_all()
    traces: list[spanbridge.Trace] = []
    right_tools: dict[str, int] = {}
    for version in VERSIONS:
        runs, right_tools[version] = await run_version(version)
        traces += runs
    compare(traces, right_tools)
    assert right_tools["v2"] == len(CASES), "the new version must pass every case"


if __name__ == "__main__":
    asyncio.run(main())
