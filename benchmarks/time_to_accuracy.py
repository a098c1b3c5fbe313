"""The time to an error of 1e-4 in the centre deflection, beside a C0 interior penalty method.

    python benchmarks/time_to_accuracy.py

The plate is the doubly clamped unit square, on one rank, with a warm JIT cache. A method with a
fixed mesh is charged for the first mesh of its sequence from which on it stays within the
target, as if the answer were known: errors change sign, so one lucky mesh does not count.
Each penalty is a small multiple of the least that is stable, and the best of them counts.
"""

import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from interior_penalty import centre_deflection

import gekp_fenicsx as gekp

TARGET = 1e-4
CENTRE = [(0.5, 0.5)]
PENALTIES = {3: (7, 10, 20), 4: (18, 25, 50)}
#: A sequence ends after the first mesh that takes longer than this many seconds.
PATIENCE = 15
SIZES = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)

Load = Callable[[Any, Any], Any]


def uniform(x: Any, iota: Any) -> Any:
    """The unit pressure."""
    return 1.0


def smooth(x: Any, iota: Any) -> Any:
    """The load of w = sin³(πx) sin³(πy), which has no boundary layer."""
    w = (ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])) ** 3
    for _ in range(2):
        w = ufl.div(ufl.grad(w))
    return w - iota**2 * ufl.div(ufl.grad(w))


#: The uniform load's values are Ritz solutions; see tests/reference_values.py.
PROBLEMS = [(uniform, 0.01, 1.16546083e-3), (uniform, 0.05, 8.03434e-4)]
PROBLEMS += [(smooth, 0.01, 1.0), (smooth, 0.05, 1.0)]


def ours(n: int, iota: float, load: Load, tolerance: float | None = None) -> float:
    """The centre deflection on ``square:n``, or from there to a tolerance."""
    plate = gekp.Plate(gekp.read_mesh(f"square:{n}", MPI.COMM_SELF), iota=iota)
    pressure = load(ufl.SpatialCoordinate(plate.mesh), iota)
    return plate.solve(pressure, probes=CENTRE, tolerance=tolerance).deflection_at(CENTRE)[0]


def extrapolated(n: int, iota: float, load: Load) -> float:
    """Richardson's extrapolation by hand, from two uniform meshes."""
    return (4 * ours(2 * n, iota, load) - ours(n, iota, load)) / 3


def timed(solve: Callable[[], float], exact: float) -> tuple[float, float]:
    """The seconds, and the size of the relative error."""
    start = time.perf_counter()
    error = abs(solve() / exact - 1)
    return time.perf_counter() - start, error


def first_to_stay(solve: Callable[[int], float], exact: float) -> tuple[float, float, int]:
    """Seconds, error and n of the first of two meshes within the target; else of the best one."""
    solve(4)
    runs: list[tuple[float, float, int]] = []
    for n in SIZES:
        runs.append((*timed(partial(solve, n), exact), n))
        if len(runs) > 1 and runs[-2][1] <= TARGET and runs[-1][1] <= TARGET:
            return runs[-2]
        if runs[-1][0] > PATIENCE:
            break
    return runs[-1] if runs[-1][1] <= TARGET else (np.inf, *_least_of_later(runs))


def _least_of_later(runs: list[tuple[float, float, int]]) -> tuple[float, int]:
    """The best error that the next mesh confirms."""
    return min((max(this[1], after[1]), this[2]) for this, after in pairwise(runs))


def main() -> None:
    """Print a table for each problem."""
    for load, iota, exact in PROBLEMS:
        ours(4, iota, load, 0.1)
        rows = {"tolerance=1e-4": (*timed(partial(ours, 4, iota, load, TARGET), exact), 4)}
        by_hand = partial(extrapolated, iota=iota, load=load)
        rows["extrapolated by hand"] = first_to_stay(by_hand, exact)
        for degree, penalties in PENALTIES.items():
            solve = partial(centre_deflection, degree=degree, iota=iota, load=load)
            runs = {p: first_to_stay(partial(solve, penalty=p), exact) for p in penalties}
            best = min(runs, key=runs.__getitem__)
            rows[f"degree {degree}, penalty {best}"] = runs[best]
        print(f"\n{f'{load.__name__} load, ι = {iota:g}':26}    n    error  seconds  / tolerance's")
        for name, (seconds, error, n) in rows.items():
            cost = f"{seconds:9.2f}{seconds / rows['tolerance=1e-4'][0]:9.2f}"
            print(
                f"{name:26}{n:5}{error:9.1e}{cost if seconds < np.inf else '  not reached'}",
                flush=True,
            )


if __name__ == "__main__":
    main()
