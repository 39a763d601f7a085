#!/usr/bin/env bash
# The examples of the processor and the recording API run, and give the conversation they describe.
source "$(dirname "$0")/../lib.sh"

expect() {
  grep -qF -- "$1" <<<"$2" || { printf 'expected "%s" in:\n%s\n' "$1" "$2" >&2; exit 1; }
}

expect "Lima." "$(cargo run -q --locked --example processor | "$SPANBRIDGE" show -)"
expect "assistant: Lima." "$(cargo run -q --locked --example tracing)"
agents=$(cargo run -q --locked --example agents | "$SPANBRIDGE" show -)
for line in "guardrail on_topic" "to billing" "Your refund of"; do
  expect "$line" "$agents"
done
