#!/usr/bin/env bash
# Every recording, sent over each of the three protocols, gives the Traces that `convert` gives.
source "$(dirname "$0")/../lib.sh"
need_shared

SPANBRIDGE_CORPUS=$(realpath "$SHARED/corpus") cargo test --locked --test sidecar recordings
