"""The true error beside the estimate, for every plate with a known answer.

    python benchmarks/tolerances.py [--tolerances 1e-2 1e-3] [--only REGEX] [--closed-forms]

A case is left out at a tolerance that its known digits cannot judge. The exit status is 1 if a
true error is beyond its tolerance, or a tolerance is not reached.
"""

import argparse
import re
import sys

from mpi4py import MPI

import numpy as np
from reference_cases import Case, closed_forms, reference_cases

#: The tolerance must be this many times the uncertainty of a known value.
MARGIN = 2


def say(text: str) -> None:
    """Print on one rank."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def measure(case: Case, tolerance: float) -> tuple[float, float, bool]:
    """The true error, the estimate, and whether the tolerance was met."""
    result, values = case.run(tolerance)
    error = float(np.abs(values[-len(case.exact) :] / case.exact - 1).max())
    is_met = result.reached_tolerance and error <= tolerance
    say(
        f"{case.name:52}{result.dofs:10,}{result.seconds['total']:8.1f}"
        f"{error:10.1e}{result.estimated_error:10.1e}{'' if is_met else '  MISSED'}"
    )
    return error, result.estimated_error, is_met


def main() -> int:
    """Print a table for each tolerance."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tolerances", type=float, nargs="+", default=[1e-2, 1e-3, 1e-4])
    parser.add_argument("--only", default="", help="a pattern that the cases' names must hold")
    parser.add_argument("--closed-forms", action="store_true", help="run those cases instead")
    options, missed = parser.parse_args(), 0
    cases = list(closed_forms() if options.closed_forms else reference_cases())
    for tolerance in options.tolerances:
        say(f"\n{f'tolerance {tolerance:g}':52}{'DOFs':>10}{'seconds':>8}{'error':>10}  estimate")
        rows = [
            measure(case, tolerance)
            for case in cases
            if re.search(options.only, case.name) and MARGIN * np.max(case.digits) <= tolerance
        ]
        if rows:
            errors, estimates, met = np.transpose(rows)
            low, median, high = np.quantile(estimates / errors, [0, 0.5, 1])
            missed += len(rows) - int(met.sum())
            say(
                f"{met.sum():.0f} of {len(rows)} met; largest error/tolerance "
                f"{errors.max() / tolerance:.2f}; estimate/error: least {low:.2f}, "
                f"median {median:.1f}, most {high:.0f}"
            )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
