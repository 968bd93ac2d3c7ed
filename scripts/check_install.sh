#!/usr/bin/env bash
# Builds the sdist and the wheel, and runs the demo in fresh environments outside the checkout:
# one installed from the wheel, and one from the last commit by its git URL.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$root/.venv/bin/python" -m build --outdir "$work/dist" "$root" >"$work/build.log" 2>&1 || {
  cat "$work/build.log"
  exit 1
}
ls "$work/dist"

check() {
  mkdir "$work/$1"
  cd "$work/$1"
  "$root/.venv/bin/uv" venv --quiet --python "$root/.venv/bin/python" env
  "$root/.venv/bin/uv" pip install --quiet --python env/bin/python "$2"
  env/bin/bayes-jmcm demo --out demo >printed.txt
  grep -q -- "-1185.7349" printed.txt
  test -s demo/report.html
  echo "Installed from the $1, and ran the demo."
}

check wheel "$(echo "$work"/dist/*.whl)"
check repository "git+file://$root"
