"""Fits to measurements, against closed forms; and the files that hold the data."""

import warnings

import exact_plates
import numpy as np
import pytest
from closeness import approx
from command import COMM, refusal, run, shared, summary

import gekp_fenicsx as gekp
from gekp_fenicsx.parallel import on_root
from gekp_fenicsx.studies.measurements import read_measurements

parallel = pytest.mark.parallel
#: Couple stresses on a clamped disc add μtL² to D, and change nothing else.
DISC = {"supports": "clamped", "density": 2.0, "pressure": 0.1}


def stiffness(thickness, youngs=1e4, length=0.05):
    return youngs * (thickness**3 / 12 / 0.91 + thickness * length**2 / 2.6)


def centres(*thicknesses):
    values = [0.1 / 64 / stiffness(t) for t in thicknesses]
    return [
        {"deflection": w, "x": 0, "y": 0, "thickness": t, "sigma": w / 200}
        for t, w in zip(thicknesses, values, strict=True)
    ]


@parallel
@pytest.mark.slow
def test_iota_from_a_coarse_mesh(tmp_path):
    path, radii = shared(tmp_path) / "data.csv", (0, 0.4, 0.7)
    lines = [f"{q * exact_plates.disc(r, 0.05):.12g},{r},0,{q}" for r in radii for q in (1, -2)]
    on_root(COMM, lambda: path.write_text("\n".join(["deflection,x,y,pressure", *lines])))
    table, picture = path.with_name("fit.csv"), path.with_name("fit.png")
    found = summary("fit disc:4 --rigidity 1 --data", path, "--table", table, "--plot", picture)
    assert found["fitted"]["iota"]["value"] == approx(0.05, rel=1e-5) and found["warnings"] == []
    assert found["fitted"]["iota"]["uncertainty"] < 1e-6 and found["converged"]
    assert found["residuals"] == approx(np.zeros(6), abs=1e-7)
    assert len(table.read_text().splitlines()) == 7 and picture.stat().st_size > 5000
    assert "overwrite the input data" in refusal("fit disc:4 --data", path, "--table", path)


@pytest.mark.slow
def test_the_modulus_and_the_length_from_several_thicknesses():
    rows = centres(0.05, 0.1)
    frequency = 10.21582623 * np.sqrt(stiffness(0.2) / 0.4) / 2 / np.pi
    rows.append({"frequency": frequency, "thickness": 0.2, "sigma": frequency / 400})
    found = gekp.fit("circle:1", rows, ["youngs", "couple_stress"], **DISC)
    assert [each.value for each in found.fitted.values()] == approx([1e4, 0.05], rel=1e-3)
    # All three rows know the logarithm of the stiffness to 1/200.
    slopes = [[1e-4, 2e4 * t * 0.05 / 2.6 / stiffness(t)] for t in (0.05, 0.1, 0.2)]
    exact = np.sqrt(np.linalg.inv(np.transpose(slopes) @ slopes).diagonal()) / 200
    assert [each.uncertainty for each in found.fitted.values()] == approx(exact, rel=0.05)


@pytest.mark.slow
def test_one_thickness_cannot_tell_them_apart():
    with pytest.warns(gekp.GekpWarning) as caught:
        found = gekp.fit("circle:1", centres(0.1, 0.1, 0.1), ["youngs", "couple_stress"], **DISC)
    assert "cannot tell youngs from couple_stress" in str(caught[0].message)
    assert np.isinf([each.uncertainty for each in found.fitted.values()]).all()


def test_a_deflection_says_nothing_of_the_density():
    with pytest.warns(gekp.GekpWarning, match="cannot determine density"):
        gekp.fit("circle:1", centres(0.1), "density", youngs=1e4, couple_stress=0.05, **DISC)


@pytest.mark.slow
def test_a_model_that_does_not_fit_is_named():
    with pytest.warns(gekp.GekpWarning, match="times as large as sigma explains"):
        gekp.fit("circle:1", centres(0.05, 0.1, 0.2), "youngs", iota=0, **DISC)


@pytest.mark.slow
def test_a_residual_stress_of_either_sign():
    """A simply supported square has ω² = 4π⁴ + 2π²N."""
    for force in (-15, 300):
        row = {"frequency": np.sqrt(np.pi**2 + force / 2), "sigma": 1e-3}
        data = {
            "iota": 0,
            "thickness": 0.1,
            "mass": 1,
            "rigidity": 1,
            "supports": "simply-supported",
        }
        found = gekp.fit("square:2", [row], "residual_stress", **data)
        assert found.fitted["residual_stress"].value == approx(10 * force, rel=1e-3)


