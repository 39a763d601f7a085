#!/usr/bin/env bash
# Each feature builds by itself without warnings, and the processor pulls in no server or command line.
source "$(dirname "$0")/../lib.sh"

for features in "" processor record processor,record read schema otlp prices; do
  cargo clippy --locked --quiet --no-default-features --features "$features" -- -D warnings
done
tree=$(cargo tree --locked --no-default-features --features processor,record --edges normal --prefix none)
if grep -E '^(tonic|hyper|axum|clap|tokio) ' <<<"$tree"; then
  echo "the processor must not depend on the crates above" >&2
  exit 1
fi
RUSTDOCFLAGS="-D warnings" cargo doc --locked --quiet --no-deps --lib
