"""GDS layouts, against the shapes that their polygons stand for."""

import gdstk
import numpy as np
import pytest
from closeness import approx
from outline_tools import area, check, corners, length

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.drawings import read_outline
from gekp_fenicsx.io.drawings.facets import restore_arcs
from gekp_fenicsx.outlines.meshing import mesh_outline
from gekp_fenicsx.outlines.outline import Area, Outline, Sketch

PI = np.pi


def save(folder, *cells):
    library = gdstk.Library()
    library.add(*cells)
    library.write_gds(folder / "plate.gds")
    return folder / "plate.gds"


def regular(sides, radius, centre=0):
    return centre + radius * np.exp(2j * PI * (np.arange(sides) + 0.3) / sides)


def restored(*rings, corner_angle=None):
    """The mesh of an outer ring and its holes, whose vertices are rounded to whole numbers."""
    notes = []
    rings = [(np.round(ring), index > 0) for index, ring in enumerate(rings)]
    with np.errstate(all="ignore"):
        curves = restore_arcs(rings, 1, corner_angle, notes)
    return mesh_outline(Outline(Sketch(Area(curves), notes=tuple(notes))))


def test_a_fractured_plate_with_keyholes_has_round_holes(tmp_path):
    holes = [
        gdstk.Polygon(regular(64, 2, complex(x, y))) for x in range(8, 60, 11) for y in (9, 21)
    ]
    plate = gdstk.rectangle((0, 0), (60, 30)).fillet(4, tolerance=0.002)
    parts = [part.rotate(0.3) for part in gdstk.boolean(plate, holes, "not", precision=1e-6)]
    mesh = mesh_outline(read_outline(save(tmp_path, gdstk.Cell("top").add(*parts))))
    check(mesh)
    assert len(corners(mesh)) == 0 and len(mesh.edge_groups["holes"]) <= 10 * 16
    assert length(mesh, "holes") == approx(40 * PI, rel=2e-4)
    assert area(mesh) == approx(1800 - (4 - PI) * 16 - 40 * PI, rel=1e-4)
    assert "µm" in mesh.notes[0] and "10 circles and 4 arcs" in mesh.notes[1]


def test_references_arrays_paths_and_datatypes_are_merged(tmp_path):
    finger = gdstk.Cell("finger").add(gdstk.rectangle((0, 0), (4, 1), layer=2, datatype=1))
    top = gdstk.Cell("top").add(
        gdstk.FlexPath([(0, 0), (20, 0)], 2, simple_path=True, layer=2),
        gdstk.Reference(finger, (3, 0), PI / 2, 2, x_reflection=True, rows=3, spacing=(0, 5)),
        gdstk.rectangle((-50, -50), (50, 50), layer=7),
    )
    path = save(tmp_path, top, finger)
    mesh = mesh_outline(read_outline(path, layer=2))
    assert area(mesh) == approx(40 + 3 * 14)
    assert list(mesh.edge_groups) == ["outer"] and len(corners(mesh)) == 16
    assert "2/0, 2/1" in mesh.notes[1]
    assert area(mesh_outline(read_outline(path, layer="finger:2/1"))) == approx(4)
    with pytest.raises(InputError, match="--layer: 2/0, 2/1, 7/0"):
        read_outline(path)


@pytest.mark.parametrize("sides", [32, 64, 199, 1000])
@pytest.mark.parametrize("radius", [500, 1e4, 1e6])
def test_many_sides_are_a_circle(sides, radius):
    mesh = restored(regular(sides, radius))
    assert len(mesh.edge_groups["outer"]) == 12 and len(corners(mesh)) == 0
    assert length(mesh, "outer") == approx(2 * PI * radius, abs=1)


@pytest.mark.parametrize(("sides", "is_doubtful"), [(8, False), (12, False), (24, True)])
def test_few_sides_stay_a_polygon(sides, is_doubtful):
    mesh = restored(regular(sides, 1e5), regular(min(sides, 15), 1e4))
    assert len(corners(mesh)) == sides + min(sides, 15)
    assert ["--corner-angle" in note for note in mesh.notes] == [True] * is_doubtful


def test_the_corner_angle_settles_what_is_a_circle():
    assert len(corners(restored(regular(24, 1e5), corner_angle=29))) == 0
    assert len(corners(restored(regular(64, 1e5), corner_angle=0))) == 64


def test_a_wafer_keeps_its_flat():
    mesh = restored(regular(128, 1e5)[:-9])
    sweep = 2 * PI * 118 / 128
    assert len(corners(mesh)) == 2
    assert area(mesh) == approx(1e10 * (sweep - np.sin(sweep)) / 2, rel=1e-5)


@pytest.mark.parametrize("facets", [8, 16, 200])
@pytest.mark.parametrize("is_around", [False, True])
def test_fillets_are_tangent_whether_facets_are_in_or_around_them(facets, is_around):
    step = PI / 2 / facets
    angles = step * (np.arange(facets) + 0.5 if is_around else np.arange(facets + 1))
    fillet = 2e4 * (1 + 1j) + 5e3 / np.cos(is_around * step / 2) * np.exp(1j * angles)
    mesh = restored(np.concatenate([fillet * 1j**quarter for quarter in range(4)]))
    assert len(corners(mesh)) == 0
    assert area(mesh) == approx(25e8 - (4 - PI) * 25e6, rel=1e-5)


def test_arcs_of_different_radii_join_smoothly():
    quarter = np.exp(1j * PI / 2 * np.arange(16) / 16)
    top = -3e4j + 6e4 * quarter * np.exp(1j * PI / 4)
    end = -3e4 + (6e4 - 3e4 * np.sqrt(2)) * quarter * np.exp(3j * PI / 4)
    half = np.concatenate([top, end])
    mesh = restored(np.concatenate([half, -half]))
    assert len(corners(mesh)) == 0
    # The arcs end on vertices that rounding has moved by up to √½, which is 2π√½ of length.
    exact = PI * (12e4 - 3e4 * np.sqrt(2))
    assert length(mesh, "outer") == approx(exact, abs=2 * PI * np.sqrt(0.5))


def test_bad_layouts_are_refused(tmp_path):
    unit = gdstk.Cell("unit").add(gdstk.rectangle((0, 0), (1, 1)))
    array = gdstk.Cell("array").add(
        gdstk.Reference(unit, columns=30000, rows=30000, spacing=(2, 2))
    )
    for cells, message in [
        ((unit, array), "the limit is 5,000,000"),
        ((array, unit.copy("other")), "'unit' is not in the file"),
        ((unit, unit.copy("other")), "--layer unit:0"),
    ]:
        with pytest.raises(InputError, match=message):
            read_outline(save(tmp_path, *cells))
    path = save(tmp_path, unit)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut off"):
        read_outline(path)