CLEAN = "thickness,x,y,deflection\n0.1,0.25,0,1.5e-3\n2,-0.5,0,0.002\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
        CLEAN.replace(",", "  ").encode(),
        ("Deflection of wafer 7, in µm,,\n\n" + CLEAN.title() + ",,,\n# end\n").encode("cp1252"),
        CLEAN.replace("\n", ",,\n").replace("0.1", '"0.1"').replace("-0.5", " −0.5 ").encode(),
    ],
)
def test_files_as_spreadsheets_save_them(content, tmp_path):
    (path := tmp_path / "a.csv").write_bytes(content)
    rows = read_measurements(path, COMM)
    assert [(row.options, row.point, row.value) for row in rows] == [
        ({"thickness": 0.1}, (0.25, 0), 1.5e-3),
        ({"thickness": 2}, (-0.5, 0), 0.002),
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("a,b\n1,2", "no line is a header"),
        ("frequency\n", "no measurement"),
        ("frequency\n12\n3 kHz", "line 3: the frequency '3 kHz' is not a number"),
        ("frequency\n#DIV/0!\n3", "line 2: the frequency '#DIV/0!' is not a number"),
        ("frequency,mode\n1,5,2", "line 2 has more cells"),
        ("frequency;mode\n1.234;1", "line 2: in the frequency '1.234', the mark could be"),
        ('frequency,mode\n"1,234",1', "line 2: in the frequency '1,234', the mark could be"),
        ("frequency,thicknes\n1,2", "name it 'thickness'"),
        ("frequency,thickness\n1,2\n3,", "line 3: the thickness is empty"),
        ("frequency,sigma\n1,.1\n2,", "line 3: sigma must be positive"),
        ("frequency,mode\n1,1.5", "line 2: the mode must be a whole number"),
        ("deflection,x\n1,2", "line 2: a deflection needs its x and its y"),
        ("frequency,thickness\n1,2\n3,-2", "a.csv': line 3: the thickness must be positive"),
        ("frequency,poisson\n1,30", "line 2: the poisson must be above -1 and below 1"),
        ("frequency\n1\n9.9e37", "line 3: a frequency of 9.9e+37 is no measurement"),
        ("frequency,sigma\n1,1e-300", "line 2: a sigma of 1e-300 is below the round-off"),
        ("frequency\n163\n161\n164\n488", "line 5: the frequency is the sum of those above"),
        ("id,mode,frequency\na,1,10\nb,2,25\n,3,35", "line 4: the frequency is the sum"),
        ("frequency,frequency\n1,2", "two columns"),
        ("frequency,iota\n1,2", "both an unknown and a column"),
        ("frequency\n" + "1\n" * 20_000, "more than 10,000 rows"),
        ("PK\x03\x04....", "save the sheet as CSV"),
    ],
    ids=lambda text: text[:30],
)
def test_files_that_are_refused(content, words, tmp_path):
    (path := tmp_path / "a.csv").write_text(content)
    assert words in refusal("fit square:2 --data", path)


def read_with_notes(data):
    """Return the values of some data, and the notes that are not about unused columns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = read_measurements(data, COMM)
    notes = [str(each.message) for each in caught]
    return [row.value for row in rows], [note for note in notes if "are not used" not in note]


@pytest.mark.parametrize(
    "label",
    "Total|TOTAL:|Grand total|Sub-total|sum|Mean (n = 2)|Avg.|A Average|St. Dev.|SD|Max|Σ|Summe|"
    "Mittelwert|Écart-type|Итого|合计".split("|"),
)
def test_a_summary_row_is_passed_over_by_its_line(label, tmp_path):
    (path := tmp_path / "a.csv").write_text(f",frequency\nA,5\nB,7\n{label},20\nC,6\n", "utf-8")
    values, (note,) = read_with_notes(path)
    assert values == [5, 7, 6] and f"line 4 of {str(path)!r} is passed over" in note
    rows = [{"id": "A", "frequency": 5}, {"id": label, "frequency": 20}]
    values, (note,) = read_with_notes(rows)
    assert values == [5] and "row 2 of the data is passed over" in note


@pytest.mark.parametrize(
    "content",
    [
        "id,frequency\nwafer 1 mean,1\nwafer 2 mean,2\nwafer 3 mean,4",
        "id,frequency,remark\nSD 4,1,\nmax load,2,\nSumitomo,4,mean of three readings",
        "x,y,pressure,deflection\n0,0,1,2\n0,0,2,4\n0,0,3,6",
    ],
)
def test_measurements_that_only_resemble_summaries_are_kept(content, tmp_path):
    (path := tmp_path / "a.csv").write_text(content)
    values, notes = read_with_notes(path)
    assert len(values) == 3 and notes == []


@pytest.mark.parametrize(
    ("content", "statistic"),
    [
        ("thickness,frequency\n1,10\n2,21\n4,39\n7,70", "sum"),
        ("id,frequency\na,10\nb,11\nc,15\n,12", "mean"),
    ],
)
def test_a_last_row_that_may_be_a_summary_gets_a_note(content, statistic, tmp_path):
    (path := tmp_path / "a.csv").write_text(content)
    values, (note,) = read_with_notes(path)
    assert len(values) == 4 and note.startswith("line 5 ") and f"is the {statistic} of" in note


@pytest.mark.filterwarnings("ignore::gekp_fenicsx.GekpWarning")
def test_mutated_files_are_read_or_refused(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "a.csv"
    refused = 0
    for _ in range(400):
        content = bytearray(CLEAN.encode())
        content[(k := random.integers(len(content))) : k + random.integers(4)] = (
            random.choice([b'"', b";", b",", b"\n", b"\0", b"\xff", b" ", b"#", b"("]) or b"\0"
        )
        path.write_bytes(content)
        try:
            assert read_measurements(path, COMM)
        except gekp.InputError:
            refused += 1
    assert 0 < refused < 400


def test_each_analysis_lists_its_own_options():
    fit, buckle = run("fit --help").stdout, run("buckle --help").stdout
    assert "--data FILE" in fit and "--data" not in buckle and "--pressure" not in buckle
    assert "gekp buckle rectangle" in buckle and len(run("--help").stdout.splitlines()) < 35
