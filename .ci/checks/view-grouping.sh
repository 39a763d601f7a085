#!/usr/bin/env bash
# Recordings that are split into a trace per turn or per call merge back into what really happened.
set -euo pipefail
cd "$(dirname "$0")/../.."

python3 tests/analysis/split_corpus.py "${SPANBRIDGE:-target/debug/spanbridge}" "${SHARED:-../shared}"
