#!/usr/bin/env bash
# pandas and DuckDB load the tables of every recording, and find the same values in CSV and Parquet.
source "$(dirname "$0")/../lib.sh"
need_python

tools=target/ci/tables
if [ ! -e $tools/ready ]; then
  python3 -m venv $tools
  $tools/bin/pip install --quiet pandas pyarrow duckdb pytz
  touch $tools/ready
fi
recordings=(tests/export/trip.trace.json tests/fixtures/*.otlp.jsonl tests/mapping/patterns/*.otlp.jsonl)
if [ -d "$SHARED/corpus" ]; then
  recordings=(tests/export/trip.trace.json "$SHARED"/corpus/*/*.otlp.jsonl "$SHARED"/cases/patterns/*.otlp.jsonl)
fi
$tools/bin/python tests/analysis/load_tables.py "$SPANBRIDGE" "${recordings[@]}"
