"""The kernel that lowers single heights until no Laguerre cell is starved.

A cell's mass rises as its own height falls, so each move is a search on a line, as in the iteration
of Oliker and Prussner, Numer. Math. 54 (1988). That iteration is slow to carry mass far. But it
mends the few cells that a Newton step has closed, and that would shorten the whole step.
"""

from typing import NamedTuple

import numpy as np

from fnpde.numerics.laguerre.clipping import Clipped, Search, clip_cells
from fnpde.numerics.laguerre.pieces import Pieces, integrate_pieces
from fnpde.numerics.laguerre.polytopes import (
    Axes,
    Scratch,
    Store,
    Vector,
    dot,
    inner_kernel,
    kernel,
    minus,
    vector,
)
from fnpde.support.arrays import Floats, Indices, Mask

# A mended cell's mass is within this factor of its goal.
_NEAR = 1.5
_MOST_TRIES = 60
# No height needs to fall by more, since the sites and the cells lie within [−1, 1]ᵈ.
_REACH = 12.0


class Aims(NamedTuple):
    """What is asked of each site.

    Attributes:
        least: A cell with no more than this mass is starved.
        goals: A mended cell has about this mass.
        strides: A fall of the height to try first.
    """

    least: Floats
    goals: Floats
    strides: Floats


class Workspace(NamedTuple):
    """Room for one cell at a time. It starts as zeros."""

    store: Store
    for_clipping: Scratch
    for_pieces: Scratch
    planes: Floats
    cell: Clipped
    moments: Floats
    on_faces: Floats


@kernel
def relax(
    sites: Floats,
    heights: Floats,
    is_suspect: Mask,
    rows: Indices,
    search: Search,
    walls: Floats,
    pieces: Pieces,
    aims: Aims,
    work: Workspace,
    budget: int,
    axes: Axes,
) -> None:
    """Sweep over the suspects and mend the starved ones, until a sweep finds none.

    The neighbours of a mended cell become suspects, and it stays one, since it may be swallowed.

    Args:
        rows: Each site and its leaf.
        pieces: The density. If there are none, it is 1.
        budget: About the most cells to make.
    """
    cell, turn, has_moved = work.cell, 0, True
    while has_moved and turn < budget:
        has_moved = False
        for place in range(len(rows)):
            site, row = rows[place, 0], rows[place : place + 1]
            if not is_suspect[site]:
                continue
            x, goal, stride = vector(sites, site, axes), aims.goals[site], aims.strides[site]
            low, high = heights[site] - _REACH, heights[site]
            for tries in range(_MOST_TRIES):
                cell.spans[site, 0] = cell.spans[site, 1] = 0
                cell.moments[site, 0] = work.moments[site, 0] = 0
                scratch = work.store, work.for_clipping
                clip_cells(sites, heights, row, search, walls, *scratch, cell, turn, axes)
                turn += 1
                mass, on_faces = cell.moments[site, 0], cell.areas
                if len(pieces.densities):
                    room = work.store, work.for_pieces, work.planes, work.moments, work.on_faces
                    integrate_pieces(sites, heights, row, cell, pieces, *room, axes)
                    mass, on_faces = work.moments[site, 0], work.on_faces
                is_done = 1 / _NEAR < mass / goal < _NEAR if tries else mass > aims.least[site]
                slope = 0.0
                for face in range(cell.spans[site, 0], cell.spans[site, 1]):
                    other = cell.neighbours[face]
                    step = minus(vector(sites, other, axes), x)
                    slope += on_faces[face] / np.sqrt(dot(step, step))
                    work.on_faces[face] = cell.areas[face] = work.for_clipping[1][other] = 0
                    is_suspect[other] |= is_done and tries > 0
                if is_done:
                    break
                low, high = (heights[site], high) if mass > goal else (low, heights[site])
                height = heights[site] + _change(mass, slope, goal, stride)
                heights[site] = height if low < height < high else (low + high) / 2
                stride, has_moved = 3 * stride, True
                _keep_below(search, rows[place, 1], x, heights[site], axes)


@inner_kernel
def _change(mass: float, slope: float, goal: float, stride: float) -> float:
    """Return Newton's step for √mass. A cell that is closed or nearly so falls by the stride."""
    if not (slope > 0 and mass > 0):
        return stride if mass > goal else -stride
    return max(2 * (mass - np.sqrt(mass * goal)) / slope, -stride)


@inner_kernel
def _keep_below(search: Search, leaf: int, x: Vector, height: float, axes: Axes) -> None:
    """Lower the minorants from a site's leaf up to the root, so that they hold for its height."""
    node, slopes, floors = leaf, search.minorants.slopes, search.minorants.floors
    while node:
        rise = dot(vector(slopes, node, axes), minus(x, vector(search.tree.centres, node, axes)))
        floors[node] = min(floors[node], height - rise)
        node >>= 1
