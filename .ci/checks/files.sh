#!/usr/bin/env bash
# Downloads, other people's files and field reports convert to their facts, and one large document
# needs no more memory than the same spans as lines.
source "$(dirname "$0")/../lib.sh"
need_shared

"$SHARED/judge/python" "$SHARED/judge/cases.py" "$SPANBRIDGE" --round-trip --only '^(files|downloads|reports)/'
"$SHARED/judge/python" "$SHARED/faults/single_document_memory.py" "$SPANBRIDGE"
