"""The notes that tell a user why a fit's numbers may not mean what they seem to."""

from collections.abc import Iterator, Sequence

import numpy as np

from gekp_fenicsx.geometry.cells import Array
from gekp_fenicsx.studies.descent import End
from gekp_fenicsx.studies.measurements import Measurement
from gekp_fenicsx.studies.trials import Failure
from gekp_fenicsx.studies.uncertainty import Spread

#: Beyond this correlation, either unknown is ten times less certain than it would be alone.
_ENTANGLED = 0.995
#: A trial that failed within this of the end, which is 20% of each value, stood in the way.
_IN_THE_WAY = 0.2
#: Two minima are told apart if they differ by more than this many uncertainties.
_APART = 3.0
_MORE_DATA = "fix one, or add specimens of another thickness, further points or further modes"


def on_search(end: End, failures: Sequence[Failure]) -> Iterator[str]:
    """Yield a note if the search did not end at a minimum, with the cause if that is known."""
    if end.is_minimum:
        return
    local, cause = end.local, "check the units and the options that are not fitted"
    nearby = [each for each in failures if np.abs(each.point - local.point).max() < _IN_THE_WAY]
    if end.is_on_plateau:
        idle = np.array(local.axes.names)[~local.has_effect]
        cause = f"there, the results do not change with {' or '.join(idle)}; {cause}"
    elif nearby:
        cause = f"the data lead to values that cannot be solved: {nearby[-1].message}"
    yield (
        f"the search found no minimum, so {local.axes.describe(local.point)} is only where it "
        f"stopped; {cause}"
    )


def on_bounds(end: End, found: Spread) -> Iterator[str]:
    """Yield a note for each unknown that the data would take out of its range."""
    local = end.local
    values = local.axes.values(local.point)
    for k in np.flatnonzero(local.is_held & ~found.is_lost) if end.is_minimum else ():
        axis = local.axes[k]
        if axis.ends_at_zero and local.point[k] < 1:
            yield (
                f"{axis.name} ended on its bound of 0, as any other value fits the data worse; "
                "twice its uncertainty is an upper limit, if the rest of the model is right"
            )
        else:
            yield (
                f"{axis.name} ended on its bound of {values[axis.name]:.3g}, and the data would "
                "take it further, so neither its value nor its uncertainty holds; check the "
                "supports, the units, and the options that are not fitted"
            )


def on_residuals(end: End, rows: Sequence[Measurement], predicted: Array) -> Iterator[str]:
    """Yield a note if the model does not fit the data, with the row that is furthest off."""
    if not end.is_misfit:
        return
    residuals = end.local.residuals
    if end.has_sigma:
        finding = (
            f"the residuals are {end.shown_scatter:.3g} times as large as sigma explains, so the "
            "model or sigma is wrong, and the uncertainties are too small"
        )
    else:
        finding = (
            f"the residuals are {np.sqrt(np.mean(residuals**2)):.0%} of the measurements, so the "
            "model does not fit them"
        )
    advice = "check the supports, the units, and the options that are not fitted"
    worst = _odd_row(end, rows, predicted)
    if rows[worst].kind == "deflection" and predicted[worst] == 0:
        advice = (
            "the model has no deflection there, so check the load; a buckled plate needs large "
            "deflection, and bows towards positive w unless a load leads it the other way"
        )
    elif rows[worst].value * predicted[worst] < 0:
        advice = "it has the opposite sign to the model, whose w is positive along the pressure"
    yield f"{finding}; {rows[worst].place} is furthest off; {advice}"


def _odd_row(end: End, rows: Sequence[Measurement], predicted: Array) -> int:
    """Return the row that is furthest from the model, once that is scaled to the median row.

    One wild row can drag the fit to itself, and leave the largest residuals to the sound ones.
    """
    measured = np.array([row.value for row in rows])
    is_telling = (measured != 0) & (predicted != 0)
    if np.count_nonzero(is_telling) < 3:
        return int(np.abs(end.local.residuals).argmax())
    scale = np.median(measured[is_telling] / predicted[is_telling])
    sigmas = np.array([row.sigma or abs(row.value) or np.inf for row in rows])
    return int(np.abs((scale * predicted - measured) / sigmas).argmax())


def on_unknowns(end: End, found: Spread) -> Iterator[str]:
    """Yield notes on unknowns that the data do not determine, or do not tell apart."""
    local, names = end.local, end.local.axes.names
    is_known = ~found.is_lost
    are_entangled = (np.abs(found.correlations) > _ENTANGLED) & np.outer(is_known, is_known)
    for how, pairs in (("cannot", found.are_tied), ("can barely", are_entangled)):
        for i, j in np.argwhere(np.triu(pairs, 1)).tolist():
            yield (
                f"the data {how} tell {names[i]} from {names[j]}, as a change in one makes up for "
                f"the other; {_MORE_DATA}"
            )
    for k, (name, value) in enumerate(local.axes.values(local.point).items()):
        if found.is_lost[k]:
            yield f"the data cannot determine {name}, so its value means nothing"
        elif abs(value) < 2 * found.uncertainties[k] < np.inf:
            yield f"the data cannot determine {name}: it is within two uncertainties of 0"
    if not end.has_sigma and local.freedom < 1:
        yield "so few measurements show no scatter, so the uncertainty is unknown; give their sigma"


def on_rivals(end: End, found: Spread, rivals: Sequence[End]) -> Iterator[str]:
    """Yield a note for each other minimum that fits as well, outside the uncertainties."""
    axes = end.local.axes
    values = np.array(list(axes.values(end.local.point).values()))
    # Without a scatter the uncertainties are unknown, and any other minimum is worth a note.
    reach = _APART * np.where(np.isinf(found.uncertainties), 0.0, found.uncertainties)
    for rival in rivals:
        others = np.array(list(axes.values(rival.local.point).values()))
        are_apart = (np.abs(others - values) > reach) & ~np.isclose(others, values, 0.01, 0)
        if np.any(are_apart & ~found.is_lost):
            yield (
                f"the data cannot tell this fit from another, with "
                f"{axes.describe(rival.local.point)}; add measurements of another kind, or start "
                "the search near the one that you know to be right"
            )
