#!/usr/bin/env bash
# Install the last commit outside the checkout, from a wheel and from a git URL, and solve plates on
# two ranks with each. It downloads DOLFINx, by one of ./run's routes, so pytest leaves it out:
#
#   tests/check_install.sh conda
#   tests/check_install.sh wheel
set -euo pipefail

export GEKP_ROUTE=${1:?name the route: conda or wheel}
root=$(git -C "$(dirname -- "${BASH_SOURCE[0]}")" rev-parse --show-toplevel)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
unset PYTHONPATH

# A clone's ./run builds the environment, and the package in it is then replaced.
git clone --quiet "$root" source
run() { "$folder/source/run" "$@"; }
run python -m pip wheel --quiet --no-deps ./source
ln -s source/demos demos

check() {
    echo "installing $1 by the route $GEKP_ROUTE"
    run python -m pip uninstall --quiet --yes gekp-fenicsx
    run python -m pip install --quiet "$1"
    run timeout 300 mpirun -n 2 gekp solve square:16 --iota 0 --element argyris --json >summary.json
    # The classical clamped square's centre deflection is 1.26532e-3.
    run python -c '
import json, gekp_fenicsx
assert "site-packages" in gekp_fenicsx.__file__, gekp_fenicsx.__file__
deflection = json.load(open("summary.json"))["max_deflection"]
assert abs(deflection / 1.26532e-3 - 1) < 1e-5, deflection'
    # The README's commands: the paper's method on two ranks, and a drawing to a tolerance
    grep -E '^./run (mpirun|gekp)' source/README.md | while read -ra words; do
        run timeout 300 "${words[@]:1}" </dev/null >/dev/null
    done
    rm plate.xdmf plate.h5 plate.png
}

extras=cad
[[ $GEKP_ROUTE != wheel ]] || extras=wheels,cad
check "$(echo ./gekp_fenicsx-*.whl)[$extras]"
# pip 23 refuses a URL without a host.
check "gekp-fenicsx[$extras] @ git+file://localhost$root"
echo "both installations solve"
