"""Triangles on which linear elements are far less accurate than their size suggests. Collective.

One with an angle near 180° holds its corners to a line (Babuška and Aziz, SIAM J. Numer. Anal. 13,
1976). One that is longer than the domain is wide misses what happens at each end of a narrow part.
"""

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.data.resolution import is_cheap_to_refine
from fnpde.equations.obstacle import thresholds
from fnpde.meshes.boundary.angles import REENTRANT_ANGLE, boundary_angles
from fnpde.meshes.boundary.boundary_parts import domain_width
from fnpde.meshes.cells.geometry import cell_corners, cell_volumes
from fnpde.meshes.functions.cellwise import with_neighbours
from fnpde.meshes.refine.refinement import cut, refined
from fnpde.meshes.refine.subdivision import directed_edges
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_any, global_sum


def without_thin_cells(mesh: Mesh, *, is_all_given: bool) -> Mesh:
    """Return the mesh or, if much of it is such cells, a copy in which few are. It stays cheap.

    Args:
        is_all_given: u is given on the whole boundary. Between walls with a flux long cells do no
            harm, and a strip of them may stand for an interval.
    """
    if mesh.topology.dim != 2 or not is_cheap_to_refine(mesh, np.zeros(0, dtype=bool)):
        return mesh
    longest = thresholds.LONG_CELL * domain_width(mesh) if is_all_given else np.inf
    given, tolerated = mesh, thresholds.THIN_SHARE
    for _ in range(thresholds.THIN_PASSES):
        shares, areas = _cuts(mesh, longest), cell_volumes(mesh)
        is_thin = shares.any(axis=1)
        share = global_sum(mesh.comm, areas[is_thin]) / global_sum(mesh.comm, areas)
        if share <= tolerated or not is_cheap_to_refine(mesh, is_thin):
            break
        mesh, tolerated = cut(mesh, shares), thresholds.THIN_SHARE_LEFT
    return mesh if mesh is given else _finer_at_corners(mesh)


def _finer_at_corners(mesh: Mesh) -> Mesh:
    """Refine at re-entrant corners, since a finer mesh of the user's would give the same copy."""
    for _ in range(thresholds.CORNER_PASSES):
        marked = with_neighbours(mesh, (boundary_angles(mesh) > REENTRANT_ANGLE).any(axis=1))
        if not global_any(mesh.comm, marked):
            break
        mesh = refined(mesh, marked)
    return mesh


def _cuts(mesh: Mesh, longest: float) -> Floats:
    """Cut a flat cell at the foot of its height, and halve the long edges of a long one."""
    corners = cell_corners(mesh)
    edges, cells = directed_edges(corners), np.arange(len(corners))[:, None]
    start, end = corners[cells, edges[..., 0]], corners[cells, edges[..., 1]]
    opposite = corners[cells, 3 - edges.sum(axis=2)]
    squares, doubled_areas = np.vecdot(end - start, end - start), 2 * cell_volumes(mesh)[:, None]
    angles = np.arctan2(doubled_areas, np.vecdot(start - opposite, end - opposite))
    feet = np.vecdot(opposite - start, end - start) / squares
    is_long = (squares > longest**2) & (squares > thresholds.NEEDLE * doubled_areas)
    return np.where(is_long, 0.5, np.where(angles > thresholds.FLAT_ANGLE, feet, 0))
