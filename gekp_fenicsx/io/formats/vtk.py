"""VTK's legacy files of unstructured grids and polygonal data, in text or binary.

meshio has no polygonal data, and rounds the text of ``float`` coordinates to single precision.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.cell_data import add_groups
from gekp_fenicsx.io.formats.raw import (
    Indices,
    RawMesh,
    Shape,
    as_integers,
    damaged,
    repeated_records,
    split_by,
    unsupported,
)
from gekp_fenicsx.io.formats.text import decode, parse_numbers, read_bytes, read_text

_SHAPES = {
    code: shape
    for shape, codes in {
        Shape.POINT: (1,),
        Shape.LINE: (3, 21, 35, 68),
        Shape.TRIANGLE: (5, 22, 34, 69),
        Shape.QUADRILATERAL: (8, 9, 23, 28, 70),
    }.items()
    for code in codes
}
#: The number of nodes of each type of cell that has a fixed one
_NODE_COUNTS = {1: 1, 3: 2, 21: 3, 35: 4, 5: 3, 22: 6, 34: 7, 8: 4, 9: 4, 23: 8, 28: 9}
_POLYLINE, _POLYGON, _PIXEL = 4, 7, 8
_UNREAD = {10: "tetrahedra", 24: "tetrahedra", 71: "tetrahedra", 12: "hexahedra", 13: "prisms"}
#: Cells that could be part of a plate or of its groups, but are not read
_OTHER_PLANE_CELLS = {
    0: "empty cells",
    2: "lists of vertices",
    30: "quadratic-linear quadrilaterals",
    36: "quadratic polygons",
    75: "Bézier curves",
    76: "Bézier triangles",
    77: "Bézier quadrilaterals",
}
# The lists of polygonal data, in the order of their cell data, with the type of their cells.
_LISTS = {"vertices": 1, "lines": _POLYLINE, "polygons": _POLYGON, "triangle_strips": 6}
_TYPES = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_COMPONENTS = {"vectors": 3, "normals": 3, "tensors": 9, "global_ids": 1, "pedigree_ids": 1}
_HEADER = re.compile(rb"(?im)^[ \t]*(ASCII|BINARY)\s+DATASET\s+(\w+)")
_LINE = re.compile(rb"\s*(.*)\n?")
_METADATA = re.compile(rb"(?is)\s*METADATA\b.*?(\n[ \t\r]*\n|\Z)")
_WORD = re.compile(rb"(?i)\n[ \t]*(?!-?nan\b|-?inf\b)[^-+.\d\s]|\Z")

Array = NDArray[np.generic]


class _Cursor:
    """Reads lines of keywords and the arrays that follow them."""

    def __init__(self, data: bytes, position: int, binary: bool) -> None:
        self.data, self.position, self.binary = data, position, binary

    def line(self) -> list[str]:
        """The words of the next line; none at the end of the file."""
        if metadata := _METADATA.match(self.data, self.position):
            self.position = metadata.end()
        line = _LINE.match(self.data, self.position)
        assert line is not None
        self.position = line.end()
        return decode(line[1]).split()

    def is_at(self, keyword: bytes) -> bool:
        return self.data[self.position : self.position + 99].lstrip().upper().startswith(keyword)

    def array(self, count: int, kind: str) -> Array:
        dtype = _dtype(kind)
        if self.binary:
            if not 0 <= count * dtype.itemsize <= len(self.data) - self.position:
                raise damaged(f"it ends within an array of {count:,} numbers")
            self.position += count * dtype.itemsize
            return np.frombuffer(self.data, dtype, count, self.position - count * dtype.itemsize)
        word = _WORD.search(self.data, self.position - 1)
        assert word is not None
        values = parse_numbers(self.data[self.position : word.start()])
        self.position = word.start()
        if len(values) != count:
            raise damaged(f"an array declares {count:,} numbers and holds {len(values):,}")
        return values if dtype.kind == "f" or np.any(abs(values) >= 2**53) else as_integers(values)


def _unsupported_type(code: int) -> InputError:
    """The error for one of VTK's cell types that cannot be part of a plate."""
    if code == _LISTS["triangle_strips"]:
        return InputError("it has triangle strips; apply ParaView's Triangulate and save it again")
    if code in _OTHER_PLANE_CELLS:
        return InputError(
            f"it has {_OTHER_PLANE_CELLS[code]} (VTK's type {code}), which are not read; save "
            "the mesh with triangles or quadrilaterals of the linear, quadratic or Lagrange types"
        )
    return unsupported(_UNREAD.get(code, f"cells of VTK's type {code}"))


