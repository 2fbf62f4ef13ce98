#!/usr/bin/env bash
# Set up a virtual environment ($VENV, or .venv), then lint, type-check and test.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
venv="${VENV:-.venv}"
export NIPYPE_NO_ET=1

python3 -m venv "$venv"
source "$venv/bin/activate"
pip install --quiet --editable '.[test]'
ruff check .
ruff format --check .
mypy
pytest "$@"
