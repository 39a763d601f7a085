#!/usr/bin/env bash
# Recordings of coding agents convert to what really happened, and the sidecar gives the same
# Traces from them, in their own order and shuffled.
set -euo pipefail
cd "$(dirname "$0")/../.."

shared=${SHARED:-../shared}
binary=${SPANBRIDGE:-target/debug/spanbridge}
"$shared/judge/python" "$shared/judge/cases.py" "$binary" --round-trip --only ^coding/
SPANBRIDGE_AGENTS=$(realpath "$shared/cases/coding") cargo test --locked --test sidecar agents
