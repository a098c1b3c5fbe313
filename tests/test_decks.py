"""Abaqus, CalculiX and Nastran decks are read in any spelling that their solvers take."""

import re
from dataclasses import replace

import numpy as np
import pytest
from closeness import approx
from format_samples import card, lines, nastran
from mesh_checks import check_sides, corners, measure, positions, read, refusal
from mesh_samples import GENERATED, REFERENCE_POINT, abaqus, flat_abaqus, square, write

SQUARE = square()
DECK = flat_abaqus(SQUARE)
BOTTOM = "*NSET, NSET=bottom, GENERATE\n1, 5, 1\n"


def read_deck(folder, text, note=None, name="a.inp"):
    return read(write(folder / name, text if isinstance(text, bytes) else text.encode()), note)


def box(tagged, group):
    """The lower left and the upper right corner of an edge group, and its length."""
    x = corners(tagged, 1, tagged.edges(group)).reshape(-1, 2)
    values = [*x.min(axis=0), *x.max(axis=0), measure(tagged, 1, tagged.edges(group))]
    return np.round(values, 9).tolist()


@pytest.mark.parametrize(
    "text",
    [
        DECK + "*NSET, NSET=bottom, GEN\n1, 5\n",
        DECK + "*nse, n = bottom, g\n1, 5,\n",
        DECK + "* N SET,\n N SET=bottom,\n** A comment\n generate\n1, 3\n4, 5, 1\n",
        DECK + "*NSET, NSET=bottom,\n1, 2, 3,\n4, 5\n",
        DECK + "*NSET, NSET=a.1\n1, 2, 3\n*NSET, NSET=bottom\nA.1, 4, 5\n",
        DECK + "*ELEMENT, TYPE=T3D2, ELSET=bar\n51, 1, 2\n52, 2, 3\n53, 3, 4\n54, 4, 5\n"
        "*NSET, NSET=bottom, ELSET=bar\n",
        DECK + "*ELEMENT, TYPE=B31, ELSET=bottom\n51,1,2,7\n52,2,3,7\n53,3,4,7\n54,4,5,7\n",
        DECK + "*SURFACE, NAME=bottom, TYPE=NODE\n1, 0.5\n2\n3\n4\n5\n",
        DECK + "*SURF, NAME=bottom\n1, E1\n3, E1\n5, E1\n7, E1\n",
        # CalculiX counts a shell's two faces first.
        DECK + "*SURFACE, NAME=bottom\n1, S3\n3, S3\n5, S3\n7, S3\n",
        DECK.replace("S3", "CPS3") + "*SURFACE, NAME=bottom\n1, S1\n3, S1\n5, S1\n7, S1\n",
        DECK.replace("1, 0.0, 0.0, 0.0", "1", 1).replace(", 0.0, 0.0\n", ",,,0.\n") + BOTTOM,
        DECK.replace("*ELEMENT, TYPE", "*ELEM, T").replace("\n1, 1, 2,", "\n1, 1,\n2,") + BOTTOM,
        DECK + "*NODE\n2, 0.25\n" + BOTTOM + "*NODE PRINT, NSET=bottom\nU\n*EL FILE\nS\n",
        BOTTOM + DECK,
    ],
    ids=range(15),
)
def test_abaqus_spellings_give_one_group(text, tmp_path):
    tagged = read_deck(tmp_path, text)
    assert measure(tagged, 2, tagged.cells("plate")) == approx(1)
    assert box(tagged, "bottom") == [0, 0, 1, 0, 1]


def test_abaqus_note_names_what_was_not_used(tmp_path):
    rest = "*ELEMENT, TYPE=SPRING1, ELSET=springs\n99, 25\n*ELSET, ELSET=all\nplate, springs\n"
    rest += "*Material, name=a\n*Elastic\n1., 0.3\n*Boundary\n1, 1, 6\n*Step\n*Dload\n*End Step\n"
    note = r"SPRING1 elements, \*MATERIAL, \*ELASTIC, \*BOUNDARY, \*STEP, \*DLOAD;"
    assert len(read_deck(tmp_path, DECK + rest, note).cells("all")) == 32


