#!/usr/bin/env bash
# The sidecar's known faults stay mended. Those that need an idle machine have tests of their own.
source "$(dirname "$0")/../lib.sh"
need_shared

faults=(
  token_newline forward_proxy forward_genai_revisions redact_nested request_memory
  revision_storm session_logs logs_not_counted large_resource_refused stalled_readers_block_api
  one_signal_blocks_all grpc_forward_dead_connection forward_limit_ratchets set_aside_files_uncounted
  redaction_merges_people erase_misses_waiting_turn erase_leaves_prompt_in_resource max_listed_counts_revisions
  offline_erase_resends late_record_rescans_store changes_misses_erasure
)
# Only root can act as another user.
if [ "$(id -u)" = 0 ] && command -v setpriv >/dev/null; then
  faults+=(root_erase_locks_out)
fi
for fault in "${faults[@]}"; do
  python3 -B "$SHARED/faults/$fault.py" "$SPANBRIDGE"
done
