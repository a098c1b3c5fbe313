"""Draw a result's field or its mesh, or a grid of mode shapes. No display is needed."""

import math
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.geometry.cells import Array, Indices, boundary_edges, owned
from gekp_fenicsx.output.curves import fit_figure, pull_in_figure
from gekp_fenicsx.output.figures import check_plot_path, label_plainly, save
from gekp_fenicsx.output.results import shapes_of
from gekp_fenicsx.output.subdivision import steps_for, triangles_of, true_points, values_of
from gekp_fenicsx.parallel import on_root
from gekp_fenicsx.plate.results.data import Buckling, Modes, PullIn, Result
from gekp_fenicsx.plate.results.fields import check_field, lattice, principal
from gekp_fenicsx.plate.results.shapes import Shape
from gekp_fenicsx.studies.fitting import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Coarse meshes are subdivided into about this many triangles, to show the polynomials.
_TRIANGLES = 20_000
_MAX_PANELS = 36


class _Drawing(NamedTuple):
    """What rank 0 draws: a panel for each array of values at ``points[cell, point]``."""

    points: Array
    pattern: Indices
    lines: Array
    panels: list[Array]
    captions: list[str]
    label: str


def check_plot_field(field: str, names: list[str]) -> None:
    """Refuse what cannot be drawn of a plate that has these fields."""
    try:
        check_field("deflection" if field == "mesh" else field, names)
    except InputError as error:
        raise InputError(f"{error}; or draw the mesh") from None


def plot(
    path: str | os.PathLike[str],
    result: Result | Shape | Fit,
    *,
    title: str = "",
    field: str | None = None,
) -> None:
    """Draw a field, or that of the first 36 mode shapes. Collective; rank 0 gathers and draws.

    Args:
        path: A ``.png``, ``.jpg``, ``.pdf`` or ``.svg`` file.
        result: What an analysis of `Plate` returned, one mode's shape, or a `Fit`.
        title: Plain text to go above the picture.
        field: What `Shape.field` takes, or ``"mesh"``. Of a moment or a stress the principal
            value of largest size is drawn, and of any other whole field its norm. By default it
            is the deflection; but of a `PullIn` the curve is drawn, and of a `Fit` the data.

    Raises:
        InputError: If the path or the field is of no use.
        OSError: If writing fails.
    """
    path, comm = (
        Path(path),
        result.comm if isinstance(result, Fit) else shapes_of(result)[0].mesh.comm,
    )
    on_root(comm, lambda: check_plot_path(path))
    if isinstance(result, Fit):
        save(comm, path, partial(fit_figure, result), title)
    elif isinstance(result, PullIn) and field is None:
        save(comm, path, partial(pull_in_figure, result.curve, result.snap_through_voltages), title)
    else:
        _plot_field(path, result, title, field or "deflection")


def _plot_field(path: Path, result: Result | Shape, title: str, field: str) -> None:
    shapes = shapes_of(result)
    mesh, first = shapes[0].mesh, shapes[0].approximation
    check_plot_field(field, shapes[0].field_names)
    if len(shapes) > _MAX_PANELS:
        title = f"{title} (the first {_MAX_PANELS} of {len(shapes)} modes)".strip()

    def gathered(values: Array) -> Any:
        parts = mesh.comm.gather(values)
        return parts and np.concatenate(parts)

    steps = steps_for(mesh, 16, _TRIANGLES * first.subdivisions)
    points, hierarchy = lattice(steps), first.coefficients.hierarchy
    edges, drawn = owned(mesh, 1), [] if field == "mesh" else shapes[:_MAX_PANELS]
    edges = np.intersect1d(edges, boundary_edges(mesh)) if drawn else edges
    reduce, label = _scalar(field)
    drawing = _Drawing(
        gathered(true_points(hierarchy, points)),
        triangles_of(points, steps),
        gathered(hierarchy.curves.trace(mesh, edges, np.linspace(0, 1, steps + 1))),
        [gathered(reduce(values_of(shape, field, points))) for shape in drawn],
        _captions(result) if drawn else [],
        label,
    )
    save(mesh.comm, path, lambda: _figure(drawing), title)


def _scalar(field: str) -> tuple[Callable[[Array], Array], str]:
    """How to make one number of a field's components, and what to call that."""
    name = field.replace("_", " ").replace("mises", "Mises stress")
    if field in ("moment", "stress", "membrane_force"):
        return principal, f"largest principal {name}"
    if field in ("slope", "higher_moment"):
        return lambda v: np.sqrt((v * v).sum(axis=tuple(range(2, v.ndim)))), f"size of the {name}"
    return np.asarray, name


def _captions(result: Result | Shape) -> list[str]:
    if isinstance(result, Modes):
        pairs = enumerate(zip(result.angular_frequencies, result.frequencies, strict=True), 1)
        return [f"mode {k}: ω = {w:.5g}\nf = {f:.5g} cycles" for k, (w, f) in pairs]
    if isinstance(result, Buckling):
        return [f"mode {k}: load factor {f:.5g}" for k, f in enumerate(result.load_factors, 1)]
    return []


def _colours(panels: list[Array], *, are_modes: bool) -> dict[str, Any]:
    low, high = min(v.min() for v in panels), max(v.max() for v in panels)
    peak = max(-low, high) or 1.0
    if are_modes or min(-low, high) > 0.05 * peak or low == high == 0:
        return {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
    return {"cmap": "viridis" if high > -low else "viridis_r", "vmin": low, "vmax": high}


def _figure(drawing: _Drawing) -> "Figure":
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure
    from matplotlib.tri import Triangulation

    points, pattern, lines, panels, captions, label = drawing
    count, (width, height) = max(len(panels), 1), np.ptp(points, axis=(0, 1))
    aspect = float(np.clip(height / width, 0.2, 3))
    columns = min(count, math.ceil(math.sqrt(count * aspect)))
    rows = math.ceil(count / columns)
    inches = (2.8 if count > 1 else 4.6) / math.sqrt(aspect)
    size = columns * (inches + 0.4) + 1.2, rows * (inches * aspect + 0.7) + 0.4
    figure = Figure(figsize=size, layout="compressed")
    for k in range(count):
        # Grey sets holes apart from the white of zero.
        axes = figure.add_subplot(rows, columns, k + 1, aspect="equal")
        axes.set_facecolor("0.85" if panels else "white")
        thickness = 0.7 if panels else 0.3
        axes.add_collection(LineCollection(list(lines), colors="black", linewidths=thickness))
        axes.set_xlabel("x" * (k + columns >= count))
        axes.set_ylabel("y" * (k % columns == 0))
        axes.set_title(captions[k] if captions else "", fontsize="medium")
        axes.locator_params(nbins=4 if count > 1 else 6)
        label_plainly(axes.xaxis, axes.yaxis)
        axes.margins(0.02)
    if not panels:
        return figure

    triangles = pattern + points.shape[1] * np.arange(len(points))[:, None, None]
    x, y = points.reshape(-1, 2).T
    triangulation = Triangulation(x, y, triangles.reshape(-1, 3))
    are_modes = bool(captions) and label == "deflection"
    colours = _colours(panels, are_modes=are_modes)
    for axes, values in zip(figure.axes, panels, strict=True):
        shading = axes.tripcolor(
            triangulation, values.ravel(), shading="gouraud", rasterized=True, **colours
        )
    label += ", scaled to 1" * are_modes
    bar = figure.colorbar(shading, ax=figure.axes, label=label, aspect=20 * math.sqrt(rows))
    label_plainly(bar.ax.yaxis)
    return figure