def test_abaqus_surface_without_sides_is_not_half_read(tmp_path):
    tagged = read_deck(tmp_path, DECK + "*SURFACE, NAME=a\n1, E1\nplate,\n", "'a' is not used")
    assert not tagged.edge_groups


def test_abaqus_local_systems(tmp_path):
    turned = read_deck(tmp_path, "*SYSTEM\n2, 0, 0, 2, 5, 0\n0, 1, 0\n" + DECK + BOTTOM)
    assert box(turned, "bottom") == [2, 0, 2, 1, 1]
    assert turned.mesh.geometry.x[:, 0].min() == approx(1)
    polar = "*NODE, SYSTEM=C\n1\n2, 2., 30.\n3, 2., 120.\n*ELEMENT, TYPE=S3\n1, 1, 2, 3\n"
    assert measure(read_deck(tmp_path, polar), 2) == approx(2)


def test_abaqus_generated_mesh_is_the_listed_one(tmp_path):
    tagged = read_deck(tmp_path, GENERATED, "split")
    check_sides(tagged, ["left", "right", "bottom", "top"])
    assert positions(tagged, np.arange(25, dtype=np.int32)) == sorted(SQUARE.points[:, :2].tolist())
    assert measure(tagged, 2, tagged.cells("plate")) == approx(1)


def test_abaqus_plate_among_other_parts(tmp_path):
    tool = (
        "*Part, name=Tool\n*Node\n1\n2, 9.\n3, 9., 9.\n*Element, type=R3D3\n1, 1, 2, 3\n*End Part\n"
    )
    placed = "*Instance, name=Tool-1, part=Tool\n5., 5., 5.\n*End Instance\n"
    placed += "*Elset, elset=plate, instance=Tool-1\n1\n*Elset, elset=both\nTool-1.1, Square-1.2\n"
    text = tool + abaqus(SQUARE).decode().replace("*End Assembly", placed + "*End Assembly")
    tagged = read_deck(tmp_path, text, ["instance 'Tool-1'", REFERENCE_POINT])
    check_sides(tagged, ["left", "right", "bottom", "top"])
    assert len(tagged.cells("both")) == 1


def test_abaqus_includes_within_includes(tmp_path):
    nodes, elements = DECK.removeprefix("*NODE\n").split("*ELEMENT")
    write(tmp_path / "mesh/nodes.txt", nodes.encode())
    write(tmp_path / "mesh/all.inp", f"*NODE, INP=nodes.txt\n*ELEMENT{elements}".encode())
    tagged = read_deck(tmp_path, "*INC,\n INPUT=mesh\\all.inp\n" + BOTTOM)
    assert box(tagged, "bottom") == [0, 0, 1, 0, 1]


def bulk(extra):
    """The square's bulk data without constraints, and with these entries."""
    return nastran(replace(SQUARE, parts=SQUARE.parts[-1:]), extra=extra)


@pytest.mark.parametrize(
    "entries",
    [
        "SPC1,7,3,1,THRU,5\n",
        "spc1, 7, 3, 1, thru, 3\n\n$ A comment\nspc1, 7, 3, 4, 5\n",
        "SPC1\t7\t3\t1\t2\t3\n\t4\t5\n",
        "SPC1,7,3,1,1,1,1,1,2\n,3,4,5\n",
        "SPC1,7,3,1,1,1,1,1,2,3,4,5\n",
        "SPC1,7,3,1,2,,,,,+A\n+A,3,4,5\n",
        "SPC1*,7,3,1,2,*\n*,3,4,5\n",
        "SPC1    7       3       1       2\n+       3       4       5\n",
        "SPC,7,1,3,1.5,2,3,-1.-3\nSPC,7,3,3\nSPC,7,4,3,,5,3\n",
        "SPC1,1,3,1,2\nSPC1,2,3,3,4,5\nSPCADD,7,1,2\n",
    ],
    ids=range(10),
)
def test_nastran_spellings_give_one_group(entries, tmp_path):
    tagged = read_deck(tmp_path, bulk(entries), "not its SPC", "a.bdf")
    assert box(tagged, "spc:7") == box(tagged, 7) == [0, 0, 1, 0, 1]


