"""A valid VTU file is read, or refused by its true cause."""

import base64
import lzma
import zlib

import numpy as np
import pytest
from closeness import approx
from mesh_checks import measure, read, refusal
from mesh_samples import write

#: A rectangle of area 3 in two triangles, with their midsides and centres as further nodes
CORNERS = np.array([(0, 0, 0), (3, 0, 0), (3, 1, 0), (0, 1, 0)], dtype=float)
TRIANGLES = np.array([(0, 1, 2), (0, 2, 3)])
SIDES = np.array([(0, 1), (1, 2), (2, 0), (2, 3), (3, 0)])
POINTS = np.vstack([CORNERS, CORNERS[SIDES].mean(axis=1), CORNERS[TRIANGLES].mean(axis=1)])
SEVEN_NODES = np.hstack([TRIANGLES, [(4, 5, 6, 9), (6, 7, 8, 10)]])
COMPRESSORS = {"ZLib": zlib.compress, "LZMA": lzma.compress, "LZ4": bytes}
STRINGS = '<Array type="String" Name="label" format="ascii">97 0 98 0</Array>'
#: Small, so that arrays have several blocks, and some a last one that is full
BLOCK = 24


def vtu(form="ascii", compressor=None, header="UInt32", order="<", cells=TRIANGLES, code=5, **more):
    """Return a file's bytes. ``more`` holds the text of its FieldData, PointData and CellData."""
    appended = bytearray()

    def packed(values):
        data = values.astype(values.dtype.newbyteorder(order)).tobytes()
        sizes, blocks = [len(data)], [data]
        if compressor:
            blocks = [COMPRESSORS[compressor](data[k:][:BLOCK]) for k in range(0, len(data), BLOCK)]
            sizes = [len(blocks), BLOCK, len(data) % BLOCK, *map(len, blocks)]
        parts = (
            np.array(sizes, np.dtype(header.lower()).newbyteorder(order)).tobytes(),
            b"".join(blocks),
        )
        return b"".join(parts if form == "raw" else map(base64.b64encode, parts))

    def array(name, kind, values, width=1):
        values = np.ravel(values).astype(kind.lower())
        start = f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{width}"'
        if form in ("raw", "base64"):
            offset = len(appended)
            appended.extend(packed(values))
            return f'{start} format="appended" offset="{offset}"/>'
        text = " ".join(map(str, values)) if form == "ascii" else packed(values).decode()
        return f'{start} format="{form}">\n{text}\n<InformationKey name="L2"/></DataArray>'

    used = POINTS[: cells.max() + 1]
    text = f"""<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="2.3" header_type="{header}"
 byte_order="{"Big" if order == ">" else "Little"}Endian"
 {f'compressor="vtk{compressor}DataCompressor"' if compressor else ""}>
<UnstructuredGrid><FieldData>{more.get("field", "")}</FieldData>
<Piece NumberOfPoints="{len(used)}" NumberOfCells="{len(cells)}">
<PointData>{more.get("point", "")}</PointData>
<CellData>{more.get("cell", "")}{array("part", "Int16", np.arange(len(cells)) + 7)}</CellData>
<Points>{array("Points", "Float64", used, 3)}</Points>
<Cells>{array("connectivity", "Int64", cells)}
{array("offsets", "Int32", np.cumsum(list(map(len, cells))))}
{array("types", "UInt8", np.broadcast_to(code, len(cells)))}</Cells>
</Piece></UnstructuredGrid>""".encode()
    if appended:
        text += b'<AppendedData encoding="%b">\n_%b\n</AppendedData>' % (form.encode(), appended)
    return text + b"</VTKFile>"


def check(tagged):
    assert measure(tagged, 2) == approx(3)
    assert measure(tagged, 2, tagged.cells(7)) == approx(1.5)


@pytest.mark.parametrize("form", ["ascii", "binary", "raw", "base64"])
@pytest.mark.parametrize("compressor", [None, "ZLib", "LZMA"])
@pytest.mark.parametrize(("header", "order"), [("UInt32", ">"), ("UInt64", "<")])
def test_every_encoding_is_read(form, compressor, header, order, tmp_path):
    check(read(write(tmp_path / "a.vtu", vtu(form, compressor, header, order))))


@pytest.mark.parametrize("form", ["binary", "raw"])
def test_lz4_is_refused_by_name(form, tmp_path):
    message = refusal(write(tmp_path / "a.vtu", vtu(form, "LZ4")))
    assert "compressed with LZ4" in message and "damaged" not in message


def test_a_compressor_does_not_matter_to_text(tmp_path):
    check(read(write(tmp_path / "a.vtu", vtu("ascii", "LZ4"))))


@pytest.mark.parametrize("place", ["field", "point", "cell"])
@pytest.mark.parametrize(
    "array",
    [
        STRINGS,
        STRINGS.replace("Array", "DataArray"),
        '<DataArray type="Bit" Name="label" format="ascii">1 0</DataArray>',
    ],
)
def test_arrays_that_hold_no_numbers_are_passed_over(place, array, tmp_path):
    path = write(tmp_path / "a.vtu", vtu("raw", **{place: array}))
    check(read(path, "'label' hold no numbers" if place == "cell" else None))


def test_triangles_with_seven_nodes_are_read(tmp_path):
    check(read(write(tmp_path / "a.vtu", vtu(cells=SEVEN_NODES, code=34)), "7-node cells"))


def test_cell_data_follow_their_cells_when_types_are_mixed(tmp_path):
    tagged = read(write(tmp_path / "a.vtu", vtu(code=[7, 5])))
    (first,) = tagged.cells(7)
    mesh = tagged.mesh
    assert mesh.geometry.x[mesh.geometry.dofmaps[0][first]].mean(axis=0) == approx([2, 1 / 3, 0])


@pytest.mark.parametrize(
    ("code", "words"), [(76, "Bézier triangles"), (6, "strips"), (42, "type 42"), (200, "type 200")]
)
def test_other_cells_are_refused_by_their_type(code, words, tmp_path):
    message = refusal(write(tmp_path / "a.vtu", vtu(code=code)))
    assert words in message and "damaged" not in message


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        (vtu(code=22), "do not fit their types"),
        (vtu().replace(b'Cells="2"', b'Cells="3"'), "should have 3 offsets"),
        (vtu().replace(b'"types"', b'"kinds"'), "lacks its cell types"),
        (vtu("raw")[:-40] + b"</AppendedData></VTKFile>", "declares"),
    ],
    ids=["sizes", "count", "types", "cut"],
)
def test_a_damaged_file_is_called_so(contents, words, tmp_path):
    message = refusal(write(tmp_path / "a.vtu", contents))
    assert words in message and "damaged" in message
