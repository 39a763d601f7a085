#!/usr/bin/env bash
# The real Python and Node.js OpenTelemetry exporters send to the sidecar, and grpcio reads from it.
source "$(dirname "$0")/../lib.sh"
need_python
need_node

work=target/ci/interop
mkdir -p $work
if ! cmp -s tests/interop/requirements.txt $work/requirements.txt; then
  python3 -m venv $work/venv
  $work/venv/bin/pip install --quiet -r tests/interop/requirements.txt
  cp tests/interop/requirements.txt $work
fi
if ! cmp -s tests/interop/package.json $work/installed.json; then
  cp tests/interop/package.json $work
  npm install --prefix $work --silent --no-audit --no-fund --ignore-scripts
  cp tests/interop/package.json $work/installed.json
fi
cp tests/interop/send.mjs $work
$work/venv/bin/python -m grpc_tools.protoc -I proto --python_out $work spanbridge/v1/traces.proto
PYTHONPATH=$work $work/venv/bin/python -B tests/interop/check.py "$SPANBRIDGE" $work/send.mjs
