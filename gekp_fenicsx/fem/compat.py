"""Everything that leans on the private or moving parts of DOLFINx, Basix and FFCx."""

import functools
import sys
from collections.abc import Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem.forms import get_integration_domains
from numpy.typing import NDArray
from ufl.algorithms import extract_elements

from gekp_fenicsx.elements.element import Element
from gekp_fenicsx.elements.registration import PLAIN_COMPILER_REFUSAL, GuardedElement, is_guarded
from gekp_fenicsx.errors import InputError


class SpaceElement(GuardedElement):
    """The UFL element of one of our spaces: a scalar, whether or not its cell is split."""

    def __init__(self, definition: Element):
        super().__init__(definition.layout.basix_element)
        self.definition = definition
        self._reference_value_shape = ()
        self._repr = f"{definition.name} element ({super().__repr__()})"


class ReferenceElement(basix.ufl._BasixElement):
    """What FFCx compiles in place of a `SpaceElement`: its scalar reference basis."""

    def __init__(self, definition: Element):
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


def called_from_dirichletbc() -> bool:
    """Whether the caller's caller is `dolfinx.fem.dirichletbc`, which only copies DOFs."""
    return sys._getframe(2).f_code is dolfinx.fem.dirichletbc.__code__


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
