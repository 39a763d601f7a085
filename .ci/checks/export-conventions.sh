#!/usr/bin/env bash
# Exported spans follow the GenAI conventions, and say everything without their spanbridge.* attributes.
source "$(dirname "$0")/../lib.sh"
need_shared

"$SHARED/judge/python" tests/export/check_corpus.py "$SPANBRIDGE" "$SHARED"
