"""Where u bends far more than elsewhere, as in a layer or a front. All is collective.

A front trails from a corner, a jump of g or a narrow source, and the drift carries it along. The
scheme spreads it over a few cells and overshoots beside it.
"""

import numpy as np

from fnpde.equations.obstacle import thresholds
from fnpde.equations.obstacle.operator.coefficients import hat_gradients
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.meshes.cells.geometry import cell_corners
from fnpde.meshes.functions.cellwise import in_cells, mean_at_nodes
from fnpde.support.arrays import Floats, Mask
from fnpde.support.parallel import global_range, global_sum

# The weight of a cell at a wall, which counts only where there are no others.
_NEGLIGIBLE = 1e-30


def rare_bends(system: ObstacleSystem, u: Floats, at_walls: Mask) -> Floats:
    """Return how far u on each cell departs from the mean slopes at its corners, if that is rare.

    It is a share of u's range, and 0 unless it is several times that of the cells off the walls.

    Args:
        at_walls: The vertices whose cells count in no mean.
    """
    p1, space = system.p1, system.space
    corners = cell_corners(p1.mesh)
    slopes = np.einsum("ci,cid->cd", in_cells(space, u), hat_gradients(corners))
    is_at_wall = in_cells(space, at_walls).any(axis=1)
    weights = p1.cell_volumes * np.where(is_at_wall, _NEGLIGIBLE, 1)
    means = in_cells(space, mean_at_nodes(space, slopes[:, None], weights[:, None, None]))
    spokes = corners - corners.mean(axis=1, keepdims=True)
    bends = np.abs((means - slopes[:, None]) @ spokes.mT).max(axis=(1, 2))
    usual = global_sum(p1.comm, weights @ bends) / global_sum(p1.comm, weights)
    bends[bends < thresholds.RARE_BEND * usual] = 0
    return bends / (global_range(p1.comm, u) or np.inf)


def bends_at_fronts(system: ObstacleSystem, u: Floats, in_layers: Mask | bool) -> Floats:
    """Return the ``rare_bends`` of the cells that do not resolve a front, and 0 on the others.

    Args:
        in_layers: The vertices in the boundary layers, whose bends are no fronts.
    """
    at_walls = system.nodal.fixed | in_layers
    bends = rare_bends(system, u, at_walls)
    is_front = system.nodal.coefficients(system.step.end).peclet > thresholds.CARRYING_PECLET
    is_front &= ~in_cells(system.space, at_walls).any(axis=1) & (bends > thresholds.SHARP_BEND)
    return np.where(is_front, bends, 0)
