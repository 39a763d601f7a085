#!/usr/bin/env bash
# pandas and DuckDB load the tables of every recording, and find the same values in CSV and Parquet.
set -euo pipefail
cd "$(dirname "$0")/../.."

tools=target/ci/tables
if [ ! -e $tools/ready ]; then
  python3 -m venv $tools
  $tools/bin/pip install --quiet pandas pyarrow duckdb pytz
  touch $tools/ready
fi
shared=${SHARED:-../shared}
$tools/bin/python tests/analysis/load_tables.py "${SPANBRIDGE:-target/debug/spanbridge}" \
  tests/export/trip.trace.json "$shared"/corpus/*/*.otlp.jsonl "$shared"/cases/patterns/*.otlp.jsonl
