#!/usr/bin/env bash
# The Python package: a wheel from this checkout, in a fresh environment outside it, is linted, typed and tested.
source "$(dirname "$0")/../lib.sh"
need_python
root=$PWD

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python3 -m venv "$work/env"
export PATH=$work/env/bin:$PATH PYTHONDONTWRITEBYTECODE=1
pip install --quiet "pip>=25.1"
pip wheel --quiet --no-deps --config-settings build-args="--profile dev" --wheel-dir "$work" .
pip install --quiet --group test "$work"/spanbridge-*-cp310-abi3-*.whl
cargo clippy --locked --quiet --no-deps --package spanbridge-python -- -D warnings
ruff check --no-cache --quiet python
ruff format --no-cache --check --quiet python

cd "$work"
mypy --strict --no-error-summary "$root/python/spanbridge" "$root/python/benchmark.py"
python -m mypy.stubtest --concise spanbridge._core
pytest --quiet -p no:cacheprovider "$root/python/tests"

# What `to_json()` gives loads in LatticeFlow's package, which only the judge's environment has.
python -c 'import spanbridge, sys; [print(t.to_json()) for t in spanbridge.convert(sys.argv[1:])]' \
  "$root"/tests/fixtures/pydantic-ai-*.otlp.jsonl >traces.jsonl
cd "$root"
need_shared "its last step"
"$SHARED/judge/python" -c '
import sys
from latticeflow.core.dtypes import Trace
print(len([Trace.model_validate_json(line) for line in sys.stdin]), "Traces load in LatticeFlow")' <"$work/traces.jsonl"
