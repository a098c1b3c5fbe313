"""Polynomials on the true cells of a mesh."""

import functools
import math
from typing import Protocol

import numpy as np

from gekp_fenicsx.elements.element import quadrature
from gekp_fenicsx.elements.registration import polynomials
from gekp_fenicsx.elements.triangle import (
    EDGE_VERTICES,
    REFERENCE_VERTICES,
    chain_rule,
    jet_size,
    jet_slice,
)
from gekp_fenicsx.geometry.bends import Bends
from gekp_fenicsx.geometry.cells import (
    Array,
    Indices,
    barycentric_gradients,
    cell_vertices,
    owned,
    owned_areas,
    signed_areas,
)
from gekp_fenicsx.geometry.curves import Curves
from gekp_fenicsx.geometry.refinement import Hierarchy
from gekp_fenicsx.quadrature.pieces import gauss_rule

#: This many cells, with this many basis functions each, keep the temporary arrays in the cache.
_BATCH, _WIDTH = 64, 28


@functools.cache
def differentiation(degree: int, order: int) -> Array:
    """From coefficients to those of the reference derivatives, ``[derivative, new, old]``."""
    points, weights = quadrature(2 * degree)
    table = polynomials(degree, order, points)
    maps = (table[0, : jet_size(degree - order)] * weights) @ table[jet_slice(order)].swapaxes(1, 2)
    # A derivative has no part of higher degree. With exact zeros, neither has its round-off.
    degrees = np.repeat(np.arange(degree + 1), np.arange(degree + 1) + 1)
    return maps * (degrees[: maps.shape[1], None] + order <= degrees)


def batches(count: int, width: int = _WIDTH) -> list[slice]:
    """Some cells, a few at a time; more, if each has only a few basis functions."""
    size = _BATCH * max(_WIDTH // width, 1) ** 2
    return [slice(start, start + size) for start in range(0, count, size)]


def degree_of(c: Array) -> int:
    """The degree of the polynomials with the coefficients ``c[cell, polynomial, ...]``."""
    return math.isqrt(2 * c.shape[1]) - 1


def tabulate(degree: int, points: Array) -> Array:
    """The orthonormal polynomials at ``points[..., axis]``, along a last axis."""
    return polynomials(degree, 0, points)[0].T.reshape(*points.shape[:-1], jet_size(degree))


class TrueCells:
    """The owned cells of the finest mesh, with their curves unless they are to be ``straight``.

    Attributes:
        chain_rules: By order, from reference derivatives to physical ones, ``[cell, new, old]``.
    """

    def __init__(self, hierarchy: Hierarchy, *, straight: bool = False):
        self.mesh, self.is_straight = hierarchy.mesh, straight
        self.bends = Bends(self.mesh, Curves()) if straight else hierarchy.bends
        self.all = owned(self.mesh, 2)
        self.vertices, self.areas = cell_vertices(self.mesh, self.all), owned_areas(self.mesh)
        self.is_curved = self.bends.is_curved[self.all].any(axis=1)
        along_x, along_y = barycentric_gradients(self.vertices)[:, 1:].T
        self.chain_rules = [np.ones((len(self.all), 1, 1))] + [
            np.moveaxis(np.array(chain_rule(along_x, along_y, order)), 2, 0).copy()
            for order in (1, 2, 3)
        ]

    def derivatives(self, cells: Indices | slice, c: Array, degree: int, order: int) -> Array:
        """From ``c[cell, polynomial, ...]`` to ``[cell, physical derivative, polynomial, ...]``."""
        maps = differentiation(degree, order)
        flat = maps.reshape(-1, maps.shape[2])
        reference = c @ flat.T if c.ndim == 2 else flat @ c
        rows = reference.reshape(len(c), order + 1, maps.shape[1] * math.prod(c.shape[2:]))
        return (self.chain_rules[order][cells] @ rows).reshape(
            len(c), *maps.shape[:2], *c.shape[2:]
        )

    def work(self, stresses: Array, degree: int, order: int) -> Array:
        """The transpose of `derivatives`, from ``[cell, derivative, polynomial]``."""
        maps = differentiation(degree, order)
        flat = maps.reshape(-1, maps.shape[2])
        return (self.chain_rules[order].swapaxes(1, 2) @ stresses).reshape(-1, len(flat)) @ flat

    def sides(self, cells: Indices, rule: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        """A `side_rule` in place: points, weights and outward normals, as ``[cell, side, point]``.

        If no cell is curved, one row of points serves all.
        """
        points, weights = rule
        vertices, ends = self.vertices[cells], REFERENCE_VERTICES[EDGE_VERTICES]
        placed, jacobians = self.bends.place(cells, points.reshape(1, -1, 2))
        along = jacobians.reshape(len(placed), *points.shape, 2) @ np.diff(ends, axis=1)[..., None]
        tangents = along[..., 0] @ (vertices[:, None, 1:] - vertices[:, None, :1])
        speeds = np.linalg.norm(tangents, axis=3)
        outward = np.sign(signed_areas(vertices))[:, None] * [1, -1, 1]
        normals = tangents[..., ::-1] * [1, -1] * (outward[..., None] / speeds)[..., None]
        return placed.reshape(len(placed), *points.shape), speeds * weights, normals


def side_rule(degree: int) -> tuple[Array, Array]:
    """Gauss points ``[side, point, axis]``, in order along the reference sides, and weights."""
    steps, weights = gauss_rule(2, degree)
    order = np.argsort(steps[:, 1])
    return steps[order] @ REFERENCE_VERTICES[EDGE_VERTICES], weights[order]


class Term(Protocol):
    """A bilinear form on each cell's polynomials."""

    def action(self, c: Array) -> Array:
        """The form of a function with each cell's polynomials, as ``[cell, polynomial]``."""

    def matrices(self, cells: slice, basis: Array) -> Array:
        """Those of some cells, for the functions with coefficients ``basis[cell, :, function]``."""
