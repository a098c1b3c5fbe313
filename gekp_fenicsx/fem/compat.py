"""Everything that leans on the private or moving parts of DOLFINx, Basix and FFCx.

It imports no layer of the package, so that every layer may import it.
"""

import ctypes
import functools
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem.forms import get_integration_domains
from ffcx.analysis import analyze_ufl_objects
from ffcx.codegeneration.codegeneration import generate_code
from ffcx.formatting import format_code
from ffcx.ir.representation import compute_ir
from numpy.typing import NDArray
from ufl.algorithms import extract_elements
from ufl.corealg.traversal import unique_pre_traversal

from gekp_fenicsx.errors import InputError

if TYPE_CHECKING:
    from gekp_fenicsx.elements.element import Element

PLAIN_COMPILER_REFUSAL = (
    "DOLFINx cannot map derivative DOFs to a physical cell. Make the space with "
    "gekp.functionspace, then call gekp.form for dolfinx.fem.form, gekp.interpolate for "
    "dolfinx.fem.Expression, and gekp.LinearProblem or gekp.NonlinearProblem to solve"
)


class GuardedElement(basix.ufl._BasixElement):
    """A Basix custom element that FFCx refuses, as it would skip the cell transformation."""

    def get_component_element(self, flat_component: int) -> NoReturn:
        """Refuse: FFCx calls this before it tabulates."""
        raise InputError(PLAIN_COMPILER_REFUSAL)


def is_guarded(element: Any) -> bool:
    """Whether a UFL element is one of ours, or is built from one."""
    return isinstance(element, GuardedElement) or any(map(is_guarded, element.sub_elements))


class SpaceElement(GuardedElement):
    """The UFL element of one of our spaces: a scalar, whether or not its cell is split."""

    def __init__(self, definition: "Element"):
        # Basix takes long to describe a custom element, and has done so for the layout.
        self.__dict__.update(definition.layout.__dict__)
        self.definition = definition
        self._reference_value_shape = ()
        self._repr = f"{definition.name} element ({super().__repr__()})"


