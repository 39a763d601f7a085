#!/usr/bin/env bash
# Runs the sidecar's benchmark beside rotel, on 100 MB of the mixed workload.
set -euo pipefail
cd "$(dirname "$0")/../.."

shared=${SHARED:-../shared}
work=$PWD/target/bench-serve
mkdir -p "$work"
[ -e "$work/mixed.pb" ] || "$shared/judge/python" "$shared/bench/make_load.py" mixed "$work/mixed" 100
[ -d "$work/python" ] || python3 -m pip install --quiet --no-deps --target "$work/python" rotel==0.0.1a15
cargo bench --bench serve -- "$work/mixed.pb" "$work/python/rotel/rotel-agent"
