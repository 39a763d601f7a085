#!/usr/bin/env bash
# Real recordings and other people's files convert to what really happened, and survive a round trip.
set -euo pipefail
cd "$(dirname "$0")/../.."

shared=${SHARED:-../shared}
binary=${SPANBRIDGE:-target/debug/spanbridge}
"$shared/judge/run" "$binary" --round-trip
"$shared/judge/python" "$shared/judge/public.py" "$binary"
