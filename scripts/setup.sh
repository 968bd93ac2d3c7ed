#!/usr/bin/env bash
# Makes .venv, with the package and its development tools. Set PYTHON to choose the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."

suitable() { "$1" -c 'import sys, venv; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

if ! suitable .venv/bin/python; then
  found=
  for candidate in ${PYTHON:-python3.12 python3.13 python3 python python3.14 "$HOME"/.pyenv/versions/3.1[2-9]*/bin/python}; do
    if suitable "$candidate"; then found=$candidate; break; fi
  done
  if [ -z "$found" ] && [ -z "${PYTHON:-}" ] && command -v uv >/dev/null; then
    found=$(uv python find '>=3.12' 2>/dev/null || true)
  fi
  if [ -z "$found" ]; then
    echo "bayes_jmcm needs Python 3.12 or later, and none was found." >&2
    echo "Install one, or name yours: make PYTHON=/path/to/python3.12 ..." >&2
    exit 1
  fi
  "$found" -m venv --clear .venv || {
    rm -rf .venv
    echo "Could not make .venv. On Debian or Ubuntu, install the package python3-venv." >&2
    exit 1
  }
fi

echo "Installing into .venv, which takes a few minutes the first time." >&2
.venv/bin/python -m pip install --quiet --upgrade 'pip>=25.1'
.venv/bin/python -m pip install --quiet --editable '.[dask,spss]' --group dev
touch .venv/ready
