#!/usr/bin/env bash
# Real recordings and other people's files convert to what really happened, and survive a round trip.
source "$(dirname "$0")/../lib.sh"
need_shared

"$SHARED/judge/run" "$SPANBRIDGE" --round-trip
"$SHARED/judge/python" "$SHARED/judge/public.py" "$SPANBRIDGE"
"$SHARED/judge/python" "$SHARED/judge/cases.py" "$SPANBRIDGE" --round-trip --only '^patterns/'
for fault in ensemble_merged user_message_dropped keyword_guesses group_disagrees subagent_cliff group_tags_quadratic; do
  python3 -B "$SHARED/faults/$fault.py" "$SPANBRIDGE"
done