def test_nastran_numbers_that_fill_their_fields(tmp_path):
    text = (
        "GRID           1       0-1.000-1-.100000  0.0D+0\nGRID    2               1.9+0   -1.E-1\n"
    )
    text += "GRID,3,,-.01+1,29.d-1\nCTRIA6,4,,1,2,3\n"
    tagged = read_deck(tmp_path, text, name="a.bdf")
    assert positions(tagged, np.arange(3, dtype=np.int32)) == [
        [-0.1, -0.1],
        [-0.1, 2.9],
        [1.9, -0.1],
    ]
    assert len(tagged.cells(4)) == 1


@pytest.mark.parametrize("layout", ["small", "large", "free"])
def test_nastran_coordinate_systems_within_one_another(layout, tmp_path):
    # System 1 has its origin at (1, 2) and its x along y. Systems 2 and 3 are 1 along that x.
    text = card(layout, "CORD2R", 1, "", 1.0, 2.0, 0.0, 1.0, 2.0, 7.0, 1.0, 5.0, 3.0)
    for name, number in ("CORD2C", 2), ("CORD2S", 3):
        text += card(layout, name, number, 1, 1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 2.0, 0.0, 0.0)
    grids = [
        (1, "", 0.0, 1.0, 0.0),
        (2, 2, 3.0, 90.0, 0.0),
        (3, 3, 2.0, 90.0, 0.0),
        (4, 0, 2.0, 3.0),
    ]
    text += "".join(card(layout, "GRID", *grid) for grid in grids) + "GRDSET,,1\n"
    tagged = read_deck(tmp_path, text + "CTRIA3,1,1,1,2,3\nCTRIA3,2,1,1,3,4\n", name="a.bdf")
    assert positions(tagged, np.arange(4, dtype=np.int32)) == [[-2, 3], [0, 2], [1, 5], [2, 3]]


def test_nastran_components_tell_the_sides_of_one_set_apart(tmp_path):
    entries = "SPC1,1,123456,1,THRU,5\nSPC1,1,3,10,15,20,25\nSPC1,2,3,13\n"
    tagged = read_deck(tmp_path, bulk(entries), "SPC1", "a.bdf")
    assert box(tagged, "spc:1:123456") == [0, 0, 1, 0, 1]
    assert box(tagged, "spc:1:3") == box(tagged, "spc:1") == [0, 0, 1, 1, 2]
    assert positions(tagged, tagged.points("spc:2")) == [[0.5, 0.5]]


def test_nastran_sets_beams_includes_and_the_note(tmp_path):
    entries = "SET1,1,1,THRU,5\nSET3,2,ELEM,1,THRU,8\nCBAR,90,5,1,7,0.,0.,1.\nCONM2,91,3\n"
    write(
        tmp_path / "more/the rest.bdf", (entries + "MAT1,1,2.1+11\n=,*1\nPLOAD4,1,1,1.\n").encode()
    )
    text = bulk("INCLUDE 'more/\n   the rest.bdf'\n")
    text = text.replace(b"SPC = 1", b"SET 3 = 1 THRU 21 BY 5\nSET 4 = 1,\n 2\nSTRESS(PLOT) = 4")
    tagged = read_deck(
        tmp_path, b"INCLUDE 'solver.alt'\n" + text, "CBAR, CONM2, MAT1, PLOAD4;", "a.bdf"
    )
    assert box(tagged, "set:1") == [0, 0, 1, 0, 1]
    assert box(tagged, "set:3") == [0, 0, 0, 1, 1]
    assert box(tagged, "property:5")[:4] == [0, 0, 0.25, 0.25]
    assert [len(tagged.cells(group)) for group in ("set:2", "set:4", 5)] == [8, 2, 32]


