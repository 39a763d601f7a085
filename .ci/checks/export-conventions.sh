#!/usr/bin/env bash
# Exported spans follow the GenAI conventions, and say everything without their spanbridge.* attributes.
set -euo pipefail
cd "$(dirname "$0")/../.."

shared=${SHARED:-../shared}
"$shared/judge/python" tests/export/check_corpus.py "${SPANBRIDGE:-target/debug/spanbridge}" "$shared"
