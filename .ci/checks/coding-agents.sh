#!/usr/bin/env bash
# Recordings of coding agents convert to what really happened, and the sidecar gives the same
# Traces from them, in their own order and shuffled.
source "$(dirname "$0")/../lib.sh"
need_shared

"$SHARED/judge/python" "$SHARED/judge/cases.py" "$SPANBRIDGE" --round-trip --only ^coding/
SPANBRIDGE_AGENTS=$(realpath "$SHARED/cases/coding") cargo test --locked --test sidecar agents
