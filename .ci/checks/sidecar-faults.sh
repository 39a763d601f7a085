#!/usr/bin/env bash
# The sidecar's known faults stay mended. Those that need an idle machine have tests of their own.
set -euo pipefail
cd "$(dirname "$0")/../.."

for fault in token_newline forward_proxy forward_genai_revisions redact_nested request_memory; do
  python3 -B "${SHARED:-../shared}/faults/$fault.py" "${SPANBRIDGE:-target/debug/spanbridge}"
done
