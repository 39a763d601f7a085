#!/usr/bin/env bash
# The viewer, served by the real binary, in headless Chromium.
source "$(dirname "$0")/../lib.sh"
need_node

if [[ -z ${CHROMIUM:-} ]] && ! command -v chromium >/dev/null; then
  install_packages chromium
fi
export CHROMIUM=${CHROMIUM:-$(command -v chromium)}

npm ci --silent --ignore-scripts --prefer-offline --prefix tests/browser
node --test --test-concurrency=1 tests/browser/*.test.js
