"""Draw the curve of a sweep, the way to pull-in, and a fit beside its data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gekp_fenicsx.geometry.cells import Array, Indices
from gekp_fenicsx.output.figures import label_plainly
from gekp_fenicsx.studies.fitting import Fit
from gekp_fenicsx.studies.measurements import Measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 12


def _figure(columns: int = 1, height: float = 4.2) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(1 + 5.4 * columns, height), layout="constrained")


def _finish(axes: "Axes", x: str, y: str) -> None:
    axes.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "))
    axes.grid(alpha=0.3)
    axes.locator_params(axis="x", nbins=6)
    label_plainly(axes.xaxis, axes.yaxis)
    if 1 < len(axes.get_legend_handles_labels()[0]) <= _MOST_LABELS:
        axes.legend(fontsize="small")


def sweep_figure(x: str, y: str, curves: Mapping[str, Sequence[tuple[float, float]]]) -> "Figure":
    """Labelled curves of points (x, y); a y that is NaN leaves a gap."""
    figure = _figure()
    axes = figure.subplots()
    for label, points in curves.items():
        axes.plot(*np.transpose(sorted(points)), "o-", markersize=4, label=label)
    _finish(axes, x, y)
    return figure


def pull_in_figure(curve: Array, snap_through_voltages: Array) -> "Figure":
    """The largest deflection against the voltage, from such rows, with each jump dashed."""
    figure, (voltages, deflections) = _figure(), curve.T
    axes = figure.subplots()
    landings = np.searchsorted(voltages, snap_through_voltages, side="right") - 1
    for branch in np.split(curve, landings):
        axes.plot(*_smoothed(branch).T, "C0-")
    axes.plot(voltages, deflections, "C0o", markersize=4, label="stable states")
    for landing in landings:
        label = f"snap-through at {voltages[landing]:.6g}"
        axes.plot(*curve[landing - 1 : landing + 1].T, "C1--", label=label)
    axes.plot(*curve[-1], "C3s", label=f"pull-in at {voltages[-1]:.6g}")
    _finish(axes, "voltage", "max deflection")
    return figure


def _smoothed(branch: Array) -> Array:
    """Many rows (voltage, deflection) along a branch, if its deflection keeps rising."""
    from scipy.interpolate import CubicSpline

    voltages, deflections = branch.T
    if len(branch) < 3 or not (np.diff(deflections) > 0).all():
        return branch
    # The voltage's square is smooth in the deflection, through the fold too.
    w = np.linspace(deflections[0], deflections[-1], 300)
    return np.column_stack([CubicSpline(deflections, voltages**2)(w).clip(0) ** 0.5, w])


def fit_figure(fit: Fit) -> "Figure":
    """For each kind of measurement, the data and the model above the residuals."""
    kinds = list(dict.fromkeys(row.kind for row in fit.rows))
    figure = _figure(len(kinds), 5.6)
    panels = figure.subplots(2, len(kinds), sharex="col", squeeze=False, height_ratios=[3, 1])
    for kind, (top, bottom) in zip(kinds, panels.T, strict=True):
        places = [k for k, row in enumerate(fit.rows) if row.kind == kind]
        rows = [fit.rows[k] for k in places]
        name, x, groups = _abscissa(rows)
        sigmas = [row.sigma or 0.0 for row in rows]
        top.errorbar(x, fit.measured[places], sigmas, fmt="ko", markersize=4, label="measured")
        for group in range(groups.max() + 1):
            order = np.flatnonzero(groups == group)[np.argsort(x[groups == group])]
            top.plot(x[order], fit.predicted[places][order], "C0x-", label="fitted" * (not group))
        bottom.axhline(0, color="C0")
        bottom.errorbar(x, fit.residuals[places], sigmas, fmt="ko", markersize=4)
        _finish(top, "", kind + " in cycles" * (kind == "frequency"))
        _finish(bottom, name, "residual")
    values = (f"{name} = {value:.5g} ± {error:.2g}" for name, (value, error) in fit.fitted.items())
    panels[0, 0].set_title(", ".join(values), fontsize="medium")
    return figure


def _abscissa(rows: Sequence[Measurement]) -> tuple[str, Array, Indices]:
    """The column that varies most, its values, and which rows are alike in all the others."""
    columns = {name: [row.options[name] for row in rows] for name in rows[0].options}
    columns |= dict(zip("xy", np.transpose([row.point for row in rows]).tolist(), strict=False))
    columns["mode" if rows[0].kind == "frequency" else "specimen"] = [row.mode for row in rows]
    name = max(columns, key=lambda each: len(set(columns[each])))
    x = np.array(columns.pop(name))
    others = np.transpose([*columns.values(), 0 * x])
    return name, x, np.unique(others, axis=0, return_inverse=True)[1].ravel()
