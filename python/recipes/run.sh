#!/usr/bin/env bash
# The manual's recipes and the Python example run on current releases of the frameworks and evaluators that they name.
wheel=$(realpath "${1:?usage: run.sh WHEEL}") || exit
source "$(dirname "$0")/../../.ci/lib.sh"
need_python
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || skip "latticeflow-core needs Python 3.11"
root=$PWD
example=$root/examples/compare_versions.py

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python3 -m venv "$work/env"
export PATH=$work/env/bin:$PATH PYTHONDONTWRITEBYTECODE=1
install_with_uv "$work/env" --requirement python/recipes/requirements.txt "$wheel"
ruff check --no-cache --quiet "$example"
ruff format --no-cache --check --quiet "$example"

cd "$work"
mypy --strict --no-error-summary "$example"
# deepeval and LangSmith bring pytest plugins, which would load here, where their uploads are not switched off.
PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 pytest --quiet -p no:cacheprovider --basetemp "$work/tests" "$root/python/recipes"