class ReferenceElement(basix.ufl._BasixElement):
    """What FFCx compiles in place of a `SpaceElement`: its scalar reference basis."""

    def __init__(self, definition: "Element"):
        super().__init__(definition.reference.basix_element)
        self.definition = definition
        self._reference_value_shape = ()
        self._repr = f"{definition.name} reference basis ({super().__repr__()})"

    def tabulate(self, nderivs: int, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Tabulate, at each point, the piece that holds it."""
        barycentric = np.column_stack([1 - points.sum(axis=1), points])
        (edges,) = np.nonzero(np.all(np.abs(barycentric) < 1e-14, axis=0))
        if self.definition.is_split and len(edges) == 1:
            # A facet's rule may include its ends, which the other pieces touch too.
            return self.basix_element.tabulate(nderivs, points)[..., edges[0]]
        return self.definition.tabulate(nderivs, points)

    def basix_hash(self) -> None:
        """No hash, so that DOLFINx accepts the form on a space with the physical DOFs."""


def cpp(wrapper: Any) -> Any:
    """The compiled object behind a DOLFINx object, or behind a `gekp.Function`."""
    return getattr(wrapper, "dof_store", wrapper)._cpp_object


def _compiled(space: Any) -> Any:
    """DOLFINx 0.11 hands back compiled spaces, and later versions their Python wrappers."""
    return getattr(space, "_cpp_object", space)


def acts_on(bc: dolfinx.fem.DirichletBC, V: dolfinx.fem.FunctionSpace) -> bool:
    """Whether a DOLFINx condition is on this space, or on a part of it."""
    return cpp(V).contains(_compiled(bc.function_space))


def is_on_spaces(form: dolfinx.fem.Form, spaces: Sequence[dolfinx.fem.FunctionSpace]) -> bool:
    """Whether these are the spaces of a compiled form's arguments."""
    return list(map(_compiled, form.function_spaces)) == list(map(cpp, spaces))


def derivative_block(F: Any, u: Any) -> Any:
    """The Jacobian of a residual, or the blocks of that of several."""
    return dolfinx.fem.forms.derivative_block(F, u)


def terminals(expression: ufl.core.expr.Expr, kinds: tuple[type, ...]) -> list[Any]:
    """An expression's terminals of some kinds, in the same order on every rank."""
    return [part for part in unique_pre_traversal(expression) if isinstance(part, kinds)]


class GeneratedCode(NamedTuple):
    """What FFCx writes for a form.

    Attributes:
        source: The C code.
        form: The name of its ``ufcx_form``.
        coefficients: The coefficients that the form takes, in order.
        kernels: For each ``ufcx_integral``: its name, the number of cells that it sees, and
            whether it reads each coefficient.
    """

    source: str
    form: str
    coefficients: list[ufl.Coefficient]
    kernels: list[tuple[str, int, list[bool]]]


def generate(form: ufl.Form, options: dict[str, Any]) -> GeneratedCode:
    """Run FFCx's stages, which alone tell how its kernels are named and called."""
    analysis = analyze_ufl_objects([form], options["scalar_type"])
    ir = compute_ir(analysis, {}, "gekp", options, False)
    kernels = [
        (
            f"{integral.expression.name}_{cell_type.name}",
            2 if integral.expression.integral_type == "interior_facet" else 1,
            integral.enabled_coefficients,
        )
        for integral in ir.integrals
        for cell_type in {cell_type for cell_type, _ in integral.expression.integrand}
    ]
    source = format_code(generate_code(ir, options)[0])[1]
    coefficients = analysis.form_data[0].reduced_coefficients
    return GeneratedCode(source, ir.forms[0].name, coefficients, kernels)


class GuardedFunction(dolfinx.fem.Function):
    """A UFL coefficient whose DOFs DOLFINx may assemble with, but not evaluate."""

    def __init__(self, V: dolfinx.fem.FunctionSpace, dof_store: dolfinx.fem.Function):
        #: Holds the DOFs for DOLFINx's assemblers, and must never be evaluated
        self.dof_store = dof_store
        ufl.Coefficient.__init__(self, V)
        self._V, self._x = V, dof_store.x

    @property
    def _cpp_object(self) -> Any:
        # Every DOLFINx routine reaches a function through here. Several swallow a TypeError.
        if sys._getframe(1).f_code is dolfinx.fem.dirichletbc.__code__:
            return cpp(self)  # which only copies DOFs
        raise InputError(
            f"DOLFINx would misread the DOFs of a {self._V.definition.name} function. Call "
            "gekp.form for dolfinx.fem.form and gekp.interpolate to interpolate; "
            "give writers and other DOLFINx routines gekp.to_lagrange(u)"
        )


def cell_nodes(mesh: dolfinx.mesh.Mesh) -> NDArray[np.int32]:
    """The rows of ``mesh.geometry.x`` that each cell has."""
    return mesh.geometry.dofmaps[0]


def geometry_degree(mesh: dolfinx.mesh.Mesh) -> int:
    """The degree of the map from the reference cell."""
    return mesh.geometry.cmaps[0].degree


def create_index_map(
    comm: MPI.Comm, size: int, ghosts: NDArray[np.integer], owners: NDArray[np.integer]
) -> dolfinx.common.IndexMap:
    """The layout of a vector with this many owned entries, and these ghosts."""
    return dolfinx.common.IndexMap(comm, size, ghosts.astype(np.int64), owners.astype(np.int32), 1)


def cell_partitioner() -> Any:
    """Return the partitioner for a new mesh, which gives each rank the cells across its facets."""
    # A DOLFINx with ParMETIS takes that by default, and then loses a communicator with each mesh.
    by_graph = getattr(dolfinx.graph, "partitioner_scotch", dolfinx.graph.partitioner)()
    return dolfinx.mesh.create_cell_partitioner(by_graph, dolfinx.mesh.GhostMode.shared_facet, 2)


def create_mesh(
    comm: MPI.Comm, points: NDArray[np.float64], cells: NDArray[np.int64], *, stay: bool = False
) -> dolfinx.mesh.Mesh:
    """A mesh of triangles, partitioned and ghosted; or one whose cells stay on their ranks."""

    def keep(*_: object) -> object:
        ranks = np.full((len(cells), 1), comm.rank, dtype=np.int32)
        return dolfinx.cpp.graph.AdjacencyList_int32(ranks)

    geometry = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,), dtype=np.float64)
    partitioner = None if comm.size == 1 else keep if stay else cell_partitioner()
    return dolfinx.mesh.create_mesh(comm, cells, geometry, points, partitioner)


