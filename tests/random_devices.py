"""Seeded random devices in µm, MPa and kg, with the features that real masks have.

There are pads on tethers with and without fillets, membranes and bridges with round or square
release holes, slotted plates and combs. Each is slack, taut or compressed, classical or not, and
is asked for a deflection, its modes or its pull-in voltage.
"""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

import gekp_fenicsx as gekp
from gekp_fenicsx import Outline

#: Young's modulus, Poisson's ratio, the density, and the ranges of thickness and of tensile stress
FILMS = {
    "nitride": (250e3, 0.23, 3100e-18, (0.05, 0.4), (100, 1100)),
    "silicon": (169e3, 0.22, 2330e-18, (0.5, 3), (5, 50)),
    "gold": (79e3, 0.42, 19300e-18, (0.5, 2), (10, 100)),
}
VACUUM = 8.854e-6


def loop(steps):
    """The outline through steps (end, centre of a clockwise arc or None, name), as complex."""

    def xy(z):
        return z.real, z.imag

    path = Outline.path(xy(steps[-1][0]))
    for end, centre, name in steps:
        if centre is None:
            path = path.line_to(xy(end), name=name)
        else:
            path = path.arc_to(xy(end), centre=xy(centre), clockwise=True, name=name)
    return path.close()


def box(length, width, names, turn=1):
    """A rectangle about the origin, with the names of its bottom, right, top and left sides."""
    corners = np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j])
    corners = turn * (corners.real * length + 1j * corners.imag * width) / 2
    return loop([(corner, None, name) for corner, name in zip(corners, names, strict=True)])


def trampoline(reach, tether, pad, fillet, overhang, turn=1):
    """A pad with concave sides on four tethers, each with two fillets at the frame."""
    h, rim = tether / 2, reach + overhang
    quarter = [
        (rim - 1j * (h + fillet), None, "free"),
        (rim + 1j * (h + fillet), None, "anchor"),
        (reach + 1j * (h + fillet), None, "free"),
        (reach - fillet + 1j * h, reach - fillet + 1j * (h + fillet), "free"),
        (pad + h + 1j * h, None, "free"),
        (h + 1j * (pad + h), (pad + h) * (1 + 1j), "free"),
        (h + 1j * (reach - fillet), None, "free"),
        (h + fillet + 1j * reach, h + fillet + 1j * (reach - fillet), "free"),
    ]
    turns = [turn * 1j**k for k in range(4)]
    return loop(
        [(z * t, centre and centre * t, name) for t in turns for z, centre, name in quarter]
    )


def with_square_holes(outline, centres, length, width, turn=1):
    at = [(z.real, z.imag) for z in turn * np.ravel(centres)]
    return outline.with_cutout(box(length, width, ["free"] * 4, turn), at=at)


def with_round_holes(outline, centres, radius, turn=1):
    return outline.with_holes([(z.real, z.imag, radius) for z in turn * np.ravel(centres)])


def grid(columns, rows, pitch):
    """The centres of a grid about the origin."""
    x, y = (pitch * (np.arange(count) - (count - 1) / 2) for count in (columns, rows))
    return x[:, None] + 1j * y


def _filleted_tethers(random, turn):
    reach = random.uniform(100, 500)
    tether, pad = reach * random.uniform(0.008, 0.04), reach * random.uniform(0.08, 0.3)
    fillet = tether * random.uniform(1, 4)
    return trampoline(reach, tether, pad, fillet, fillet * random.uniform(0.2, 1), turn), 0


def _sharp_tethers(random, turn):
    pad = random.uniform(20, 60)
    h, reach = pad * random.uniform(0.04, 0.15), pad * random.uniform(1.6, 4)
    arms = random.choice([2, 4])
    arm = [(pad - 1j * h, "free"), (reach - 1j * h, "free"), (reach + 1j * h, "anchor")]
    arm += [(pad + 1j * h, "free")]
    sides = [
        [*(arm if arms == 4 or k % 2 == 0 else []), (pad + 1j * pad, "free")] for k in range(4)
    ]
    outline = loop([(z * turn * 1j**k, None, name) for k in range(4) for z, name in sides[k]])
    if random.random() < 0.5:
        outline = with_round_holes(outline, grid(2, 2, pad), pad * random.uniform(0.08, 0.25), turn)
    return outline, 0


