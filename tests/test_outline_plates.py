"""A plate from an outline is solved on its exact shape."""

import numpy as np
import pytest
import ritz
from closeness import approx
from command import refusal, shared, summary
from test_true_shape import ROOF, annulus_file

import gekp_fenicsx as gekp
from gekp_fenicsx.geometry.cells import boundary_edges, edge_ends

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("is_outline", [True, False])
@pytest.mark.slow
def test_an_annulus(is_outline, tmp_path):
    source, rim = ("annulus:.3,1", "rim") if is_outline else (annulus_file(tmp_path), 2)
    line = f"solve {source} --iota .05 --support {rim}=simply-supported --probe .65,0"
    found = summary(line, "--tolerance", 1e-3, "--element", "hu-zhang")
    exact = ritz.Plate(ritz.Annulus(0.3, "free", "simply-supported"), 0.05)
    assert found["probes"][0]["deflection"] == approx(exact.deflection(0.65, 0)[0], rel=1e-3)
    assert found["compliance"] == approx(exact.compliance()[0], rel=1e-3)


def test_a_polygon_keeps_its_corners():
    plate = gekp.Plate(gekp.Outline.polygon(ROOF), iota=0, supports="clamped")
    assert (plate.boundary.corners, plate.boundary.source) == (5, "outline")
    assert plate.solve(tolerance=1e-3).compliance == approx(0.002664122, rel=1e-3)


def test_refinement_stays_on_an_ellipse():
    plate = gekp.Plate(gekp.Outline.ellipse(2, 1), iota=0, supports="clamped", refine=1)
    ends = edge_ends(plate.mesh, boundary_edges(plate.mesh)).reshape(-1, 2)
    assert np.hypot(*(ends / [2, 1]).T) == approx(1, abs=1e-12)
    centre = 1 / (24 / 2**4 + 24 + 16 / 2**2)
    assert plate.solve(probes=[(0, 0)], tolerance=1e-3).deflection_at([0, 0]) == approx(
        centre, rel=1e-3
    )


def test_holes_and_rounded_corners_are_reported():
    line = "solve rectangle:2,1,.1 --hole .5,.5,.2 --hole 1.5,.5,.2 --iota 0"
    found = summary(line, "--support", "left=clamped", "--cell-size", 0.2)
    counts = {"corners": 0, "straight_sides": 4, "curves": 6, "holes": 2, "source": "outline"}
    assert found["boundary"] == counts and found["warnings"] == []
    assert "holes too" in summary(line)["warnings"][0]
    assert "no effect" in summary("solve circle:1 --iota 0 --corner-angle 5")["warnings"][0]


def test_a_drawing(tmp_path):
    import ezdxf

    path = shared(tmp_path) / "a.dxf"
    drawing = ezdxf.new()
    drawing.modelspace().add_circle((0, 0), 1, dxfattribs={"layer": "rim"})
    gekp.parallel.on_root(gekp.read_mesh("square:1").mesh.comm, lambda: drawing.saveas(path))
    found = summary(f"solve {path} --iota 0 --support rim=clamped --probe 0,0 --tolerance 1e-3")
    assert found["probes"][0]["deflection"] == approx(1 / 64, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("square:4 --hole .5,.5,.1", "--hole needs an outline"),
        ("disc:4 --cell-size .1", "--cell-size needs an outline"),
        ("circle:1 --layer 2", "layers"),
        ("circle:1 --hole .9,0,.2", "cross"),
        ("polygon:0,0,1,1,1,0,0,1", "0.5, 0.5"),
    ],
)
def test_refusals(line, words):
    assert words in refusal(f"solve {line} --iota 0")
