"""Arrays that hold values cell by cell, at nodes or at quadrature points. All is collective."""

import math
from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from fnpde.meshes.cells.geometry import owned_cell_count
from fnpde.meshes.functions.spaces import interpolated, lagrange_space
from fnpde.support.arrays import Floats, Mask
from fnpde.support.forms import compile_expression


def in_cells(space: fem.FunctionSpace, values: Floats | Mask) -> Floats:
    """Return the owned nodes' values, (n, *shape), in each owned cell: (cells, nodes, *shape)."""
    vector = la.vector(space.dofmap.index_map, math.prod(values.shape[1:]))
    with_ghosts = vector.array.reshape(-1, *values.shape[1:])
    with_ghosts[: len(values)] = values
    vector.scatter_forward()
    return with_ghosts[space.dofmap.list[: owned_cell_count(space.mesh)]]


def sum_at_nodes(space: fem.FunctionSpace, values: Floats | Mask) -> Floats:
    """Add up the owned cells' values, (cells, nodes or 1, *shape), at each owned node."""
    index_map, shape = space.dofmap.index_map, values.shape[2:]
    vector = la.vector(index_map, int(np.prod(shape)))
    sums = vector.array.reshape(-1, *shape)
    np.add.at(sums, space.dofmap.list[: len(values)], values)
    vector.scatter_reverse(la.InsertMode.add)
    return sums[: index_map.size_local]


def mean_at_nodes(space: fem.FunctionSpace, values: Floats, weights: Floats | float = 1) -> Floats:
    """Average such values at each owned node. The weights are broadcast."""
    weights = np.broadcast_to(weights, values.shape)
    return sum_at_nodes(space, weights * values) / sum_at_nodes(space, weights)


def at_points(mesh: Mesh, degree: int, *shape: int) -> fem.Function:
    """Return a function of the points of the rule of this degree, cell after cell."""
    element = basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=degree)
    return fem.Function(fem.functionspace(mesh, element))


def sampler(expression: ufl.core.expr.Expr, mesh: Mesh, points: Floats) -> Callable[[], Floats]:
    """Return what evaluates it at reference points of the owned cells: (cells, points, *shape)."""
    compiled = compile_expression(expression, points, mesh.comm)
    cells = np.arange(owned_cell_count(mesh), dtype=np.int32)
    return lambda: compiled.eval(mesh, cells).reshape(-1, len(points), *expression.ufl_shape)


def quadrature(mesh: Mesh, degree: int) -> tuple[Floats, Floats]:
    """Return the reference points of a rule, and their weights in each owned cell."""
    points, weights = basix.make_quadrature(mesh.basix_cell(), degree)
    return points, sampler(abs(ufl.JacobianDeterminant(mesh)), mesh, points)() * weights


def to_dg(expression: ufl.core.expr.Expr, mesh: Mesh, degree: int) -> fem.Function:
    """Interpolate in each cell alone, by polynomials of this degree."""
    space = fem.functionspace(mesh, ("DG", degree, expression.ufl_shape or None))
    nodes = space.element.interpolation_points
    return interpolated(compile_expression(expression, nodes, mesh.comm), space)


def with_neighbours(mesh: Mesh, cells: Mask) -> Mask:
    """Flag these owned cells, and those that share a vertex with one. Collective."""
    space = lagrange_space(mesh)
    return in_cells(space, sum_at_nodes(space, cells[:, None]) > 0).any(axis=1)
