"""Seeded random analyses of micro-plates in SI units, each with one field that jumps at a patch.

The patch is given in two ways: by a formula or a callable, on a mesh that knows nothing of it, and
as a cell group of a mesh that follows it. The two share no error of quadrature.
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

import gekp_fenicsx as gekp

FIELDS = [
    *["mass", "density", "foundation", "membrane", "residual_stress"],
    *["rigidity", "youngs", "thickness", "iota"],
]
ANALYSES = ["solve", "modes", "buckle", "large deflection", "pull-in"]
YOUNGS, DENSITY, PERMITTIVITY = 169e9, 2330.0, 8.854e-12


@dataclass(frozen=True)
class Patch:
    """A disc of radius ``a``, or a rectangle of half-sides a and b that is turned by an angle."""

    centre: complex
    a: float
    b: float | None = None
    angle: float = 0.0

    def outline(self):
        if self.b is None:
            return gekp.Outline.circle(self.a, centre=(self.centre.real, self.centre.imag))
        corners = np.array([1, 1, -1, -1]) * self.a + 1j * self.b * np.array([-1, 1, 1, -1])
        corners = self.centre + corners * np.exp(1j * self.angle)
        return gekp.Outline.polygon(np.column_stack([corners.real, corners.imag]))

    def formula(self, outside, inside):
        x, y = f"(x - {self.centre.real!r})", f"(y - {self.centre.imag!r})"
        c, s = float(np.cos(self.angle)), float(np.sin(self.angle))
        within = f"(abs({c}*{x} + {s}*{y}) < {self.a}) * (abs({c}*{y} - {s}*{x}) < {self.b})"
        within = f"({x}^2 + {y}^2 < {self.a}^2)" if self.b is None else within
        return f"{outside} + {inside - outside} * {within}"

    def callable(self, outside, inside):
        def field(x):
            z = (x[0] + 1j * x[1] - self.centre) * np.exp(-1j * self.angle)
            if self.b is None:
                return np.where(abs(z) < self.a, inside, outside)
            return np.where((abs(z.real) < self.a) & (abs(z.imag) < self.b), inside, outside)

        return field

    def groups(self, outside, inside):
        return {"all": outside, "patch": inside}


@dataclass(frozen=True)
class RandomAnalysis:
    """``levels`` are the field's values outside the patch and inside; ``form`` says how."""

    outline: gekp.Outline
    patch: Patch
    field: str
    levels: tuple
    form: str
    plate: dict
    analysis: str
    arguments: dict
    tolerance: float

    @property
    def title(self):
        return f"{self.analysis}, {self.field} by {self.form}"

    def reference(self, **options):
        return self.run(self.tolerance / 30, follow=True, **options)

    def run(self, tolerance, element="argyris", comm=MPI.COMM_WORLD, follow=False, **options):
        """The result, and the values that its tolerance covers, with what they are relative to."""
        shape = self.outline.with_region("patch", self.patch.outline()) if follow else self.outline
        value = getattr(self.patch, "groups" if follow else self.form)(*self.levels)
        value = (value, 0.0, 0.0) if self.field == "membrane" else value
        mesh = gekp.read_mesh(shape, comm)
        plate = gekp.Plate(mesh, element=element, **{**self.plate, self.field: value})
        name = {"large deflection": "solve", "pull-in": "pull_in"}.get(self.analysis, self.analysis)
        result = getattr(plate, name)(tolerance=tolerance, **self.arguments, **options)
        if name in ("modes", "buckle"):
            values = result.angular_frequencies if name == "modes" else result.load_factors
            return result, values, values
        first = result.pull_in_voltage if name == "pull_in" else result.compliance
        values = np.append(first, result.deflection_at(self.arguments["probes"]))
        return result, values, np.maximum(abs(values), [0, 1e-2 * abs(result.max_deflection)])


