"""The study of errors against the mesh size that demo_paper.py and demo_smooth.py share."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_unit_square
from matplotlib.figure import Figure

import gekp_fenicsx as gekp

#: For each ι, the named errors on each mesh
Errors = Mapping[float, Sequence[Mapping[str, float]]]


def run_study(
    title: str,
    picture: str,
    iotas: Sequence[float],
    errors_of: Callable[[gekp.Plate, float], Mapping[str, float]],
) -> None:
    """Measure each ι on finer and finer doubly clamped squares with ν = 0, and report."""
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("--quick", action="store_true", help="stop at h = 1/32")
    sizes = [16, 32] if parser.parse_args().quick else [16, 32, 64, 128, 256]

    comm, errors = MPI.COMM_WORLD, defaultdict(list)
    for n in sizes:
        plate = gekp.Plate(create_unit_square(comm, n, n), iota=0, poisson=0)
        for iota in iotas:
            if comm.rank == 0:
                print(f"solving h = 1/{n}, ι = {iota:g}", flush=True)
            errors[iota].append(errors_of(plate, iota))
    if comm.rank == 0:
        print_errors(sizes, errors)
        draw_errors(picture, sizes, errors)


def print_errors(sizes: Sequence[int], errors: Errors) -> None:
    """Print a table for each ι, with the rate of convergence after each error."""
    for iota, by_mesh in errors.items():
        heading = "".join(f"{f'h = 1/{n}':19}" for n in sizes)
        print(f"\n{f'ι = {iota:g}':13}{heading}".rstrip())
        for name in by_mesh[0]:
            values = np.array([row[name] for row in by_mesh])
            rates = ["", *(f"({r:.2f})" for r in -np.diff(np.log(values)) / np.diff(np.log(sizes)))]
            cells = (f"{value:.4e} {rate:8}" for value, rate in zip(values, rates, strict=True))
            print(f"{name:13}{''.join(cells)}".rstrip())


def draw_errors(path: str, sizes: Sequence[int], errors: Errors) -> None:
    """Draw a log–log panel for each ι."""
    figure = Figure(figsize=(4 * len(errors), 5.5), layout="constrained")
    h = 1 / np.array(sizes)
    panels = figure.subplots(1, len(errors), sharey=True)
    colours: dict[str, str] = {}
    for axes, (iota, by_mesh) in zip(panels, errors.items(), strict=True):
        for name in by_mesh[0]:
            style = colours.setdefault(name, f"C{len(colours)}") + ("s--" if "z" in name else "o-")
            # Some curves coincide, so neighbours get markers of different sizes.
            size = 5 if list(colours).index(name) % 2 else 9
            values = [row[name] for row in by_mesh]
            axes.loglog(h, values, style, label=name, fillstyle="none", markersize=size)
        axes.set_xticks(h, [f"1/{n}" for n in sizes])
        axes.set_xticks([], minor=True)
        axes.set(title=f"ι = {iota:g}", xlabel="h")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("error")
    lines = {line.get_label(): line for axes in panels for line in axes.lines}
    figure.legend(handles=list(lines.values()), loc="outside right center")
    figure.savefig(path, dpi=110)
