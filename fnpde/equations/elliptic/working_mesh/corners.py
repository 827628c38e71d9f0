"""The corners of a plane domain, and the edges of a solid. Everything here is collective."""

import basix
import numpy as np
from dolfinx.mesh import Mesh

from fnpde.equations.elliptic.boundary.parts import BoundaryParts
from fnpde.equations.elliptic.thresholds import REENTRANT_ANGLE
from fnpde.meshes.cells.geometry import is_curved, owned_cell_count
from fnpde.meshes.functions.cellwise import in_cells, sum_at_nodes
from fnpde.meshes.functions.spaces import boundary_nodes, lagrange_space
from fnpde.support.arrays import Floats, Mask
from fnpde.support.parallel import global_any

# How far from a right or a straight angle rounding goes, and second-order cells on a smooth curve.
_ROUNDING = 1e-5
_CURVED = 1e-2


def reentrant_cells(mesh: Mesh, parts: BoundaryParts | None = None) -> Mask:
    """Flag the owned cells at a re-entrant corner, or in 3D along a re-entrant edge.

    Where g meets a wall, u behaves as in the domain that is mirrored in the wall: the angle counts
    twice.
    """
    return (_boundary_angles(mesh, parts) > REENTRANT_ANGLE).any(axis=1)


def has_wide_corner(mesh: Mesh) -> bool:
    """Tell whether the boundary has an angle that is wider than a right one, and not straight."""
    angles, slack = _boundary_angles(mesh), _CURVED if is_curved(mesh) else _ROUNDING
    wide = (angles > np.pi / 2 + slack) & (np.abs(angles - np.pi) > slack)
    return global_any(mesh.comm, wide)


def _boundary_angles(mesh: Mesh, parts: BoundaryParts | None = None) -> Floats:
    """Return the domain's angle at each cell's vertices, or in 3D its edges; 0 off the boundary."""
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
    if parts is not None and parts.has_walls:
        totals[boundary_nodes(space, parts.given) & boundary_nodes(space, parts.walls)] *= 2
    return in_cells(space, totals)
