#!/usr/bin/env bash
# Downloads, other people's files and field reports convert to their facts, and one large document
# needs no more memory than the same spans as lines.
set -euo pipefail
cd "$(dirname "$0")/../.."

shared=${SHARED:-../shared}
binary=${SPANBRIDGE:-target/debug/spanbridge}
"$shared/judge/python" "$shared/judge/cases.py" "$binary" --round-trip --only '^(files|downloads|reports)/'
"$shared/judge/python" "$shared/faults/single_document_memory.py" "$binary"