@functools.cache
def guard_dolfinx_compiler() -> None:
    """Make DOLFINx's compiler refuse our elements on every rank, and pass all else through.

    FFCx refuses them anyway, but it runs on rank 0, and DOLFINx tells the others no cause.
    """
    compile_plain = dolfinx.jit.ffcx_jit

    @functools.wraps(compile_plain)
    def guarded(comm: Any, ufl_object: Any, *args: Any, **kwargs: Any) -> Any:
        source = ufl_object[0] if isinstance(ufl_object, tuple) else ufl_object
        is_symbolic = isinstance(source, ufl.Form | ufl.core.expr.Expr)
        if is_symbolic and any(map(is_guarded, extract_elements(source))):
            raise InputError(PLAIN_COMPILER_REFUSAL)
        return compile_plain(comm, ufl_object, *args, **kwargs)

    dolfinx.jit.ffcx_jit = guarded


def relabelled(space: dolfinx.fem.FunctionSpace, element: Any) -> dolfinx.fem.FunctionSpace:
    """A space with the same dofmap that UFL and FFCx take for another element."""
    return dolfinx.fem.FunctionSpace(space.mesh, element, cpp(space))


def mesh_of(domain: ufl.Mesh) -> Any:
    """The compiled mesh behind a UFL domain."""
    if (mesh := domain.ufl_cargo()) is None:
        raise InputError("the form's domain is not a DOLFINx mesh")
    return mesh


def create_form(
    form: ufl.Form,
    address: int | None,
    coefficients: Sequence[Any],
    constants: Sequence[Any],
    entity_maps: Sequence[Any],
) -> dolfinx.fem.Form:
    """Attach a form's data to the ``ufcx_form`` at an address; ``None`` is the zero form."""
    ((domain, markers),) = form.subdomain_data().items()
    spaces = [cpp(argument.ufl_function_space()) for argument in form.arguments()]
    create = dolfinx.fem.form_cpp_class(np.float64)
    if address is None:
        return dolfinx.fem.Form(create(spaces, {}, [], [], False, [], mesh_of(domain)))

    subdomains = {}
    for name, given in markers.items():
        kind = getattr(dolfinx.fem.IntegralType, name)
        ids = {i for part in form.integrals_by_type(name) for i in np.ravel(part.subdomain_id())}
        numbers = sorted(int(i) for i in ids if not isinstance(i, str))
        tags = list({id(data): data for data in given if data is not None}.values())
        if len(tags) > 1 or (numbers and not tags):
            raise InputError(f"give the form's {name} measures one and the same subdomain_data")
        subdomains[kind] = get_integration_domains(kind, tags[0] if tags else None, numbers)
    attached = [list(map(cpp, objects)) for objects in (coefficients, constants)]
    maps = list(map(cpp, entity_maps))
    return dolfinx.fem.Form(create([address], spaces, *attached, subdomains, maps, mesh_of(domain)))


@functools.cache
def mumps_set_blocks() -> Callable[[PETSc.Mat, NDArray[Any], NDArray[Any]], None] | None:
    """PETSc's ``MatMumpsSetBlk``, which petsc4py does not wrap; ``None`` before PETSc 3.24."""
    function = getattr(ctypes.CDLL(PETSc.__file__), "MatMumpsSetBlk", None)
    if function is None:
        return None

    def call(factor: PETSc.Mat, members: NDArray[Any], starts: NDArray[Any]) -> None:
        pointers = [ctypes.c_void_p(each.ctypes.data) for each in (members, starts)]
        if code := function(
            ctypes.c_void_p(factor.handle), ctypes.c_int64(len(starts) - 1), *pointers
        ):
            raise PETSc.Error(code)

    return call
