"""Seeded random plates, each against a run with a far tighter tolerance.

    python benchmarks/random_tolerances.py [--cases jumps|polygons] [--seeds FIRST END]
        [--element hu-zhang] [--against hu-zhang|one-rank]

The jumps are plates with a field that jumps at a patch: each field in turn, under any analysis.
Their reference is on a mesh that follows the patch, so that it shares no error of quadrature. The
polygons have holes, mixed supports and loads, and any length scale.

The other references are the paper's method at 1e-3, and under mpirun the same run on one rank.
The exit status is 1 if a tolerance is claimed and the difference is beyond it.
"""

import argparse
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
from tolerances import say

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from random_analyses import random_analysis
from random_plates import random_plate

CASES = {"jumps": random_analysis, "polygons": random_plate}
#: The most DOFs of a run, which keeps the slowest cases to a minute or so
MOST_DOFS = 150_000
#: How to make each reference, and the relative error that it may have itself
REFERENCES = {
    "tighter": (lambda case, _: case.reference(max_dofs=MOST_DOFS), 0.0),
    "hu-zhang": (lambda case, _: case.run(1e-3, "hu-zhang", max_dofs=2 * MOST_DOFS), 1.0),
    "one-rank": (lambda case, element: case.run(case.tolerance, element, MPI.COMM_SELF), 0.0),
}


def main() -> int:
    """Print a line for each plate, and the totals."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", choices=CASES, default="jumps")
    parser.add_argument("--element", choices=["argyris", "hu-zhang"], default="argyris")
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 200])
    parser.add_argument("--against", choices=REFERENCES, default="tighter")
    options, rows = parser.parse_args(), []
    reference, allowance = REFERENCES[options.against]
    warnings.simplefilter("ignore")
    say("seed tolerance      DOFs steps seconds  estimate difference | the same of the reference")
    for seed in range(*options.seeds):
        plate = CASES[options.cases](seed)
        result, values, _ = plate.run(plate.tolerance, options.element, max_dofs=MOST_DOFS)
        better, exact, scales = reference(plate, options.element)
        error = np.max(np.abs(values - exact) / scales)
        # A reference that fell short can expose only what is beyond its own error.
        limit = (
            plate.tolerance + max(allowance, not better.reached_tolerance) * better.estimated_error
        )
        is_false = result.reached_tolerance and error > limit
        rows.append([result.reached_tolerance, better.reached_tolerance, is_false, error / limit])
        rows[-1] += [result.estimated_error / max(error, 1e-16), result.seconds["total"]]
        say(
            f"{seed:4}{plate.tolerance:10.0e}{result.dofs:10,}{len(result.steps):6}"
            f"{result.seconds['total']:8.2f}{result.estimated_error:10.1e}{error:11.1e} |"
            f"{better.seconds['total']:8.2f}{better.estimated_error:10.1e}"
            + f"  {plate.title}"
            + "  FALSE CLAIM" * int(is_false)
            + "  not reached" * (not result.reached_tolerance)
            + "  reference not reached" * (not better.reached_tolerance)
        )
    reached, sound, false, shares, ratios, seconds = np.transpose(rows)
    say(
        f"{reached.sum():.0f} of {len(rows)} reached, and {sound.sum():.0f} references; "
        f"{false.sum():.0f} false claims; largest difference/tolerance "
        f"{(shares * reached).max():.2g}; estimate/difference: least {ratios.min():.2f}, median "
        f"{np.median(ratios):.1f}; median time {np.median(seconds):.2f} s"
    )
    return int(false.any())


if __name__ == "__main__":
    sys.exit(main())
