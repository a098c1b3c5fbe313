"""Choose a solver for a plate."""

from functools import cached_property
from itertools import takewhile
from math import log2

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from dolfinx.mesh import Mesh

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.geometry.cells import barycentric_gradients, cell_vertices, owned
from gekp_fenicsx.memory import TooLarge, available_bytes, require_memory
from gekp_fenicsx.plate.discretisation import Discretisation
from gekp_fenicsx.plate.ladder import Ladder
from gekp_fenicsx.plate.stiffness import Stiffness
from gekp_fenicsx.solvers.methods import BlockSweep, Factorisation, Method

SOLVERS = ("auto", "direct", "multigrid")

#: Measured peak memory for each cell of the paper's method; see `_bytes_per_cell`
_MULTIGRID_BYTES = 6000
#: From this many cells on, multigrid solves one load case sooner than a factorisation, on one
#: rank and on more. It gains on more, as the factorisation's ordering is serial.
_MULTIGRID_CELLS = (1_500_000, 700_000)
#: Below this ι/h, the edge DOFs change the vertex DOFs by less than about 1e-4.
_LOOSE_COUPLING = 1e-3


def cell_count(mesh: Mesh) -> int:
    """The global number of cells."""
    return mesh.topology.index_map(2).size_global


def _bytes_per_cell(solver: str, cells: int, element: str) -> float:
    """A factor's fill grows with the logarithm of its size."""
    size = _MULTIGRID_BYTES if solver == "multigrid" else 1500 + 350 * log2(max(cells, 1000))
    return size * {"Hu-Zhang": 1.0, "NZT": 0.5, "Argyris": 3.2}[element]


def require_refinable(mesh: Mesh, times: int) -> None:
    """Refuse, before refining, a mesh that not even the leanest solver could fit in memory."""
    cells = cell_count(mesh) * 4 ** min(times, 30)
    lean = min(_bytes_per_cell(solver, cells, "NZT") for solver in SOLVERS[1:])
    require_memory(mesh.comm, cells, lean, "the plate")


class Strategy:
    """The solvers of one discretisation. Every method is collective."""

    def __init__(self, plate: Discretisation):
        self._plate = plate
        self._ladders: dict[Constraints, Ladder] = {}
        self._choices: dict[bool, str] = {}
        self._has_full_factor = False

    @cached_property
    def _coarse_levels(self) -> list[int]:
        """From fine to coarse, as long as the refinement was uniform."""
        counts = [cell_count(mesh) for mesh in self._plate.hierarchy.meshes]
        levels = reversed(range(len(counts) - 1))
        return list(takewhile(lambda level: 4 * counts[level] == counts[level + 1], levels))

    def choose(self, iota: float, *, many_solves: bool = False) -> str:
        """The solver asked for, or the faster that fits in memory. The first choice stands."""
        if bool(iota) not in self._choices:
            self._choices[bool(iota)] = self._choose(iota, many_solves)
        return self._choices[bool(iota)]

    def _choose(self, iota: float, many_solves: bool) -> str:
        plate, cells = self._plate, cell_count(self._plate.mesh)
        name, element = plate.model.solver, plate.element(iota).name
        if not self._coarse_levels:
            name = "direct"
        elif name == "auto":
            fits = cells * _bytes_per_cell("direct", cells, element) < available_bytes(plate.comm)
            is_faster = many_solves or cells < _MULTIGRID_CELLS[plate.comm.size > 1]
            name = "direct" if fits and is_faster else "multigrid"
        try:
            size = _bytes_per_cell(name, cells, element)
            require_memory(plate.comm, cells, size, f"the {name} solver")
        except TooLarge as error:
            other = "; multigrid, on a refined coarse mesh, needs less" * (name == "direct")
            raise TooLarge(f"{error}{other}") from None
        return name

    def method(self, stiffness: Stiffness, constraints: Constraints) -> Method:
        """The chosen solver, for this operator under these constraints."""
        model, iota = self._plate.model, stiffness.iota
        if self.choose(iota) == "multigrid":
            if constraints not in self._ladders:
                self._ladders[constraints] = Ladder(stiffness, constraints, self._coarse_levels)
            return self._ladders[constraints].multigrid(stiffness)
        database = PETSc.Options(model.petsc_options_prefix or None)
        for option in ("ksp_type", "pc_type", "pc_factor_mat_solver_type"):
            if option in model.petsc_options or database.hasName(option):
                return Factorisation("aij")
        if not iota:
            return Factorisation(block_size=3 if model.element == "hu-zhang" else 1)
        # A sweep over ι keeps the full factor once it has one, and so its ordering.
        self._has_full_factor = self._has_full_factor or not self._edges_follow(iota)
        return Factorisation() if self._has_full_factor else self._vertices_first

    def _edges_follow(self, iota: float) -> bool:
        """Whether ι ≪ h, so that a factor of the vertex block alone will do."""
        plate = self._plate
        if cell_count(plate.mesh) < 10_000 or plate.model.interpolation != "nodal":
            return False
        if plate.prestress is not None and plate.is_compressed:
            return False
        vertices = cell_vertices(plate.mesh, owned(plate.mesh, 2))
        inverse_heights = np.abs(barycentric_gradients(vertices)).max(axis=(1, 2), initial=0)
        profile = plate.model.iota_profile.at(plate.hierarchy, quadrature(0)[0])
        ratio = iota * np.max(profile * inverse_heights[:, None], initial=0)
        return plate.comm.allreduce(ratio, MPI.MAX) < _LOOSE_COUPLING

    @cached_property
    def _vertices_first(self) -> BlockSweep:
        space = self._plate.gradient
        return BlockSweep(space.V.dof_orders[: space.size] < 2, block_size=3)
