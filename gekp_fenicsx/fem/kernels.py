"""C code that wraps FFCx's reference kernels in the elements' cell transformations.

A wrapper maps coefficients to the reference cell (ŵ = T w), calls FFCx's kernel, and maps
its tensor back (A = Tᵀ Â T).
"""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

from gekp_fenicsx.elements.element import Element
from gekp_fenicsx.elements.triangle import Triangle


@dataclass(frozen=True)
class Slot:
    """An argument or a coefficient of a kernel.

    Attributes:
        element: Its element, or ``None`` for a standard one.
        size: Its number of DOFs on a cell in FFCx's kernel.
        used: Whether this kernel reads it.
    """

    element: Element | None
    size: int
    used: bool = True

    @property
    def physical_size(self) -> int:
        """Its number of DOFs on a cell in DOLFINx's dofmap."""
        return self.element.layout.dim if self.element else self.size


class _Symbol:
    """A C variable. Arithmetic on it appends statements to a shared list."""

    def __init__(self, lines: list[str], expression: str):
        self._lines = lines
        self._name = f"s{len(lines)}"
        lines.append(f"const double {self._name} = {expression};")

    def __str__(self) -> str:
        return self._name

    def _apply(self, template: str, other: Any = None) -> "_Symbol":
        return _Symbol(self._lines, template.format(self, other))

    __add__ = __radd__ = functools.partialmethod(_apply, "{0} + {1}")
    __mul__ = __rmul__ = functools.partialmethod(_apply, "{0} * {1}")
    __sub__ = functools.partialmethod(_apply, "{0} - {1}")
    __rsub__ = functools.partialmethod(_apply, "{1} - {0}")
    __truediv__ = functools.partialmethod(_apply, "{0} / {1}")
    __rtruediv__ = functools.partialmethod(_apply, "{1} / {0}")
    __gt__ = functools.partialmethod(_apply, "{0} > {1}")
    __lt__ = functools.partialmethod(_apply, "{0} < {1}")
    __neg__ = functools.partialmethod(_apply, "-{0}")

    def __pow__(self, power: float) -> "_Symbol":
        return self._apply("sqrt({0})" if power == 0.5 else "pow({0}, {1})", power)


def _prefix(element: Element) -> str:
    return re.sub(r"\W", "_", element.name.lower())


@functools.cache
def transformation_code(element: Element) -> str:
    """C functions that compute an element's T, and multiply by it and by its transpose."""
    lines: list[str] = []
    x = [[_Symbol(lines, f"x[{3 * vertex + axis}]") for axis in range(2)] for vertex in range(3)]
    rows = element.transformation(Triangle(x))
    entries = [(i, j, value) for i, row in enumerate(rows) for j, value in row.items()]
    lines += [f"T->entry[{k}] = {value};" for k, (_, _, value) in enumerate(entries)]

    def product(size: int, pairs: list[tuple[int, int]]) -> str:
        terms: list[list[str]] = [[] for _ in range(size)]
        for k, (to, source) in enumerate(pairs):
            terms[to].append(f"T->entry[{k}] * in[{source} * stride]")
        return "\n".join(f"out[{i} * stride] = {' + '.join(row)};" for i, row in enumerate(terms))

    name, body = _prefix(element), "\n".join(lines)
    parameters = f"const {name}* T, const double* restrict in, double* restrict out, int stride"
    return f"""
typedef struct {{ double entry[{len(entries)}]; }} {name};
static inline void {name}_compute({name}* restrict T, const double* restrict x)
{{\n{body}\n}}
static inline void {name}_multiply({parameters})
{{\n{product(element.reference.dim, [(i, j) for i, j, _ in entries])}\n}}
static inline void {name}_transpose({parameters})
{{\n{product(element.layout.dim, [(j, i) for i, j, _ in entries])}\n}}
"""


def wrapper_code(
    integral: str, sides: int, arguments: Sequence[Slot], coefficients: Sequence[Slot]
) -> str:
    """The C function ``mapped_<integral>``, which stands in for FFCx's kernel.

    Args:
        integral: The name of FFCx's ``ufcx_integral``.
        sides: The number of cells that the kernel sees: two on an inner facet.
        arguments: The form's arguments.
        coefficients: All of the form's coefficients, in the order that DOLFINx packs them.
    """
    each_side = f"for (int s = 0; s < {sides}; ++s)"
    lines = []
    for name in sorted({_prefix(s.element) for s in (*arguments, *coefficients) if s.element}):
        lines += [
            f"{name} T_{name}[{sides}];",
            f"{each_side} {name}_compute(T_{name} + s, x + 9*s);",
        ]

    lines.append(f"double w_ref[{1 + sides * sum(slot.size for slot in coefficients)}];")
    start = reference_start = 0
    for slot in coefficients:
        source, target = f"w + {start}", f"w_ref + {reference_start}"
        if slot.used and slot.element:
            name = _prefix(slot.element)
            operands = f"{source} + s*{slot.physical_size}, {target} + s*{slot.size}"
            lines.append(f"{each_side} {name}_multiply(T_{name} + s, {operands}, 1);")
        elif slot.used:
            lines.append(f"memcpy({target}, {source}, {sides * slot.size} * sizeof(double));")
        start += sides * slot.physical_size
        reference_start += sides * slot.size

    shape = [sides * slot.size for slot in arguments]
    tensor = "A_ref"
    lines.append(f"double {tensor}[{prod(shape)}] = {{0}};")
    lines.append(f"tabulate_tensor_{integral}({tensor}, w_ref, c, x, entity, permutation, data);")
    for axis, slot in enumerate(arguments):
        if slot.element:
            name, blocks, stride = (
                _prefix(slot.element),
                prod(shape[:axis]),
                prod(shape[axis + 1 :]),
            )
            shape[axis] = sides * slot.physical_size
            source = f"{tensor} + (b*{sides} + s) * {slot.size * stride} + k"
            tensor = f"A_{axis}"
            target = f"{tensor} + (b*{sides} + s) * {slot.physical_size * stride} + k"
            lines += [
                f"double {tensor}[{prod(shape)}];",
                f"for (int b = 0; b < {blocks}; ++b) {each_side}",
                f"for (int k = 0; k < {stride}; ++k)",
                f"  {name}_transpose(T_{name} + s, {source}, {target}, {stride});",
            ]
    lines.append(f"for (int k = 0; k < {prod(shape)}; ++k) A[k] += {tensor}[k];")
    body = "\n".join(lines)
    return f"""
static void mapped_{integral}(
    double* restrict A, const double* restrict w, const double* restrict c,
    const double* restrict x, const int* restrict entity,
    const uint8_t* restrict permutation, void* data)
{{\n{body}\n}}
"""
