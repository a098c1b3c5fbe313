#!/usr/bin/env bash
# Run the quick tests and build the manual with the lowest version of each library that
# pyproject.toml allows. It downloads DOLFINx and takes minutes, so pytest leaves it out:
#
#   GEKP_ROUTE=wheel ./run tests/check_lowest.sh [ARGUMENTS OF PYTEST]
#
# The lowest versions have wheels only up to Python 3.12, so ./run must have found that one.
# To keep the environment for a further run, name a folder for it in LOWEST_ENV.
set -euo pipefail

cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.."
python=$(python3 -c 'import os, sys; print(os.path.realpath(sys.executable))')
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
env=${LOWEST_ENV:-$scratch/env}

"$python" - >"$scratch/lowest.txt" <<'PYTHON'
import re
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for each in project["dependencies"] + extras["cad"] + extras["test"] + extras["docs"]:
    if not each.startswith(project["name"]):
        name, version = re.match(r"(.+?)>=([^,]+)", each).groups()
        print(f"{name}=={version}")
PYTHON

"$python" -m venv "$env"
"$env/bin/pip" install --quiet --prefer-binary --requirement "$scratch/lowest.txt" \
    --editable ".[wheels]"
cat "$scratch/lowest.txt"
export PATH=$env/bin:$PATH XDG_CACHE_HOME=$env/cache
unset PYTHONPATH
mkdocs build --quiet --site-dir "$scratch/site"
python -m pytest "$@"
