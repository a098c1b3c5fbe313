"""Seeded random micro-plates in SI units: polygons with holes, mixed supports and loads."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

import gekp_fenicsx as gekp

KINDS = ["doubly-clamped", "clamped", "doubly-simply-supported", "simply-supported", "free"]


@dataclass(frozen=True)
class RandomPlate:
    mesh: str
    holes: list
    plate: dict
    loads: dict
    tolerance: float
    title = "polygon"

    def run(self, tolerance, *more, **options):
        """As `solve`, and what the errors of those values are relative to."""
        solution, values = self.solve(tolerance, *more, **options)
        return solution, values, np.maximum(abs(values), [0, 1e-2 * abs(solution.max_deflection)])

    def reference(self, **options):
        return self.run(self.tolerance / 100, **options)

    def solve(self, tolerance, element="argyris", comm=MPI.COMM_WORLD, **options):
        """The solution, and its compliance and deflection at the probe."""
        mesh = gekp.read_mesh(self.mesh, comm, hole=self.holes)
        plate = gekp.Plate(mesh, element=element, **self.plate)
        solution = plate.solve(tolerance=tolerance, **self.loads, **options)
        probe = solution.deflection_at(self.loads["probes"])
        return solution, np.append(solution.compliance, probe)


def random_plate(seed):
    """Its corners lie around the origin, and the disc of 0.3 sizes there is within it."""
    random = np.random.default_rng(seed)
    size, count = 10 ** random.uniform(-5.5, -3), random.integers(4, 8)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.15, 0.15, count)) / count
    corners = size * random.uniform(0.6, 1.3, count) * np.exp(1j * angles)

    def place(turn, least, most):
        z = size * random.uniform(least, most) * np.exp(2j * np.pi * (turn + random.random() / 8))
        return z.real, z.imag

    holes = [(*place(0, 0.1, 0.15), size * random.uniform(0.04, 0.09))] * (random.random() < 0.4)
    supports = {f"side{k + 1}": random.choice(KINDS).item() for k in range(count)}
    supports["side1"] = random.choice(KINDS[:2]).item()
    loads = {"probes": [place(0.4, 0.1, 0.28)], "pressure": 1e3}
    match random.integers(4):
        case 1:
            loads["pressure"] = f"1e3 * (2 + sin(x / {size:.3g}) * (y > {0.1 * size:.3g}))"
        case 2:
            loads["point_loads"] = [(*place(0.7, 0.1, 0.25), 2e3 * size**2)]
        case 3:
            supports["side3"] = "free"
            loads["line_loads"] = {"side3": 1e3 * size}
    plate = {
        "iota": size * 10 ** random.uniform(-4, 0),
        "youngs": 169e9,
        "thickness": size / 50,
        "poisson": random.uniform(0.05, 0.45),
        "supports": supports,
    }
    mesh = "polygon:" + ",".join(f"{z.real:.5g},{z.imag:.5g}" for z in corners)
    return RandomPlate(mesh, holes, plate, loads, 10.0 ** -random.integers(3, 6))
