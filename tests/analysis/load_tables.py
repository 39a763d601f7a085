"""Load every table of every recording with pandas and DuckDB, from CSV and from Parquet.

    load_tables.py BINARY INPUT...

Both formats must give the same values, under the types that docs/tables.md states.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import pandas

BINARY, INPUTS = sys.argv[1], sys.argv[2:]
SQL_TYPES = {
    "text": "VARCHAR",
    "integer": "BIGINT",
    "float": "DOUBLE",
    "boolean": "BOOLEAN",
    "time": "TIMESTAMP WITH TIME ZONE",
}
AWKWARD = ["=1+1", "'@a", '"Two"\r\nlines, 東京;', "- a list"]
GUARD = r"^'('*\s*[-=+@])"


def documented(table: str) -> dict[str, str]:
    manual = (Path(__file__).parents[2] / "docs/tables.md").read_text()
    rows = [[cell.strip() for cell in line.split("|")] for line in manual.splitlines() if line.startswith("| `")]
    return {
        name: SQL_TYPES[row[2]] for row in rows if table[0].upper() in row[3] for name in re.findall(r"\w+", row[1])
    }


def check(table: str, folder: Path) -> int:
    csv, parquet = (str(folder / f"{table}.{kind}") for kind in ("csv", "parquet"))
    for path in csv, parquet:
        flags = ["--to", Path(path).suffix[1:], "--rows", table, "-o", path]
        subprocess.run([BINARY, "convert", *flags, str(folder / "awkward.jsonl"), *INPUTS], check=True)

    types = documented(table)
    exact, guessed = duckdb.read_parquet(parquet), duckdb.read_csv(csv)
    assert list(zip(exact.columns, map(str, exact.types))) == list(types.items())
    for name, kind in zip(guessed.columns, guessed.types, strict=True):
        is_empty = exact.count(name).fetchall() == [(0,)]
        assert is_empty or str(kind) == types[name], f"{name} was read as {kind}"
    restored = ", ".join(
        f"regexp_replace({name}::VARCHAR, $guard, '\\1')" if kind == "VARCHAR" else f"{name}::{kind}"
        for name, kind in types.items()
    )
    # CSV cannot tell empty text from null.
    original = ", ".join(f"nullif({name}, '')" if kind == "VARCHAR" else name for name, kind in types.items())
    query = f"SELECT count(*) FROM (SELECT {original} FROM exact EXCEPT ALL SELECT {restored} FROM guessed)"
    assert duckdb.execute(query, {"guard": GUARD}).fetchall() == [(0,)]

    frames = pandas.read_parquet(parquet), pandas.read_csv(csv, parse_dates=["started_at"])
    assert list(frames[0].columns) == list(frames[1].columns) == list(types)
    for name in ["started_at", *(name for name, kind in types.items() if kind in ("BIGINT", "DOUBLE", "BOOLEAN"))]:
        pandas.testing.assert_series_equal(frames[0][name], frames[1][name], check_dtype=False)
    if table == "runs":
        assert list(frames[0].question[: len(AWKWARD)]) == AWKWARD
        assert not frames[1].question.str.contains(r"^\s*[=@]", na=False).any()
    return len(frames[0])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        runs = [{"items": [{"role": "user", "content": [{"text": text}]}]} for text in AWKWARD]
        Path(name, "awkward.jsonl").write_text("".join(json.dumps(run) + "\n" for run in runs))
        for table in "runs", "calls", "tools":
            rows = check(table, Path(name))
            assert rows > len(AWKWARD)
            print(f"{table}: {rows} rows load alike")


if __name__ == "__main__":
    main()
