#!/usr/bin/env bash
# Real recordings and other people's files convert to what really happened, and survive a round trip.
source "$(dirname "$0")/../lib.sh"
need_shared

"$SHARED/judge/run" "$SPANBRIDGE" --round-trip
"$SHARED/judge/python" "$SHARED/judge/public.py" "$SPANBRIDGE"
"$SHARED/judge/python" "$SHARED/judge/cases.py" "$SPANBRIDGE" --round-trip --only '^(patterns|apps|shapes)/'
# The file left out expects a promotional price, which ended on the day before its call.
"$SHARED/judge/python" "$SHARED/judge/cases.py" "$SPANBRIDGE" --round-trip --only '^usage/(?!openai-cache-write)'
"$SHARED/judge/python" "$SHARED/judge/stated.py" "$SPANBRIDGE"
"$SHARED/judge/python" "$SHARED/judge/conditions.py" "$SPANBRIDGE"
faults=(
  ensemble_merged user_message_dropped keyword_guesses group_disagrees subagent_cliff group_tags_quadratic
  label_swallows_question model_tag_merges_calls slow_step_splits_turn pool_straggler_is_main
  foreign_tags_cut_question main_ignored export_without_scope
  recent_models_unpriced export_new_conventions export_forgets_mapping unrecorded_result_empty
)
for fault in "${faults[@]}"; do
  python3 -B "$SHARED/faults/$fault.py" "$SPANBRIDGE"
done
