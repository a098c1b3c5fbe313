"""VTK's XML unstructured grids.

meshio passes over cells of unknown types, and fails on any array that it cannot decode, even one
that a mesh has no use for.
"""

import contextlib
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.cell_data import add_groups
from gekp_fenicsx.io.formats.raw import RawMesh, as_integers, damaged, listing, one_part_only
from gekp_fenicsx.io.formats.text import decode, read_bytes
from gekp_fenicsx.io.formats.vtk import add_cells
from gekp_fenicsx.io.formats.vtk_arrays import Document, holds_numbers


def read(path: Path) -> RawMesh:
    """Read a VTU file. Whole-numbered cell data give the groups."""
    data = read_bytes(path)
    if b"</VTKFile>" not in data:
        raise damaged("it has no closing </VTKFile>")
    document = Document(data)
    pieces = document.root.findall("UnstructuredGrid/Piece")
    if len(pieces) > 1:
        raise InputError("it has several pieces; join them with ParaView's Clean to Grid")
    _require_whole(path)
    if not pieces or not (cell_count := int(pieces[0].get("NumberOfCells", ""))):
        raise InputError("it has no cells; mesh the surface and export it again")
    (piece,) = pieces

    def values(array: Element | None, noun: str, count: int) -> NDArray[Any]:
        if array is None:
            raise damaged(f"it lacks its {noun}")
        if len(numbers := document.numbers(array)) != count:
            raise damaged(f"it should have {count:,} {noun}, and has {len(numbers):,}")
        return numbers

    def of_cells(name: str, noun: str, count: int) -> NDArray[np.int64]:
        return as_integers(values(piece.find(f"Cells/DataArray[@Name='{name}']"), noun, count))

    point_count, array = int(piece.get("NumberOfPoints", "")), piece.find("Points/DataArray")
    width = 3 if array is None else int(array.get("NumberOfComponents", 3))
    points = values(array, "coordinates", width * point_count).reshape(point_count, width)
    raw = RawMesh(points.astype(np.float64), np.arange(point_count))

    sizes = np.diff(of_cells("offsets", "offsets of cells", cell_count), prepend=0)
    if np.any(sizes < 0):
        raise damaged("the offsets of its cells are out of order")
    nodes = of_cells("connectivity", "nodes of cells", int(sizes.sum()))
    elements = add_cells(raw, of_cells("types", "cell types", cell_count), sizes, nodes)

    scalars, unread = {}, []
    for array in piece.findall("CellData/*"):
        name = array.get("Name", "")
        if not holds_numbers(array):
            unread.append(repr(name))
        elif int(array.get("NumberOfComponents") or 1) == 1:
            scalars[name] = values(array, f"values of {name[:40]!r}", cell_count)
    if unread:
        raw.notes.append(f"its cell data {listing(unread)} hold no numbers, and so give no groups")
    add_groups(raw, elements, scalars)
    return raw


def _require_whole(path: Path) -> None:
    """Refuse a file that a .pvtu file beside it lists as one of several pieces."""
    for index in path.parent.glob("*.pvtu"):
        with contextlib.suppress(OSError):
            pieces = re.findall(r'<Piece\s+Source="([^"]*)"', decode(index.read_bytes()))
            if len(pieces) > 1 and path.name in pieces:
                raise one_part_only(
                    f"open {index.name!r} in ParaView, apply Clean to Grid and save one .vtu file"
                )
