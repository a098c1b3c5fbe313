"""XDMF files, with their data inline or in HDF5.

meshio reads a single grid, while DOLFINx writes one for the mesh and one for each set of tags.
"""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.cell_data import add_groups
from gekp_fenicsx.io.formats.hdf5 import read_dataset
from gekp_fenicsx.io.formats.raw import (
    Indices,
    RawMesh,
    Shape,
    as_integers,
    damaged,
    repeated_records,
    unsupported,
)
from gekp_fenicsx.io.formats.text import decode, parse_numbers, read_bytes

# By code in a mixed topology: the names, and the number of nodes unless the file states it.
_TYPES = {
    1: ("polyvertex", Shape.POINT, None),
    2: ("polyline", Shape.LINE, None),
    4: ("triangle", Shape.TRIANGLE, 3),
    5: ("quadrilateral", Shape.QUADRILATERAL, 4),
    34: ("edge_3", Shape.LINE, 3),
    35: ("quadrilateral_9 quad_9", Shape.QUADRILATERAL, 9),
    36: ("triangle_6 tri_6", Shape.TRIANGLE, 6),
    37: ("quadrilateral_8 quad_8", Shape.QUADRILATERAL, 8),
}
_CODES = {name: code for code, (names, _, _) in _TYPES.items() for name in names.split()}
_SOLIDS = {6: "tetrahedra", 38: "tetrahedra", 9: "hexahedra", 8: "prisms", 7: "pyramids"}


def read(path: Path) -> RawMesh:
    """Read the grids of an XDMF file, which must share their points."""
    try:
        root = ElementTree.fromstring(decode(read_bytes(path)).strip())
    except ElementTree.ParseError as error:
        raise damaged(f"it is not well-formed XML ({error})") from None

    raw = None
    # The later steps of a time series repeat the mesh, or move it.
    for series in root.findall(".//Grid[@CollectionType='Temporal']"):
        for step in series.findall("Grid")[1:]:
            series.remove(step)
    for grid in root.iter("Grid"):
        geometry, topology = grid.find("Geometry"), grid.find("Topology")
        if geometry is not None and geometry.find("DataItem") is not None:
            points = _points(geometry, path)
            if raw is None:
                raw = RawMesh(points, np.arange(len(points)))
            elif not np.array_equal(points, raw.points, equal_nan=True):
                raise InputError("it holds several meshes; write the plate to a file of its own")
        if topology is None or topology.find("DataItem") is None:
            continue
        if raw is None:
            raise InputError("its first grid has no points; write the mesh, then its tags, to it")
        arrays = {
            attribute.get("Name", "tags"): _data(attribute, path)
            for attribute in grid.findall("Attribute[@Center='Cell']")
        }
        add_groups(raw, _add_elements(raw, topology, path), arrays)
    if raw is None:
        raise InputError("it has no grid with a Geometry; give the file that holds the mesh")
    return raw


def _data(parent: Element, path: Path) -> NDArray[Any]:
    item = parent.find("DataItem")
    if item is None:
        raise damaged(f"a {parent.tag} has no DataItem")
    storage, text = item.get("Format", "XML"), (item.text or "").strip()
    if storage not in ("XML", "HDF") or item.get("Reference") or len(item):
        raise InputError(f"its {parent.tag} is not plain XML or HDF5 data; export it as either")
    if not re.fullmatch(r"\s*\d{1,18}(\s+\d{1,18})*\s*", item.get("Dimensions", "")):
        raise damaged(f"a {parent.tag} has no valid Dimensions")
    shape = tuple(map(int, item.attrib["Dimensions"].split()))
    if storage == "HDF":
        name, _, dataset = text.rpartition(":/" if ":/" in text else ":")
        values = read_dataset(path.parent / name, dataset)
    else:
        values = parse_numbers(text.encode())
        if "Int" in item.get("NumberType", item.get("DataType", "")) and np.all(
            abs(values) < 2**53
        ):
            values = as_integers(values)
    if values.size != math.prod(shape):
        raise damaged(
            f"a {parent.tag} declares {math.prod(shape):,} numbers and holds {values.size:,}"
        )
    return values.reshape(shape)


def _points(geometry: Element, path: Path) -> NDArray[np.float64]:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("XY", "XYZ"):
        raise InputError(f"its geometry has the type {kind}; export it as XY or XYZ")
    values = _data(geometry, path).astype(np.float64)
    return values if values.ndim == 2 else values.reshape(-1, len(kind))


def _add_elements(raw: RawMesh, topology: Element, path: Path) -> Indices:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if kind not in _CODES and kind != "mixed":
        raise unsupported("tetrahedra" if kind.startswith("tet") else f"cells of type {kind!r}")
    words = as_integers(_data(topology, path))
    base = int(topology.get("BaseOffset", 0))
    if kind == "mixed":
        elements = _add_mixed(raw, words.ravel(), base)
    else:
        _, shape, nodes = _TYPES[_CODES[kind]]
        if words.ndim != 2:
            words = words.reshape(-1, int(topology.get("NodesPerElement", nodes or shape)))
        if words.shape[1] != (nodes or shape):
            raise damaged(f"each {kind} has {words.shape[1]} nodes")
        elements = raw.add(shape, words - base)
    declared = topology.get("NumberOfElements")
    if declared is not None and int(declared) != len(elements):
        raise damaged(f"a Topology declares {int(declared):,} cells and holds {len(elements):,}")
    return elements


def _add_mixed(raw: RawMesh, words: Indices, base: int) -> Indices:
    """Add the elements of a list in which each starts with its type."""
    rows, places = defaultdict(list), defaultdict(list)
    count = 0
    while len(words):
        code = int(words[0])
        if code not in _TYPES:
            raise unsupported(_SOLIDS.get(code, f"cells of XDMF's type {code}"))
        _, shape, nodes = _TYPES[code]
        header = 1 if nodes else 2
        records = repeated_records(words, header + (nodes or shape), slice(0, header))
        if nodes is None and records[0, 1] != shape:
            raise unsupported(f"polylines or point sets of {records[0, 1]} nodes")
        rows[code].append(records[:, header:])
        places[code].append(np.arange(count, count + len(records)))
        words, count = words[records.size :], count + len(records)
    elements = np.empty(count, np.int64)
    for code, runs in rows.items():
        added = raw.add(_TYPES[code][1], np.concatenate(runs) - base)
        elements[np.concatenate(places[code])] = added
    return elements
