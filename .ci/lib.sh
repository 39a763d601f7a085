# shellcheck shell=bash
# What every check starts with: strict mode, the top of the repository, and the ways to be skipped.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# The binary under test.
export SPANBRIDGE=${SPANBRIDGE:-$PWD/target/debug/spanbridge}
# The reference recordings and their judge, which are too large for the repository.
export SHARED=${SHARED:-../shared}

# Ends the check as a pass, and says why it did not run to its end.
skip() {
  echo "skipped $(basename "$0" .sh): $1" | tee -a "${SKIPPED:-/dev/null}"
  exit 0
}

need_shared() {
  [ -d "$SHARED/judge" ] || skip "${1:-it} needs the reference recordings in $SHARED"
}

# Installs Debian packages. Only CI's machine is ours to change, so elsewhere the check is skipped.
install_packages() {
  [ -n "${CI:-}" ] || skip "it needs these system packages: $*"
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

need_python() {
  python3 -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv
}

# Installs into the environment at $1. pip's own resolver is too slow for a large set of packages.
install_with_uv() {
  "$1/bin/pip" install --quiet "uv>=0.13"
  UV_HTTP_TIMEOUT=180 "$1/bin/uv" pip install --quiet --system-certs --python "$@"
}

need_node() {
  command -v npm >/dev/null || install_packages nodejs npm
}