def test_nastran_numbers_never_name_another_group(tmp_path):
    entries = "CBAR,90,9,1,2\nCBAR,91,3,2,3\nSPC1,3,3,21,22\nSPC1,10,3,13\nSET1,1,5,10\n"
    tagged = read_deck(tmp_path, bulk(entries), "CBAR", "a.bdf")
    numbers = {group.name: group.number for group in tagged.edge_groups}
    assert numbers.pop("property:9") == 9
    assert sorted(numbers) == ["property:3", "set:1", "spc:3"]
    assert min(numbers.values()) > 10


def test_nastran_deck_without_its_end_is_noted(tmp_path):
    text = bulk("")
    read_deck(tmp_path, text[: text.index(b"CTRIA3        17")], "may be cut off", "a.bdf")


REFUSED = [
    ("a.inp", DECK + "*NSET, NSET=a, GENRATE\n1, 5\n", "no option 'GENRATE'"),
    ("a.inp", DECK + "*NSET, NSET=a\nb\n", "'b' is used but not defined"),
    ("a.inp", DECK + "*NCOPY, OLD SET=a\n1.\n", r"\*NCOPY"),
    ("a.inp", GENERATED.replace("*NFILL", "*NFILL, BIAS=0.5"), "BIAS"),
    ("a.inp", GENERATED.replace("*NGEN", "*NGEN, LINE=C"), "LINE"),
    ("a.inp", GENERATED.replace("4, 100\n", "4, 10\n"), "do not lead"),
    ("a.inp", GENERATED.replace("1, 4, 1, 1, 4", "1, 40000, 1, 1, 40000"), "1,000,000"),
    ("a.inp", DECK.replace("0.25", "<h>"), r"\*PARAMETER"),
    ("a.inp", DECK.replace("S3", "SC8R"), "SC8R"),
    ("a.inp", DECK.replace("S3", "S4"), "has not 4 nodes"),
    ("a.inp", DECK.replace(".", ","), "decimal points"),
    ("a.inp", "*INCLUDE, INPUT=b.inp\n", "'b.inp', which is missing"),
    ("a.bdf", "INCLUDE 'a.bdf'\n", "includes itself"),
    ("a.bdf", bulk("CHEXA,99,1,1,2,3,4\n"), "hexahedra"),
    ("a.bdf", bulk("CSHEAR,99,1,1,2,3,4\n"), "CSHEAR"),
    ("a.bdf", bulk("GRID,99,4\nCORD1R,4,1,2,6\n"), "system 4 .*CORD1R"),
    ("a.bdf", bulk("GRID,99,4\nCORD2R,4,4\n"), "system 4"),
    ("a.bdf", bulk("GRID,99\n=,*1\n"), "replicates"),
    ("a.bdf", bulk("GRID    99      0 1. 2.\n"), "columns of 8"),
    ("a.bdf", bulk(lines([["GRID", 99, 0, 1.0]])), "columns of 8"),
    ("a.bdf", bulk("BEGIN SUPER=2\n"), "superelements"),
    ("a.bdf", bulk("SPC1,1,3,1,,,,,,+A\nMAT1,1\n+A,2\n"), "apart from its entry"),
]


@pytest.mark.parametrize("file, text, cause", REFUSED, ids=[case[2] for case in REFUSED])
def test_bad_deck_is_refused_by_its_cause(file, text, cause, tmp_path):
    contents = text if isinstance(text, bytes) else text.encode()
    assert re.search(cause, refusal(write(tmp_path / file, contents)))


def test_includes_that_multiply_are_refused(tmp_path):
    for k in range(11):
        write(tmp_path / f"{k}.inp", b"*INCLUDE, INPUT=%d.inp\n" % (k + 1) * 2)
    write(tmp_path / "11.inp", b"")
    assert "over 2,000 files" in refusal(tmp_path / "0.inp")
