"""From a UFL form on our spaces to a `dolfinx.fem.Form`.

FFCx compiles the form with each of our elements replaced by its reference basis. Its kernels
are then wrapped in the cell transformation, and DOLFINx assembles them like any others.
"""

import ctypes
import functools
import inspect
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ffcx
import numpy as np
import ufl
from numpy.typing import DTypeLike
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import has_type

from gekp_fenicsx.elements.element import Element, quadrature
from gekp_fenicsx.errors import InputError
from gekp_fenicsx.fem import compat, kernels, rules
from gekp_fenicsx.fem.jit import load_library
from gekp_fenicsx.fem.spaces import FunctionSpace, definition_of

#: By default FFCx would round table entries that are within 1e-6 of ±1 or of another table.
TABLE_TOLERANCES = {"table_rtol": 1e-13, "table_atol": 1e-12}


def form(
    form: Any,
    dtype: DTypeLike = np.float64,
    form_compiler_options: dict[str, Any] | None = None,
    jit_options: dict[str, Any] | None = None,
    jit_comm: MPI.Comm | None = None,
    entity_maps: Sequence[dolfinx.mesh.EntityMap] | None = None,
) -> Any:
    """Compile a UFL form, or nested lists of them, as `dolfinx.fem.form` does. Collective.

    Arguments and coefficients may be from the package's spaces and from standard ones.

    Args:
        form: The form or forms. ``None`` and compiled forms pass through.
        dtype: The scalar type; our elements need float64.
        form_compiler_options: FFCx's options.
        jit_options: DOLFINx's JIT options.
        jit_comm: The ranks that compile together; by default, the mesh's.
        entity_maps: Maps to the meshes of standard functions that live on another mesh.

    Returns:
        A `dolfinx.fem.Form` for each form, in the same nesting.
    """

    def convert(item: Any) -> Any:
        if isinstance(item, ufl.core.expr.Expr):
            raise InputError("expected a form; multiply the expression by a measure such as ufl.dx")
        if isinstance(item, Iterable) and not isinstance(item, str):
            return [convert(part) for part in item]
        options = dict(form_compiler_options or {})
        if not isinstance(item, ufl.Form) or not (elements := _our_elements(item)):
            return dolfinx.fem.form(item, dtype, options, jit_options, jit_comm, entity_maps)
        if np.dtype(dtype) != np.float64:
            raise InputError(f"the scalar type {np.dtype(dtype)} is not supported; use float64")
        options = ffcx.get_options(TABLE_TOLERANCES | options | {"scalar_type": "float64"})
        if options["part"] != "full":
            raise InputError("the form compiler option 'part' is not supported")

        comm = compat.mesh_of(item.ufl_domain()).comm if jit_comm is None else jit_comm
        signature = [item.signature(), sorted(options.items()), _generator_signature()]
        signature += map(kernels.transformation_code, elements)
        signature += map(rules.exact_metadata, item.integrals())
        source = functools.partial(_source, item, elements, options)
        library = load_library(comm, repr(signature), source, jit_options)
        library.gekp_form.restype = ctypes.c_void_p
        coefficients, constants = json.loads(
            ctypes.c_char_p.in_dll(library, "gekp_uses").value or ""
        )
        return compat.create_form(
            item,
            library.gekp_form(),
            [item.coefficients()[i] for i in coefficients],
            [item.constants()[i] for i in constants],
            entity_maps or [],
        )

    return convert(form)


def _our_elements(form: ufl.Form) -> list[Element]:
    """The package's elements in a form, which is refused if they cannot be compiled in it."""
    elements = set()
    for terminal in (*form.arguments(), *form.coefficients()):
        if isinstance(space := terminal.ufl_function_space(), FunctionSpace):
            if form.ufl_domains() != (space.ufl_domain(),):
                name = space.definition.name
                raise InputError(f"a {name} function must be integrated on its own mesh")
            elements.add(space.definition)
        elif compat.is_guarded(terminal.ufl_element()):
            raise InputError(
                "make the space with gekp.functionspace; to couple it with others, use "
                "ufl.MixedFunctionSpace or lists of forms, not a mixed or blocked element"
            )
    numbers = [argument.number() for argument in form.arguments()]
    if elements and len(set(numbers)) < len(numbers):
        raise InputError("split a form on a MixedFunctionSpace with ufl.extract_blocks first")
    if elements and has_type(form, ufl.classes.CoordinateDerivative):
        raise InputError("shape derivatives are not supported, as the basis depends on the cell")
    return sorted(elements, key=lambda element: element.name)


@functools.cache
def _generator_signature() -> list[str]:
    """All that the generated code depends on, apart from the form and its elements."""
    writers = (form, kernels.wrapper_code, compat.create_form, rules.with_rules, quadrature)
    sources = [Path(inspect.getfile(inspect.unwrap(each))).read_text("utf-8") for each in writers]
    return [ffcx.__version__, ufl.__version__, *sources]


def _on_reference_bases(form: ufl.Form) -> ufl.Form:
    """The form with its derivatives expanded and our elements replaced."""
    stand_ins = {}
    for terminal in (*form.arguments(), *form.coefficients()):
        if definition := definition_of(terminal):
            domain = terminal.ufl_function_space().ufl_domain()
            space = ufl.FunctionSpace(domain, compat.ReferenceElement(definition))
            if isinstance(terminal, ufl.Argument):
                stand_ins[terminal] = ufl.Argument(space, terminal.number(), terminal.part())
            else:
                stand_ins[terminal] = ufl.Coefficient(space, terminal.count())
    return rules.with_rules(ufl.replace(expand_derivatives(form), stand_ins))


def _source(form: ufl.Form, elements: Sequence[Element], options: dict[str, Any]) -> str:
    """C code that exports ``gekp_form()``, and in ``gekp_uses`` the data that it needs."""
    reference = _on_reference_bases(form)
    if reference.empty():
        return 'const char* gekp_uses = "[[], []]";\nvoid* gekp_form(void) { return 0; }'
    generated = compat.generate(reference, options)
    code = [generated.source, "#include <string.h>"]
    code += map(kernels.transformation_code, elements)

    def slot(terminal: ufl.Argument | ufl.Coefficient, used: bool = True) -> kernels.Slot:
        return kernels.Slot(definition_of(terminal), terminal.ufl_element().dim, used)

    coefficients, arguments = generated.coefficients, list(map(slot, reference.arguments()))
    swaps = ""
    for name, sides, reads in generated.kernels:
        slots = list(map(slot, coefficients, reads))
        code.append(kernels.wrapper_code(name, sides, arguments, slots))
        swaps += f"{name}.tabulate_tensor_float64 = mapped_{name};\n"

    counts = [coefficient.count() for coefficient in form.coefficients()]
    uses = [
        [counts.index(coefficient.count()) for coefficient in coefficients],
        [form.constants().index(constant) for constant in reference.constants()],
    ]
    code.append(f'const char* gekp_uses = "{json.dumps(uses)}";')
    code.append(f"ufcx_form* gekp_form(void)\n{{\n{swaps}return &{generated.form};\n}}")
    return "\n".join(code)
