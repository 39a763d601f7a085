"""Splits each recording into several traces, and has the judge check what grouping makes of them.

    split_corpus.py BINARY SHARED [JUDGE_OPTION...]

The recorder wraps a whole conversation in one span. Without it, a framework sends one trace per turn
and a bare client one per call; a bare client's calls are also put into one trace per turn.
"""

import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = dict[str, Any]


def lists(requests: list[Json], signal: str, key: str) -> Iterator[list[Json]]:
    for request in requests:
        for resource in request.get(f"resource{signal}", []):
            for scope in resource.get(f"scope{signal}", []):
                yield scope.get(key, [])


def split(recording: Path, truth: Json, per_turn: bool, session: bool) -> list[Json] | None:
    """The recording's requests, or None when it does not fall into parts in this way."""
    requests = [json.loads(line) for line in recording.read_text().splitlines()]
    spans = {span["spanId"]: span for batch in lists(requests, "Spans", "spans") for span in batch}
    roots = [span for span in spans.values() if span.get("parentSpanId") not in spans]
    parts = [span for span in spans.values() if span.get("parentSpanId") == roots[0]["spanId"]]
    parts.sort(key=lambda span: int(span["startTimeUnixNano"]))
    calls = truth["model_calls"]
    if len(roots) > 1 or len(parts) < 2 or (per_turn and len(parts) != len(calls)):
        return None
    ends_turn = [not call["calls"] and call["agent"] != "researcher" for call in calls]
    trace_ids = {
        part["spanId"]: f"{1 + (sum(ends_turn[:n]) if per_turn else n):032x}" for n, part in enumerate(parts)
    }

    def trace_of(span_id: str, time: int) -> str:
        while span_id in spans and span_id not in trace_ids:
            span_id = spans[span_id].get("parentSpanId", "")
        started = [part["spanId"] for part in parts if int(part["startTimeUnixNano"]) <= time]
        return trace_ids.get(span_id) or trace_ids[started[-1] if started else parts[0]["spanId"]]

    for batch in lists(requests, "Logs", "logRecords"):
        for log in batch:
            log["traceId"] = trace_of(log.get("spanId", ""), int(log.get("observedTimeUnixNano", 0)))
    for batch in lists(requests, "Spans", "spans"):
        batch[:] = [span for span in batch if span is not roots[0]]
        for span in batch:
            span["traceId"] = trace_of(span["spanId"], 0)
            if span["spanId"] in trace_ids:
                del span["parentSpanId"]
            if session:
                span.setdefault("attributes", []).append({"key": "session.id", "value": {"stringValue": "one"}})
    return requests if len(set(trace_ids.values())) > 1 else None


def has_history(recording: Path, truth: Json) -> bool:
    """Without one, only an id can link traces. any-agent records the context of the first call alone."""
    return recording.parent.name != "any-agent" and truth["turns"][0] in recording.read_text()


def main(binary: Path, shared: Path, judge_options: list[str]) -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for truth_file in sorted(shared.glob("corpus/*/*.truth.json")):
            scenario = truth_file.name.removesuffix(".truth.json")
            recording = truth_file.with_name(f"{scenario}.otlp.jsonl")
            truth = json.loads(truth_file.read_text())
            for per_turn, session in [(False, False), (False, True), (True, False), (True, True)]:
                linkable = recording.exists() and (session or has_history(recording, truth))
                requests = split(recording, truth, per_turn, session) if linkable else None
                if requests:
                    # One corpus for each way, so that the names still match the waivers.
                    corpus = folder / f"{'turns' if per_turn else 'parts'}{'-session' * session}"
                    library = corpus / recording.parent.name
                    library.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(shared / "corpus/waivers.json", corpus / "waivers.json")
                    shutil.copyfile(truth_file, library / truth_file.name)
                    (library / recording.name).write_text("".join(json.dumps(line) + "\n" for line in requests))
        grouping = folder / "grouping"
        grouping.write_text(f'#!/bin/sh\nexec {shlex.quote(str(binary.resolve()))} "$@" --group-by conversation\n')
        grouping.chmod(0o755)
        failed = 0
        for corpus in sorted(path for path in folder.iterdir() if path.is_dir()):
            print(f"{corpus.name}:", flush=True)
            failed |= subprocess.call([shared / "judge/run", grouping, corpus, *judge_options])
        return failed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:]))
