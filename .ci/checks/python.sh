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
pytest --quiet -p no:cacheprovider --ignore "$root/python/tests/test_hosts.py" "$root/python/tests"

python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || skip "the rest needs Python 3.11, as latticeflow-core does"
install_with_uv "$work/env" --group "$root/pyproject.toml:hosts"
PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 pytest --quiet -p no:cacheprovider "$root/python/tests/test_hosts.py"
"$root/python/recipes/run.sh" "$work"/spanbridge-*.whl

cd "$root"
need_shared "its last step"
for fault in "$SHARED"/faults/python/*.py; do
  # It is timed, so a test stands for it.
  [[ $fault == *export_ignores_ctrl_c.py ]] || python "$fault" >/dev/null || {
    echo "$fault failed"
    exit 1
  }
done
