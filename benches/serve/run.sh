#!/usr/bin/env bash
# Runs the sidecar's benchmark beside rotel, on 100 MB of the mixed workload.
set -euo pipefail
cd "$(dirname "$0")/../.."

work=$PWD/target/bench-serve
mkdir -p "$work"
[ -d "$work/python" ] || python3 -m pip install --quiet --no-deps --target "$work/python" rotel==0.0.1a15
cargo bench --bench serve -- "$work/python/rotel/rotel-agent"
