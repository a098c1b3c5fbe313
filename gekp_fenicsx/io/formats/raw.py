"""The contents of a mesh file, whatever its format, before anything is mended."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError

Indices = NDArray[np.int64]


class Shape(IntEnum):
    """An element's shape. The value is its number of corners."""

    POINT = 1
    LINE = 2
    TRIANGLE = 3
    QUADRILATERAL = 4


@dataclass(frozen=True)
class Block:
    """Elements of one type.

    Attributes:
        shape: Their shape.
        nodes: Node numbers, a row for each element: the corners in turn, then any others.
        elements: Their indices among all elements of the file.
    """

    shape: Shape
    nodes: Indices
    elements: Indices


@dataclass(frozen=True)
class RawGroup:
    """A set of elements or of nodes.

    Attributes:
        members: Element indices, or node numbers.
        number: Its number, if the file gives one.
        name: Its name, if the file gives one.
        array: The name of the data array that it was found in, if any.
    """

    members: Indices
    number: int | None = None
    name: str | None = None
    array: str | None = None


@dataclass
class RawMesh:
    """Nodes, elements and groups as a file lists them.

    Attributes:
        points: Two or three coordinates for each node.
        node_numbers: What the file calls each node.
        blocks: The elements.
        groups: Sets of elements.
        node_sets: Sets of nodes, which may trace out edges.
        notes: What the user should be told about the file.
    """

    points: NDArray[np.float64]
    node_numbers: Indices
    blocks: list[Block] = field(default_factory=list)
    groups: list[RawGroup] = field(default_factory=list)
    node_sets: list[RawGroup] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    element_count: int = 0

    @property
    def triangle_count(self) -> int:
        """The number of triangles, once quadrilaterals are split."""
        return sum(len(block.nodes) * max(0, block.shape - 2) for block in self.blocks)

    def add(self, shape: Shape, nodes: NDArray[Any]) -> Indices:
        """Add elements, and return their indices."""
        if nodes.ndim != 2 or nodes.shape[1] < shape:
            raise damaged(f"a {shape.name.lower()} has too few nodes")
        elements = np.arange(self.element_count, self.element_count + len(nodes))
        if len(nodes):
            self.blocks.append(Block(shape, as_integers(nodes), elements))
            self.element_count += len(nodes)
        return elements

    def add_sides(self, elements: Indices, side: int) -> Indices:
        """Add as lines the sides of these cells that start at corner ``side``."""
        lines = [np.empty((0, 2), np.int64)]
        for block in self.blocks:
            if block.shape >= Shape.TRIANGLE and side < block.shape:
                chosen = block.nodes[np.isin(block.elements, elements)]
                lines.append(chosen[:, [side, (side + 1) % block.shape]])
        return self.add(Shape.LINE, np.concatenate(lines))


def damaged(problem: str) -> InputError:
    """The error for a file that breaks the rules of its format."""
    return InputError(f"{problem}; the file is damaged or cut off, so export or copy it again")


def unsupported(elements: str) -> InputError:
    """The error for elements that cannot be part of a plate."""
    return InputError(
        f"it has {elements}, but a plate needs triangles or quadrilaterals; "
        "mesh only the mid-surface, in two dimensions"
    )


def as_integers(values: NDArray[Any]) -> Indices:
    """Convert to integers, provided that this changes no value."""
    if values.dtype.kind == "f":
        wrong = ~(np.abs(values) < 2.0**53) | (values != np.rint(values))
        if wrong.any():
            raise damaged(f"{values[wrong][0]} stands where a whole number should")
    return values.astype(np.int64, copy=False)


def look_up(numbers: Indices, wanted: Indices, noun: str) -> Indices:
    """The position in ``numbers`` of each wanted number."""
    order = np.argsort(numbers, kind="stable")
    known = numbers[order]
    repeated = known[1:][known[1:] == known[:-1]]
    if len(repeated):
        raise damaged(f"{noun} {repeated[0]} is defined twice")
    positions, found = search(known, wanted)
    if not found.all():
        raise damaged(f"{noun} {wanted[~found][0]} is used but not defined")
    return order[positions]


def search(known: Indices, wanted: Indices) -> tuple[Indices, NDArray[np.bool_]]:
    """The position of each wanted value in a sorted array, and whether it is there."""
    positions = np.searchsorted(known, wanted)
    found = positions < len(known)
    found[found] = known[positions[found]] == wanted[found]
    return positions, found


def split_by(labels: Indices, items: Indices) -> Iterator[tuple[int, Indices]]:
    """Each distinct label, with the items that carry it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(items[order], starts[1:]), strict=False)


def repeated_records(words: NDArray[Any], width: int, header: slice) -> NDArray[Any]:
    """The leading records of ``width`` words whose header is that of the first, as rows."""
    if not 0 < width <= len(words):
        raise damaged("the list of elements ends within an element")
    rows = words[: len(words) // width * width].reshape(-1, width)
    # A growing window keeps the cost in proportion to the run, not to the file.
    window = 16
    while (same := (rows[:window, header] == rows[0, header]).all(axis=1)).all():
        if window >= len(rows):
            return rows
        window *= 4
    return rows[: same.argmin()]
