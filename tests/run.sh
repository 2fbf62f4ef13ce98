#!/usr/bin/env bash
# Set up a virtual environment ($VENV, or .venv), then lint, type-check and test.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
venv="${VENV:-.venv}"
export NIPYPE_NO_ET=1
unset PYTHONDONTWRITEBYTECODE  # the tests start many processes, and pip leaves compiling to them

python3 -m venv "$venv"
source "$venv/bin/activate"
pip install --quiet --no-compile --editable '.[test]'
ruff check .
ruff format --check .
mypy
pytest --numprocesses 2 --dist loadfile "$@"
