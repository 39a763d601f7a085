#!/usr/bin/env bash
# Every script in the repository passes eslint and a strict type check; the viewer is formatted.
source "$(dirname "$0")/../lib.sh"
need_node

tracked() { git ls-files --cached --others --exclude-standard "$@"; }
mapfile -t scripts < <(tracked '*.js' '*.mjs')
mapfile -t packages < <(tracked '*package.json')

# Imports are checked against each folder's own packages, which are installed beside a copy.
work=target/ci/javascript
mkdir -p $work
rm -rf $work/src
tracked '*.js' '*.mjs' '*.ts' '*.css' '*package*.json' | xargs cp --parents -t $work
cd $work
for package in "${packages[@]}"; do
  npm install --silent --no-audit --ignore-scripts --prefer-offline --prefix "$(dirname "$package")"
done

tools=tests/browser/node_modules
$tools/.bin/eslint --max-warnings 0 --config tests/browser/eslint.config.js "${scripts[@]}"
$tools/.bin/tsc --noEmit --allowJs --checkJs --strict --skipLibCheck \
  --target es2024 --module esnext --moduleResolution bundler --typeRoots $tools/@types --types node \
  src/viewer/types.d.ts "${scripts[@]}"
$tools/.bin/prettier --check --print-width 120 'src/viewer/**/*.{js,ts,css}' 'tests/browser/*.js'
