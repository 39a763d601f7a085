#!/usr/bin/env bash
# Every script in the repository passes eslint and a strict type check; the viewer is formatted.
set -euo pipefail
cd "$(dirname "$0")/../.."

tracked() { git ls-files --cached --others --exclude-standard "$@"; }

# A script's imports are checked against the packages that its folder names.
tracked '*package-lock.json' | while read -r lock; do
  npm ci --silent --ignore-scripts --prefer-offline --prefix "$(dirname "$lock")"
done
tools=tests/browser/node_modules
mapfile -t scripts < <(tracked '*.js' '*.mjs')

$tools/.bin/eslint --max-warnings 0 --config tests/browser/eslint.config.js "${scripts[@]}"
$tools/.bin/tsc --noEmit --allowJs --checkJs --strict --skipLibCheck \
  --target es2023 --module esnext --moduleResolution bundler --typeRoots $tools/@types --types node \
  src/viewer/types.d.ts "${scripts[@]}"
$tools/.bin/prettier --check --print-width 120 'src/viewer/**/*.{js,ts,css}' 'tests/browser/*.js'