def random_analysis(seed, field=None, analysis=None):
    """The plate's corners lie around the origin, and the disc of 0.4 sizes there is within it."""
    random = np.random.default_rng([seed, 1])
    size, count = 10 ** random.uniform(-5, -3), random.integers(4, 7)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.1, 0.1, count)) / count
    corners = size * random.uniform(0.8, 1.2, count) * np.exp(1j * angles)
    outline = gekp.Outline.polygon(np.column_stack([corners.real, corners.imag]))
    kinds = ["clamped", "clamped", "doubly-clamped", "free"]
    supports = {f"side{k + 1}": random.choice(kinds).item() for k in range(count)}
    supports["side1"] = supports["side3"] = "clamped"
    if random.random() < 0.3:
        outline, supports = gekp.Outline.circle(size), random.choice(kinds[:3]).item()

    def place(least, most):
        return complex(size * random.uniform(least, most) * np.exp(2j * np.pi * random.random()))

    a = size * 10 ** random.uniform(-2, -0.75)
    patch = Patch(place(0, 0.12), a)
    if random.random() < 0.5:
        patch = Patch(patch.centre, a, a * random.uniform(0.2, 1), random.uniform(0, np.pi))

    field, chosen = field or FIELDS[seed % len(FIELDS)], random.choice(ANALYSES).item()
    analysis = analysis or ("modes" if field in ("mass", "density") else chosen)
    t = size / 100
    D, contrast = YOUNGS * t**3 / 12 / 0.91, float(10 ** random.uniform(-1, 1))
    # A small patch is made stronger, so that it matters.
    strength, force = float(random.uniform(0.1, 1) * size / a), D / size**2
    iota = size * 10 ** random.uniform(-2, -0.5)
    plate = {"youngs": YOUNGS, "thickness": t, "density": DENSITY, "supports": supports}
    plate["iota"] = iota * (random.random() < 0.3 and analysis != "pull-in")
    plate["large_deflection"] = analysis == "large deflection"
    # Buckling needs a compression, and the other analyses a plate that it does not buckle.
    sign = -1 if analysis == "buckle" else 1
    levels = {
        "mass": (DENSITY * t, DENSITY * t * (1 + strength**2)),
        "density": (DENSITY, DENSITY * (1 + strength**2)),
        "foundation": (0.0, 100 * D / size**4 * strength**2),
        "membrane": (sign * force, sign * force * (1 + 10 * strength)),
        "residual_stress": (sign * 20 * force / t, sign * 20 * force / t * contrast),
        "rigidity": (D, D * contrast),
        "youngs": (YOUNGS, YOUNGS * contrast),
        "thickness": (t, t * contrast ** (1 / 3)),
        "iota": (iota, iota * contrast**0.5),
    }[field]
    plate.pop({"mass": "density", "rigidity": "youngs"}.get(field, field), None)
    if field != "residual_stress" and analysis != "buckle" and random.random() < 0.3:
        plate["residual_stress"] = random.uniform(0, 30) * force / t

    probe = place(0.33, 0.4)
    arguments = {"probes": [(probe.real, probe.imag)]}
    if analysis in ("modes", "buckle"):
        arguments = {"count": int(random.integers(1, 4))}
    elif analysis == "pull-in":
        arguments |= {"gap": t, "permittivity": PERMITTIVITY}
    else:
        arguments["pressure"] = D * t / size**4 * (100 if plate["large_deflection"] else 1)
    # A stiffness that jumps within cells converges like h, which puts many digits out of reach.
    most_digits = 3 if field in FIELDS[5:] else 5
    tolerance = 1 / 10 ** int(
        random.integers(most_digits - 1, most_digits + 1 + (field in FIELDS[:3]))
    )
    form = "callable" if random.random() < 0.2 else "formula"
    levels = tuple(map(float, levels))
    return RandomAnalysis(
        outline, patch, field, levels, form, plate, analysis, arguments, tolerance
    )
