"""One device in a process of its own, printed as JSON; `devices.py` runs these."""

import argparse
import importlib
import json
import logging
import sys
import warnings
from pathlib import Path
from typing import Any

from cases import COMM, clock, peak_bytes

import gekp_fenicsx as gekp

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from known_devices import DEVICES
from random_devices import random_device

#: The libraries that the package loads when it first needs them
LATE_IMPORTS = [
    "gekp_fenicsx.outlines.meshing",
    "scipy.optimize",
    "scipy.special",
    "slepc4py.SLEPc",
]


def disc(tolerance: float, support: str) -> tuple[gekp.Solution, Any]:
    """A disc with D = 1 and a thickness of 1, whose centre deflects by about 20."""
    data = {"iota": 0, "thickness": 1, "large_deflection": True, "element": "argyris"}
    plate = gekp.Plate(gekp.Outline.circle(1), supports=support, **data)
    solution = plate.solve(3.18e5, probes=[(0, 0)], tolerance=tolerance)
    return solution, solution.deflection_at([(0, 0)])


def data_of(result: Any) -> Any:
    """The plate on the last mesh of a run."""
    shape = result.shapes[0] if isinstance(result, gekp.Modes) else result
    return shape.approximation.coefficients


def foreseen(result: Any, is_nonlinear: bool) -> float:
    """The bytes that a run allows for its last mesh; 0 in a checkout that foresees none."""
    try:
        from gekp_fenicsx.plate.schemes.high_order.sizes import bytes_per_cell
    except ImportError:
        return 0.0
    data = data_of(result)
    return result.cells * bytes_per_cell(data.model, data.degree, data.plane_degree, is_nonlinear)


def main() -> None:
    """Run the case that the arguments name."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", choices=[*DEVICES, "disc", "random"])
    parser.add_argument("tolerance", type=float)
    parser.add_argument("--size", type=int, nargs=2, default=[], help="columns and rows of holes")
    parser.add_argument("--support", default="clamped", help="that of the disc")
    parser.add_argument("--seed", type=int, default=0, help="that of a random device")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    for name in LATE_IMPORTS:
        importlib.import_module(name)

    before, start = peak_bytes(), clock()
    if options.device == "disc":
        result, values = disc(options.tolerance, options.support)
    elif options.device == "random":
        result, values = random_device(options.seed).run(options.tolerance)
    else:
        result, values = DEVICES[options.device].run(options.tolerance, *options.size)
    figures = {"seconds": clock() - start, "bytes": peak_bytes(), "bytes_before": before}
    figures |= {"values": list(values), "dofs": result.dofs, "estimate": result.estimated_error}
    is_nonlinear = options.device == "disc" or isinstance(result, gekp.PullIn)
    figures |= {"reached": result.reached_tolerance, "foreseen": foreseen(result, is_nonlinear)}
    # By Euler's formula, a plate in one piece has 1 − V + E − F holes.
    vertices, edges, cells = (
        data_of(result).mesh.topology.index_map(dim).size_global for dim in range(3)
    )
    if COMM.rank == 0:
        print(json.dumps(figures | {"holes": 1 - vertices + edges - cells}))


if __name__ == "__main__":
    main()
