#!/usr/bin/env bash
# Run the quick tests on the lowest version of each dependency that setup.cfg declares.
# It sets up a virtual environment of its own ($VENV, or .venv-lowest). Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
venv="${VENV:-.venv-lowest}"
export NIPYPE_NO_ET=1
export PYTHONUTF8=1  # VTK 9.3 resets the locale of a test that writes with it
unset PYTHONDONTWRITEBYTECODE

python3 -m venv "$venv"
source "$venv/bin/activate"
sed -n '/^install_requires/,/^$/s/^ *\(.*\)>=/\1==/p; s/^vtk = \(.*\)>=/\1==/p' setup.cfg >"$venv/lowest.txt"
pip install --quiet --no-compile --constraint "$venv/lowest.txt" --editable '.[test]'
pytest --numprocesses 2 --dist loadfile -m "not slow" "$@"
