#!/usr/bin/env bash
# Recordings that are split into a trace per turn or per call merge back into what really happened.
source "$(dirname "$0")/../lib.sh"
need_shared

python3 tests/analysis/split_corpus.py "$SPANBRIDGE" "$SHARED"
