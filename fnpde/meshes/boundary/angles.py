"""The angles of a domain at its corners, or in 3D along its edges. Collective."""

import math

import basix
import numpy as np
from dolfinx.mesh import Mesh

from fnpde.meshes.cells.geometry import owned_cell_count
from fnpde.meshes.functions.cellwise import in_cells, sum_at_nodes
from fnpde.meshes.functions.spaces import boundary_nodes, lagrange_space
from fnpde.support.arrays import Floats, Indices

# A wider angle is re-entrant. No regular polygon's hole has this one, so rounding does not decide.
REENTRANT_ANGLE = math.radians(192.5)


def boundary_angles(mesh: Mesh, *meeting: Indices) -> Floats:
    """Return the domain's angle at each cell's vertices, or in 3D its edges; 0 off the boundary.

    Args:
        meeting: Two sets of facets. Where they meet, the angle counts twice.
    """
    dim, count = mesh.topology.dim, owned_cell_count(mesh)
    # These have a node at each such place, and those nodes come last.
    space = lagrange_space(mesh, dim - 1)
    places = basix.topology(mesh.basix_cell())[dim - 2]
    geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
    derivatives = geometry.tabulate(1, space.element.interpolation_points[-len(places) :])[
        1:, :, :, 0
    ]
    nodes = mesh.geometry.x[:, :dim][mesh.geometry.dofmaps[0][:count]]
    barycentric = np.vstack([-np.ones(dim), np.eye(dim)])
    angles = np.zeros((count, space.dofmap.list.shape[1]))
    for index, vertices in enumerate(places):
        inverse = np.linalg.inv(derivatives[:, index] @ (nodes - nodes[:, :1]))
        # The two facets that meet here are opposite to the other two vertices.
        first, second = (inverse @ each for each in np.delete(barycentric, vertices, axis=0))
        lengths = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
        cosines = np.clip(-(first * second).sum(axis=1) / lengths, -1, 1)
        angles[:, index - len(places)] = np.arccos(cosines)
    totals = sum_at_nodes(space, angles) * boundary_nodes(space)
    if meeting:
        totals[np.all([boundary_nodes(space, facets) for facets in meeting], axis=0)] *= 2
    return in_cells(space, totals)
