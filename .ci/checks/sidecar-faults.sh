#!/usr/bin/env bash
# The sidecar's known faults stay mended. Those that need an idle machine have tests of their own.
source "$(dirname "$0")/../lib.sh"
need_shared

for fault in token_newline forward_proxy forward_genai_revisions redact_nested request_memory; do
  python3 -B "$SHARED/faults/$fault.py" "$SPANBRIDGE"
done
