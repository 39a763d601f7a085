#!/usr/bin/env bash
# The manual's recipes and the Python example run on current releases of the frameworks and evaluators that they name.
# Usage: python-recipes.sh WHEEL
wheel=${1:+$(realpath "$1")}
source "$(dirname "$0")/../lib.sh"
# .ci/run starts every check with no argument, and this one needs the wheel that python.sh builds.
if [ -z "$wheel" ]; then
  echo "python.sh runs this check; to run it alone, give it the path of a wheel"
  exit 0
fi
need_python
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || skip "latticeflow-core needs Python 3.11"
root=$PWD
example=$root/examples/compare_versions.py

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python3 -m venv "$work/env"
export PATH=$work/env/bin:$PATH PYTHONDONTWRITEBYTECODE=1
# pip's own resolver is too slow for this many packages.
pip install --quiet uv
uv pip install --quiet --python "$work/env" --requirement python/recipes/requirements.txt "$wheel"
ruff check --no-cache --quiet "$example"
ruff format --no-cache --check --quiet "$example"

cd "$work"
mypy --strict --no-error-summary "$example"
# deepeval and LangSmith bring pytest plugins, which would load here, where their uploads are not switched off.
PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 pytest --quiet -p no:cacheprovider --basetemp "$work/tests" "$root/python/recipes"
