#!/usr/bin/env bash
# The viewer, served by the real binary, in headless Chromium.
set -euo pipefail
cd "$(dirname "$0")/../.."

if [[ -z ${CHROMIUM:-} ]] && ! command -v chromium >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium >/dev/null
fi
export CHROMIUM=${CHROMIUM:-$(command -v chromium)}
export SPANBRIDGE=${SPANBRIDGE:-$PWD/target/debug/spanbridge}

npm ci --silent --ignore-scripts --prefer-offline --prefix tests/browser
node --test --test-concurrency=1 tests/browser/*.test.js
