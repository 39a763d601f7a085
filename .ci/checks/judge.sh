#!/usr/bin/env bash
# Real recordings and other people's files convert to what really happened, and survive a round trip.
set -euo pipefail
cd "$(dirname "$0")/../.."

shared=${SHARED:-../shared}
binary=${SPANBRIDGE:-target/debug/spanbridge}
"$shared/judge/run" "$binary" --round-trip
"$shared/judge/python" "$shared/judge/public.py" "$binary"
"$shared/judge/python" "$shared/judge/cases.py" "$binary" --round-trip --only '^patterns/'
for fault in ensemble_merged user_message_dropped keyword_guesses group_disagrees subagent_cliff group_tags_quadratic; do
  python3 -B "$shared/faults/$fault.py" "$binary"
done