def _release_holes(random, turn, *, is_round):
    pitch, columns, rows = random.uniform(12, 60), random.integers(3, 8), random.integers(2, 5)
    held = random.choice(["membrane", "bridge", "cantilever"])
    sides = "anchor" if held == "membrane" else "free"
    names = [sides, "free" if held == "cantilever" else "anchor", sides, "anchor"]
    margins = random.uniform(0.1, 1.5, 2)
    outline = box(pitch * (columns + margins[0]), pitch * (rows + margins[1]), names, turn)
    centres, size = grid(columns, rows, pitch), pitch * random.uniform(0.2, 0.7)
    probe = turn * (centres[columns // 2, 0] + pitch * (0.5 + 0.5j))
    if is_round:
        return with_round_holes(outline, centres, size / 2, turn), probe
    return with_square_holes(outline, centres, size, size, turn), probe


def _slots(random, turn):
    length, count = random.uniform(100, 400), random.integers(2, 6)
    pitch = length * random.uniform(0.06, 0.15)
    names = ["free", "anchor", "free", "anchor"]
    outline = box(length, pitch * (count + 1), names, turn)
    long, wide = length * random.uniform(0.3, 0.8), pitch * random.uniform(0.1, 0.5)
    centres, probe = grid(1, count, pitch), turn * 1j * pitch * (count % 2) / 2
    if random.random() < 0.5:
        return with_square_holes(outline, centres, long, wide, turn), probe
    # A slot with round ends, drawn clockwise
    a, b = turn * (long - wide) / 2, turn * 1j * wide / 2
    slot = loop([(a + b, None, None), (a - b, a, None), (-a - b, None, None), (-a + b, -a, None)])
    return outline.with_cutout(slot, at=[(z.real, z.imag) for z in turn * centres.ravel()]), probe


def _comb(random, turn):
    count, pitch = random.integers(3, 9), random.uniform(8, 20)
    finger, reach = pitch * random.uniform(0.25, 0.5), pitch * random.uniform(2, 6)
    end, h = pitch * (count / 2 + random.uniform(1, 4)), pitch * random.uniform(0.4, 1)
    far = random.choice(["anchor", "free"]).item()
    steps = [(end - 1j * h, "free"), (end + 1j * h, far)]
    for x in grid(count, 1, pitch).real.ravel()[::-1]:
        right, left = x + finger / 2, x - finger / 2
        corners = [right + 1j * h, right + 1j * (h + reach), left + 1j * (h + reach), left + 1j * h]
        steps += [(corner, "free") for corner in corners]
    steps += [(-end + 1j * h, "free"), (-end - 1j * h, "anchor")]
    return loop([(z * turn, None, name) for z, name in steps]), 0


#: Each gives an outline, turned by a unit complex number, and a point of it that moves.
SHAPES = {
    "filleted tethers": _filleted_tethers,
    "sharp tethers": _sharp_tethers,
    "round holes": lambda random, turn: _release_holes(random, turn, is_round=True),
    "square holes": lambda random, turn: _release_holes(random, turn, is_round=False),
    "slots": _slots,
    "comb": _comb,
}


@dataclass(frozen=True)
class RandomDevice:
    shape: str
    outline: Outline
    probe: tuple
    film: dict
    state: str
    #: The tensile stress, or the share of the compressive one that would buckle the device
    stress: float
    analysis: str
    tolerance: float

    def __str__(self):
        iota = "ι > 0" if self.film["iota"] else "ι = 0"
        return f"{self.shape}, {self.state}, {iota}, {self.analysis}"

    @cached_property
    def residual_stress(self):
        """One that leaves the device flat. A classical plate is the first to buckle."""
        film = self.film | {"iota": 0, "supports": {"anchor": "clamped"}, "element": "argyris"}
        stress = self.stress
        if self.state == "compressed":
            buckling = gekp.Plate(self.outline, residual_stress=-1, **film).buckle(
                1, tolerance=3e-2
            )
            return -float(f"{stress * buckling.load_factors[0]:.2g}")
        # Tension wrinkles a thin film beside sharp corners.
        while stress:
            try:
                plate = gekp.Plate(self.outline, residual_stress=1.5 * stress, **film)
                plate.solve(1e-9, tolerance=1e-2)
                return stress
            except gekp.InputError as error:
                assert "beyond buckling" in str(error)
                stress /= 2
        return None

    def run(self, tolerance, comm=MPI.COMM_WORLD, **options):
        """The result, and the values that its tolerance covers."""
        stress, mesh = self.residual_stress, gekp.read_mesh(self.outline, comm)
        plate = gekp.Plate(mesh, element="argyris", residual_stress=stress, **self.film)
        if self.analysis == "modes":
            result = plate.modes(3, tolerance=tolerance, **options)
            return result, result.frequencies
        if self.analysis == "pull-in":
            result = plate.pull_in(gap=2, permittivity=VACUUM, tolerance=tolerance, **options)
            return result, np.array([result.pull_in_voltage])
        result = plate.solve(1e-6, probes=[self.probe], tolerance=tolerance, **options)
        return result, np.append(result.compliance, result.deflection_at([self.probe]))


def random_device(seed):
    """The shapes come in turn, and all else by chance."""
    random, shape = np.random.default_rng(seed), list(SHAPES)[seed % len(SHAPES)]
    turn = np.exp(2j * np.pi * random.random()) if random.random() < 0.3 else 1
    outline, probe = SHAPES[shape](random, turn)
    youngs, poisson, density, thicknesses, stresses = FILMS[random.choice(list(FILMS)).item()]
    thickness = random.uniform(*thicknesses)
    iota = thickness * 10 ** random.uniform(-1, 0.3) if random.random() < 0.4 else 0
    film = {"youngs": youngs, "poisson": poisson, "density": density, "thickness": thickness}
    film |= {"iota": iota, "supports": {"anchor": "doubly-clamped" if iota else "clamped"}}
    state = random.choice(["slack", "taut", "compressed"], p=[0.3, 0.45, 0.25]).item()
    stress = {"slack": 0, "taut": random.uniform(*stresses), "compressed": random.uniform(0.2, 0.8)}
    analysis = random.choice(["static", "modes", "pull-in"], p=[0.4, 0.4, 0.2]).item()
    tolerance = random.choice([1e-2, 1e-3, 1e-3, 1e-4]).item()
    probe = (complex(probe).real, complex(probe).imag)
    return RandomDevice(shape, outline, probe, film, state, stress[state], analysis, tolerance)
