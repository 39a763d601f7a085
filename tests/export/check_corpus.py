"""Export every recording and public file, and hold the spans against the conventions.

    check_corpus.py BINARY SHARED

Each Trace must come back unchanged. Each recording must also pass the judge when its spans have
lost their spanbridge.* attributes, as far as it passes when converted directly.
"""

import importlib
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = dict[str, Any]

BINARY, SHARED = sys.argv[1], Path(sys.argv[2])
sys.path.insert(0, str(SHARED / "judge"))
# Both live in the judge's own environment.
judge = importlib.import_module("judge")
jsonschema = importlib.import_module("jsonschema")

SCHEMAS = {
    f"gen_ai.{key}": json.loads((SHARED / f"schemas/genai/gen-ai-{key.replace('.', '-')}.json").read_text())
    for key in ("input.messages", "output.messages", "tool.definitions")
}
DEFINITIONS = SCHEMAS["gen_ai.input.messages"]["$defs"]
# The schemas' catch-all part accepts anything, so each part is held against its own definition.
PARTS = {
    part["properties"]["type"]["const"]: jsonschema.Draft202012Validator({**part, "$defs": DEFINITIONS})
    for part in DEFINITIONS.values()
    if "const" in part.get("properties", {}).get("type", {})
}
INFERENCE = ("gen_ai.request.model", {3}, "gen_ai.provider.name")
# By operation: the attribute that completes the name, the kinds, and an attribute that is required.
OPERATIONS = {
    "chat": INFERENCE,
    "text_completion": INFERENCE,
    "generate_content": INFERENCE,
    "invoke_agent": ("gen_ai.agent.name", {1, 3}, "gen_ai.provider.name"),
    "execute_tool": ("gen_ai.tool.name", {1}, "gen_ai.tool.name"),
}


def convert(data: bytes, *args: str) -> list[Json]:
    done = subprocess.run([BINARY, "convert", *args], input=data, capture_output=True, check=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def lines(documents: list[Json]) -> bytes:
    return "".join(json.dumps(document) + "\n" for document in documents).encode()


def spans(requests: list[Json]) -> Iterator[Json]:
    for request in requests:
        for resource in request["resourceSpans"]:
            for scope in resource["scopeSpans"]:
                yield from scope["spans"]


def breaches(span: Json) -> Iterator[str]:
    values = {entry["key"]: entry["value"].get("stringValue") for entry in span["attributes"]}
    for key in SCHEMAS.keys() & values.keys():
        content = json.loads(values[key])
        errors = list(jsonschema.Draft202012Validator(SCHEMAS[key]).iter_errors(content))
        for part in (part for message in content for part in message.get("parts", [])):
            errors += PARTS[part["type"]].iter_errors(part)
        yield from (f"{key}: {error.message[:200]}" for error in errors)
    operation = values.get("gen_ai.operation.name")
    if operation not in OPERATIONS:
        return
    target, kinds, required = OPERATIONS[operation]
    status = span.get("status", {}).get("code", 0)
    rules = {
        "name": span["name"] == f"{operation} {values.get(target, '')}".strip(),
        "kind": span["kind"] in kinds,
        "required attribute": required in values,
        "status": status == 0 or (status == 2 and "error.type" in values),
    }
    yield from (f"wrong {rule}" for rule, holds in rules.items() if not holds)


def export_faults(traces: list[Json], requests: list[Json]) -> Iterator[str]:
    if convert(lines(requests)) != traces:
        yield "the round trip changed a Trace"
    for span in spans(requests):
        yield from (f"{span['name']}: {breach}" for breach in breaches(span))


def stripped(requests: list[Json]) -> list[Json]:
    for span in spans(requests):
        span["attributes"] = [a for a in span["attributes"] if not a["key"].startswith("spanbridge.")]
    return convert(lines(requests))


def tally(traces: list[Json]) -> list[tuple[int, ...]]:
    """Each Trace's tokens, and how many events of each kind it has."""
    kinds = ["message_event", "function_call_event", "model_call_event"]
    return sorted(
        (trace["metadata"].get("total_tokens", 0), *(len(judge.of_type(trace["events"], k)) for k in kinds))
        for trace in traces
    )


def faults(path: Path, truth: Json | None) -> Iterator[str]:
    traces = convert(b"", str(path))
    requests = convert(lines(traces), "--to", "otlp-json")
    yield from export_faults(traces, requests)
    again = stripped(requests)
    if tally(again) != tally(traces):
        yield f"without spanbridge.*: got {tally(again)}, want {tally(traces)}"
    if truth is not None:
        evidence = judge.Evidence(path)
        known = {check for check, _ in judge.problems(traces, truth, evidence)}
        for check, detail in judge.problems(again, truth, evidence):
            if check not in known:
                yield f"without spanbridge.*: {check}: {detail[:300]}"


def main() -> int:
    inputs = [(path, truth) for _, path, truth, _ in judge.recordings(SHARED / "corpus")]
    inputs += [(path, None) for path in sorted(SHARED.glob("public/*/*"))]
    failed = 0
    for path, truth in inputs:
        try:
            found = list(faults(path, truth))
        except subprocess.CalledProcessError as error:
            found = [error.stderr.decode().strip()]
        for fault in found[:3]:
            print(f"{path.relative_to(SHARED)}: {fault}")
        failed += bool(found)
    print(f"exports: {len(inputs) - failed} passed, {failed} failed")
    return int(failed > 0 or not inputs)


if __name__ == "__main__":
    sys.exit(main())
