"""Arrays that hold values cell by cell, at nodes or at quadrature points. All is collective."""

import math

import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh

from fnpde.meshes.geometry import owned_cell_count
from fnpde.meshes.halo import sum_at_nodes
from fnpde.support.arrays import Floats, Mask


def in_cells(space: fem.FunctionSpace, values: Floats | Mask) -> Floats:
    """Return the owned nodes' values, (n, *shape), in each owned cell: (cells, nodes, *shape)."""
    vector = la.vector(space.dofmap.index_map, math.prod(values.shape[1:]))
    with_ghosts = vector.array.reshape(-1, *values.shape[1:])
    with_ghosts[: len(values)] = values
    vector.scatter_forward()
    return with_ghosts[space.dofmap.list[: owned_cell_count(space.mesh)]]


def mean_at_nodes(space: fem.FunctionSpace, values: Floats, weights: Floats | float = 1) -> Floats:
    """Average values (cells, nodes, *shape) at each owned node. The weights are broadcast."""
    weights = np.broadcast_to(weights, values.shape)
    return sum_at_nodes(space, weights * values) / sum_at_nodes(space, weights)


def at_points(mesh: Mesh, degree: int, *shape: int) -> fem.Function:
    """Return a function of the points of the rule of this degree, cell after cell."""
    element = basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=degree)
    return fem.Function(fem.functionspace(mesh, element))
