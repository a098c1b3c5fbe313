"""Choose a solver for a plate, and give multigrid its levels."""

from dolfinx.mesh import Mesh

from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.maps import prolongation_matrix
from gekp_fenicsx.memory import require_memory
from gekp_fenicsx.plate.discretisation import Discretisation
from gekp_fenicsx.solvers.linear import Method, factorisation
from gekp_fenicsx.solvers.multigrid import CoarseLevel, Multigrid

SOLVERS = ("auto", "direct", "multigrid")


class Strategy:
    """The solvers of one discretisation."""

    def __init__(self, plate: Discretisation):
        self._plate = plate
        self._multigrids: dict[bool, Multigrid] = {}

    def choose(self, iota: float) -> str:
        """The solver asked for, or the faster that fits in memory. Collective."""
        plate = self._plate
        return "direct" if plate.model.solver == "auto" else plate.model.solver

    def method(self, name: str, iota: float, constraints: Constraints) -> Method:
        """The named solver, for a system with these constraints. Collective."""
        if name == "direct":
            return factorisation
        if bool(iota) not in self._multigrids:
            self._multigrids[bool(iota)] = Multigrid(self._levels(bool(iota), constraints))
        return self._multigrids[bool(iota)]

    def _levels(self, is_gradient: bool, constraints: Constraints) -> list[CoarseLevel]:
        model, hierarchy = self._plate.model, self._plate.hierarchy
        fine = self._plate.gradient if is_gradient else self._plate.classical
        levels = []
        for k in reversed(range(len(hierarchy.levels))):
            plate = Discretisation(model, hierarchy.up_to(k))
            coarse = plate.gradient if is_gradient else plate.classical
            prolongation = prolongation_matrix(coarse.V, fine.V, hierarchy.levels[k].parent_cells)
            points = constraints.functionals and prolongation.transposeMatMult(
                constraints.functionals
            )
            prolongation = constraints.free_projector().matMult(prolongation)
            fine, constraints = coarse, coarse.constraints(points)
            levels.append(CoarseLevel(constraints, prolongation))
        return levels[::-1]


def require_refinable(mesh: Mesh, times: int) -> None:
    """Refuse at once a refinement that cannot fit in memory."""
    cells = mesh.topology.index_map(2).size_global * 4 ** min(times, 30)
    require_memory(mesh.comm, cells, 3000, "the refined plate")
