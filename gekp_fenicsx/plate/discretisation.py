"""A plate on one mesh: its spaces, terms and constraints, each built when first used."""

from functools import cached_property, partial

from petsc4py import PETSc

import numpy as np

from gekp_fenicsx.elements import find_element
from gekp_fenicsx.elements.element import Element, quadrature
from gekp_fenicsx.fem.conditions import EdgeConstraints
from gekp_fenicsx.fem.constraints import Constraints
from gekp_fenicsx.fem.maps import interpolation_matrix, point_functionals
from gekp_fenicsx.fem.matrices import from_rows, to_rows
from gekp_fenicsx.fem.operators import FormOperator
from gekp_fenicsx.fem.spaces import FunctionSpace, functionspace
from gekp_fenicsx.geometry.cells import Array, diameter
from gekp_fenicsx.geometry.points import locate
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.parallel import any_rank
from gekp_fenicsx.plate import terms
from gekp_fenicsx.plate.fields import Samples
from gekp_fenicsx.plate.material import membrane_fields
from gekp_fenicsx.plate.model import Model


class SupportedSpace:
    """A space with the plate's edge supports on it. Collective."""

    def __init__(self, model: Model, hierarchy: Hierarchy, element: str):
        self.V = functionspace(hierarchy.mesh, element)
        self.size = self.V.dofmap.index_map.size_local
        self.bcs = [entry.condition(self.V, hierarchy) for entry in model.supports]
        self.edges = EdgeConstraints(self.V, self.bcs)
        self.scales = self.V.dof_scales[: self.size]

    def constraints(self, functionals: PETSc.Mat | None = None) -> Constraints:
        """The edge supports, and these further constraints."""
        return Constraints(self.V.mesh.comm, self.edges.projector, functionals, self.scales)


class Discretisation:
    """All that does not depend on the size of ι. Every property is collective."""

    def __init__(self, model: Model, hierarchy: Hierarchy):
        self.model, self.hierarchy, self.mesh = model, hierarchy, hierarchy.mesh
        self.comm = self.mesh.comm

    @cached_property
    def classical(self) -> SupportedSpace:
        """The space W, which carries the loads and all terms but the gradient's."""
        return SupportedSpace(self.model, self.hierarchy, self.element(0).name)

    @cached_property
    def gradient(self) -> SupportedSpace:
        """The Hu–Zhang space V."""
        return SupportedSpace(self.model, self.hierarchy, self.element(1).name)

    def element(self, iota: float) -> Element:
        """The element of the unknowns."""
        classical = "Argyris" if self.model.element == "argyris" else "NZT"
        return find_element("Hu-Zhang" if iota else classical)

    def space(self, iota: float) -> SupportedSpace:
        """The space of the unknowns."""
        return self.gradient if iota else self.classical

    @property
    def W(self) -> FunctionSpace:
        """The space of the deflection."""
        return self.classical.V

    @cached_property
    def P(self) -> PETSc.Mat:
        """I^NZT, from V to W."""
        nodal = interpolation_matrix(self.gradient.V, self.W)
        if self.model.interpolation == "nodal":
            return nodal
        # Averaging would move the supports, so along them the DOFs are copied.
        averaged = interpolation_matrix(self.gradient.V, self.W, "averaged")
        N = self.classical.edges.projector
        rows = to_rows(averaged) - N @ to_rows(averaged) + N @ to_rows(nodal)
        return from_rows(self.comm, rows, self.gradient.size)

    @cached_property
    def point_supports(self) -> PETSc.Mat | None:
        """On W, a column for the deflection at each point support."""
        if not self.comm.allreduce(len(self.model.point_supports)):
            return None
        return point_functionals(
            self.W, locate(self.mesh, self.model.point_supports, "point support")
        )

    def rigidity(self, points: Array) -> Samples:
        """D at reference points."""
        return self.model.material.rigidity(self.hierarchy, points)

    def gradient_rigidity(self, points: Array) -> Samples:
        """The factor of ι² in the energy of the curvature's gradient."""
        profile = self.model.iota_profile.at(self.hierarchy, points)
        if self.model.iota_profile.constant is None:
            # Where ι is 0, nothing else would hold the edge DOFs; this changes no digit.
            profile = np.maximum(profile, 1e-15 * diameter(self.mesh))
        return self.rigidity(points) * profile * profile

    def thickness_rigidity(self, points: Array) -> Samples:
        """The factor of ι² that the gradient through the thickness adds to D."""
        factor = self.model.material.thickness_gradient(self.hierarchy, points)
        return self.gradient_rigidity(points) * factor

    @cached_property
    def a(self) -> FormOperator:
        """The sixth-order form, on V."""
        stiffness = self.model.material.matrix
        return terms.gradient_bending(self.gradient.V, stiffness, self.gradient_rigidity)

    @cached_property
    def b(self) -> FormOperator:
        """The fourth-order form."""
        return terms.bending(self.W, self.model.material.matrix, self.rigidity)

    @cached_property
    def through_thickness(self) -> FormOperator | None:
        """The fourth-order form that ι² multiplies, if any."""
        if not self.model.material.through_thickness:
            return None
        return terms.bending(self.W, self.model.material.matrix, self.thickness_rigidity)

    @cached_property
    def mass(self) -> FormOperator:
        """The mass form."""
        return terms.mass(self.W, partial(self.model.material.mass, self.hierarchy))

    @cached_property
    def foundation(self) -> FormOperator | None:
        """The foundation's form, if there is one."""
        modulus = self.model.material.foundation
        return (
            None
            if modulus.constant == 0
            else terms.mass(self.W, partial(modulus.at, self.hierarchy))
        )

    @cached_property
    def membrane(self) -> FormOperator:
        """The form of the membrane forces; without any, of unit compression."""
        return terms.membrane(self.W, [partial(force.at, self.hierarchy) for force in self._forces])

    @property
    def prestress(self) -> FormOperator | None:
        """The form of the membrane forces that were given, if any."""
        forces = self.model.membrane or ()
        return self.membrane if any(force.constant != 0 for force in forces) else None

    @cached_property
    def _forces(self) -> list:
        return list(self.model.membrane or membrane_fields((-1, -1, 0)))

    def compression(self, points: Array) -> Samples:
        """The greatest compression by `membrane` in any direction, or 0."""
        xx, yy, xy = (force.at(self.hierarchy, points) for force in self._forces)
        return np.maximum(np.hypot((xx - yy) / 2, xy) * (1 - 1e-12) - (xx + yy) / 2, 0)

    @cached_property
    def is_compressed(self) -> bool:
        """Whether `membrane` compresses the plate anywhere, in any direction."""
        return any_rank(self.comm, self.compression(quadrature(6)[0]))
