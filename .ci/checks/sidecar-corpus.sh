#!/usr/bin/env bash
# Every recording, sent over each of the three protocols, gives the Traces that `convert` gives.
set -euo pipefail
cd "$(dirname "$0")/../.."

SPANBRIDGE_CORPUS=$(realpath "${SHARED:-../shared}/corpus") cargo test --locked --test sidecar recordings