def read(path: Path) -> RawMesh:
    """Read a legacy VTK file. Whole-numbered cell data give the groups."""
    data = read_text(path)
    if (header := _HEADER.search(data)) and header[1].upper() == b"BINARY":
        header = _HEADER.search(data := read_bytes(path))
    if header is None:
        raise damaged("it lacks the lines ASCII or BINARY, and DATASET")
    if header[2].upper() not in (b"UNSTRUCTURED_GRID", b"POLYDATA"):
        raise InputError(
            f"it is a VTK {decode(header[2][:40])}, which is not read; convert it with "
            "`meshio convert IN OUT.vtu`"
        )
    cursor = _Cursor(data, header.end(), header[1].upper() == b"BINARY")
    points, types, lists = np.empty((0, 3)), np.empty(0, np.int64), {}
    cell_data: dict[str, Array] = {}
    arrays: dict[str, Array] = {}
    count = 0
    while words := cursor.line():
        keyword = words[0].lower()
        if keyword == "points":
            points = cursor.array(3 * int(words[1]), words[2]).astype(np.float64).reshape(-1, 3)
        elif keyword == "cells" or keyword in _LISTS:
            lists[keyword] = _cell_list(cursor, int(words[1]), int(words[2]))
        elif keyword == "cell_types":
            types = as_integers(cursor.array(int(words[1]), "int"))
        elif keyword in ("cell_data", "point_data"):
            count, arrays = int(words[1]), cell_data if keyword == "cell_data" else {}
        else:
            arrays.update(_attribute(cursor, words, count))

    raw = RawMesh(points, np.arange(len(points)))
    elements = [add_cells(raw, types, *lists["cells"])] if "cells" in lists else []
    for keyword, code in _LISTS.items():
        if keyword in lists:
            sizes, nodes = lists[keyword]
            elements.append(add_cells(raw, np.full(len(sizes), code), sizes, nodes))
    add_groups(raw, np.concatenate([types[:0], *elements]), cell_data)
    return raw


def _dtype(kind: str) -> np.dtype[np.generic]:
    kind = kind.lower().replace("vtkidtype", "int")
    if sized := re.fullmatch(r"vtktype(u?int|float)(8|16|32|64)", kind):
        return np.dtype(sized[1] + sized[2]).newbyteorder(">")
    if (code := _TYPES.get(re.sub("^(un)?signed_", "", kind))) is None:
        raise InputError(f"it has an array of the type {kind[:40]!r}; save it without that array")
    return np.dtype(">" + (code.replace("i", "u") if kind.startswith("un") else code))


def _attribute(cursor: _Cursor, words: list[str], count: int) -> dict[str, Array]:
    """The arrays that a line of keywords opens, where there are ``count`` points or cells."""
    keyword, arrays = words[0].lower(), {}
    if keyword == "field":
        for _ in range(int(words[2])):
            name, components, rows, kind = cursor.line()
            arrays[unquote(name)] = cursor.array(int(components) * int(rows), kind)
    elif keyword == "scalars":
        if cursor.is_at(b"LOOKUP_TABLE"):
            cursor.line()
        components = words[3] if len(words) > 3 else "1"
        arrays[unquote(words[1])] = cursor.array(count * int(components), words[2])
    elif keyword in ("lookup_table", "color_scalars"):
        rows_of_colours = 4 if keyword == "lookup_table" else count
        cursor.array(rows_of_colours * int(words[2]), "char" if cursor.binary else "float")
    elif keyword == "texture_coordinates":
        cursor.array(count * int(words[2]), words[3])
    elif keyword in _COMPONENTS:
        cursor.array(count * _COMPONENTS[keyword], words[2])
    else:
        raise damaged(f"{words[0][:40]!r} stands where a keyword should")
    return arrays


def _cell_list(cursor: _Cursor, count: int, length: int) -> tuple[Indices, Indices]:
    """The number of nodes of each cell, and all their nodes."""
    if cursor.is_at(b"OFFSETS"):
        sizes = np.diff(as_integers(cursor.array(count, cursor.line()[1])))
        nodes = as_integers(cursor.array(length, cursor.line()[1]))
        if np.any(sizes < 0) or sizes.sum() != length:
            raise damaged("the offsets of its cells are out of order")
        return sizes, nodes
    # Before version 5, each cell starts with its number of nodes.
    words = as_integers(cursor.array(length, "int"))
    heads, rest = [words[:0]], [words[:0]]
    while len(words):
        records = repeated_records(words, 1 + int(words[0]), slice(0, 1))
        heads.append(records[:, 0])
        rest.append(records[:, 1:].ravel())
        words = words[records.size :]
    if len(sizes := np.concatenate(heads)) != count:
        raise damaged(f"it declares {count:,} cells and holds {len(sizes):,}")
    return sizes, np.concatenate(rest)


def add_cells(raw: RawMesh, types: Indices, sizes: Indices, nodes: Indices) -> Indices:
    """Add cells, and return the element that each has become."""
    if len(types) != len(sizes):
        raise damaged(f"it has {len(sizes):,} cells and {len(types):,} cell types")
    elements, starts = np.empty(len(sizes), np.int64), np.cumsum(sizes) - sizes
    for code, of_type in split_by(types, np.arange(len(types))):
        if code not in (*_SHAPES, _POLYLINE, _POLYGON):
            raise _unsupported_type(code)
        for size, cells in split_by(sizes[of_type], of_type):
            if size not in {_POLYLINE: (2,), _POLYGON: (3, 4)}.get(code, (size,)):
                raise unsupported(f"polygons or polylines with {size} corners")
            rows = nodes[starts[cells, None] + np.arange(size)]
            shape = _SHAPES.get(code) or Shape(size)
            if size != _NODE_COUNTS.get(code, size):
                raise damaged("the sizes of its cells do not fit their types")
            elements[cells] = raw.add(shape, rows[:, [0, 1, 3, 2]] if code == _PIXEL else rows)
    return elements
