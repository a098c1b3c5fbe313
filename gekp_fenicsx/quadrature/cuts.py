"""A quadrature rule of high order for triangles that a gently curved jump crosses.

The triangle is swept by lines that run across the jump. Each is integrated in parts between the
points where it meets the jump, and so is the sweep, between the points where the jump leaves.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from gekp_fenicsx.formula.enclosures import Enclosure
from gekp_fenicsx.geometry.cells import Array, Indices
from gekp_fenicsx.quadrature.pieces import Pieces, gauss_rule

#: Enough to halve a segment down to round-off
_MAX_ROUNDS = 60
#: The search gives up on a formula that jumps more often than this along a line, on average.
_MAX_CROSSINGS = 16
#: A callable is sampled this often along a line. A step this many times the median one is closed in
#: on, by as many bisections as reach round-off.
_SAMPLES, _STEEP, _BISECTIONS = 25, 3.0, 42

#: Places on segments: the index of each one's segment, and the fraction of its length
Crossings: TypeAlias = tuple[Indices, Array]


@runtime_checkable
class Readable(Protocol):
    """A function whose jumps can be read off: a `Formula` or a `SymbolicFormula`."""

    def apply(self, x: Any, y: Any) -> Any:
        """Evaluate on arrays, or on enclosures."""


def enclose(formula: Readable, pieces: Pieces) -> Enclosure:
    """Bounds on a formula over each piece."""
    x, y = pieces.coordinates()
    with np.errstate(all="ignore"):
        return 0.0 * x + formula.apply(x, y)


def crossings(formula: Readable, segments: Pieces) -> Crossings:
    """Find places on some segments, among which are all where a formula jumps."""
    index: Indices = np.arange(len(segments))
    spans = np.tile([0.0, 1.0], (len(segments), 1))
    found = [(index[:0], spans[:0, 0])]
    for _ in range(_MAX_ROUNDS):
        if not 0 < len(index) <= _MAX_CROSSINGS * len(segments):
            break
        line = enclose(formula, _between(segments[index], spans)).line
        index, spans, g, slack = (
            a[line.is_present] for a in (index, spans, line.values, line.slack)
        )
        # Newton's method on intervals: the jump is where the linear part is within the slack.
        # With a wider strip, the parts beside it are clear of the jump at once.
        with np.errstate(all="ignore"):
            strip = np.sort((slack[:, None] * [-2.5, 2.5] - g[:, :1]) / np.diff(g), axis=1).clip(
                0, 1
            )
        is_wide = ~(np.diff(strip)[:, 0] < 0.5)
        strip[is_wide] = 0.5
        steps = np.column_stack([spans[:, 0], spans[:, :1] + strip * np.diff(spans), spans[:, 1]])
        is_kept = is_wide | (slack == 0)
        found.append((index[is_kept], steps[is_kept, 1]))
        spans = np.stack([steps[:, :-1], steps[:, 1:]], axis=2).reshape(-1, 2)
        index, spans = (a[spans[:, 1] > spans[:, 0]] for a in (np.repeat(index, 3), spans))
    indices, fractions = zip(*found, strict=True)
    return np.concatenate(indices), np.concatenate(fractions)


def sampled_crossings(function: Callable[[Array], Array], segments: Pieces) -> Crossings:
    """Find where a function that cannot be read seems to jump, by samples and then by bisection.

    The function takes coordinates ``[row, point, axis]``. A patch between two samples is missed.
    """

    def values(chosen: Pieces, fractions: Array) -> Array:
        points = np.stack([1 - fractions, fractions], axis=-1) @ chosen.corners
        # A jump along a cell's side belongs to neither cell, so points keep just inside.
        return function(chosen.physical(points + 1e-9 * (1 / 3 - points)))

    grid = np.linspace(0, 1, _SAMPLES)
    samples = values(segments, grid)
    steps = np.abs(np.diff(samples))
    index, place = np.nonzero(steps > _STEEP * np.median(steps, axis=1, keepdims=True))
    chosen, low, width = segments[index], grid[place], grid[1]
    before, after = samples[index, place], samples[index, place + 1]
    for _ in range(_BISECTIONS):
        width /= 2
        middle = values(chosen, (low + width)[:, None])[:, 0]
        is_later = np.abs(after - middle) > np.abs(middle - before)
        low = np.where(is_later, low + width, low)
        before, after = np.where(is_later, middle, before), np.where(is_later, after, middle)
    return index, low + width / 2


def swept_rule(
    find: Callable[[Pieces], Crossings], triangles: Pieces, line_values: Array, degree: int
) -> tuple[Indices, Array, Array]:
    """A rule in rows: the triangle, ``points[row, point, axis]`` and ``weights[row, point]``.

    Args:
        find: Gives the `crossings` of the function to integrate with some segments.
        triangles: The pieces.
        line_values: A linear function whose zeros are near the jump, at their corners.
        degree: That of the Gauss rule on each part.
    """
    # The lines are parallel to the side that is steepest across the jump.
    order = np.argsort(line_values, axis=1)[:, [0, 2, 1], None]
    turned = replace(triangles, corners=np.take_along_axis(triangles.corners, order, axis=1))
    sides = turned.parts(np.eye(3)[[[0, 2], [1, 2]]])
    side, heights = find(sides)
    owner, spans = _spans(len(turned), side // 2, heights)

    points, weights = _clustered_rule(degree)
    heights = (spans @ points.T).ravel()
    widths = 2 * (np.diff(spans) * weights).ravel() * (1 - heights)
    owner = np.repeat(owner, len(weights))
    corners, t = turned.corners[owner], heights[:, None, None]
    lines = replace(turned[owner], corners=(1 - t) * corners[:, :2] + t * corners[:, 2:])
    line, spans = _spans(len(lines), *find(lines))
    sizes = (turned.measures[owner] * widths)[line, None] * np.diff(spans)
    return owner[line], points @ _between(lines[line], spans).corners, sizes * weights


def _clustered_rule(degree: int) -> tuple[Array, Array]:
    """Gauss's rule in s, where t = 3s² − 2s³; it copes with a square root at either end."""
    points, weights = gauss_rule(2, 2 * degree)
    return points**2 * (3 - 2 * points), 6 * points.prod(axis=1) * weights


def _between(segments: Pieces, spans: Array) -> Pieces:
    """The part of each segment between two fractions of it."""
    return segments.parts(np.stack([1 - spans, spans], axis=2)[:, None])


def _spans(count: int, index: Indices, fractions: Array) -> tuple[Indices, Array]:
    """Cut each of some unit intervals at its fractions."""
    index = np.concatenate([np.tile(np.arange(count), 2), index])
    fractions = np.concatenate([np.repeat([0.0, 1.0], count), fractions])
    order = np.lexsort((fractions, index))
    index, fractions = index[order], fractions[order]
    (starts,) = np.nonzero(np.diff(fractions) > 0)
    return index[starts], np.column_stack([fractions[starts], fractions[starts + 1]])
