"""The whole program in `examples` runs as it stands."""

from harness import ROOT, run


def test_the_comparison_tells_two_versions_apart(tmp_path):
    printed = run((ROOT / "examples/compare_versions.py").read_text(), tmp_path)

    failures, table = printed.split("\n\n")
    assert [line.split(":")[0] for line in failures.splitlines()] == [
        "v1 refund-lost",
        "v1 refund-damaged",
        "v1 refund-delivered",
        "v1 refund-in-transit",
    ]
    _, old, new = (line.split() for line in table.splitlines())
    # Cases, right tools, right answers, model calls and tool calls. Pydantic AI estimates the tokens.
    assert old[:-1] == ["v1", "10", "6", "8", "18", "8"]
    assert new[:-1] == ["v2", "10", "10", "10", "20", "10"]
    assert 0 < int(old[-1]) < int(new[-1])
