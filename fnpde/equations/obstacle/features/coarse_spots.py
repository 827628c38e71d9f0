"""Cells that make an erratic error of first order, and a copy on which they are small.

A bound that jumps holds u at the wrong place, by up to a cell. And a load that is concentrated
within a cell gives u a tip or a kink that the vertices around miss. Everything here is collective.
"""

from collections.abc import Sequence

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.data.data import Data
from fnpde.data.resolution import is_cheap_to_refine
from fnpde.data.scanning import NOTABLE, scan
from fnpde.equations.obstacle import thresholds
from fnpde.meshes.cells.geometry import cell_corners, domain_size, longest_edges, owned_cell_count
from fnpde.meshes.functions.cellwise import in_cells, with_neighbours
from fnpde.meshes.functions.spaces import lagrange_space
from fnpde.meshes.refine.refinement import refined
from fnpde.numerics.conditions import NO_BOUND
from fnpde.support.arrays import Mask
from fnpde.support.parallel import global_any, global_max, global_range

# A rise is a jump if half of it is left after this many bisections of its edge.
_BISECTIONS = 8
_ROUND_OFF = 1e-9


def without_coarse_spots(mesh: Mesh, bounds: Sequence[Data], load: Data) -> Mesh:
    """Return the mesh, or a copy that is refined at such cells for as long as that is cheap."""
    size = thresholds.COARSE_SPOT * domain_size(mesh)
    while is_cheap_to_refine(mesh, np.zeros(owned_cell_count(mesh), dtype=bool)):
        found = scan(load, mesh)
        marked = found.hidden & (found.share > NOTABLE / 2)
        for bound in bounds:
            marked |= with_neighbours(mesh, _cut_by_a_jump(mesh, bound))
        marked &= longest_edges(cell_corners(mesh)) > size
        if not (global_any(mesh.comm, marked) and is_cheap_to_refine(mesh, marked)):
            break
        mesh = refined(mesh, marked)
    return mesh


def _cut_by_a_jump(mesh: Mesh, bound: Data) -> Mask:
    """Flag the cells in which a bound jumps notably between its lowest and its highest corner."""
    corners, comm = cell_corners(mesh), mesh.comm
    flags = np.zeros(len(corners), dtype=bool)
    if bound.is_held_by(mesh):
        return flags
    space, absent = lagrange_space(mesh), NO_BOUND
    heights = np.clip(bound.at_nodes(space, finite=False), -absent, absent)
    present = heights[np.abs(heights) < absent]
    least = max(NOTABLE / 2 * global_range(comm, present), 0)
    least += _ROUND_OFF * max(global_max(comm, np.abs(present)), 0)
    at_corners = in_cells(space, heights)
    cells = np.flatnonzero(np.ptp(at_corners, axis=1) > least)
    low, high = at_corners[cells].min(axis=1), at_corners[cells].max(axis=1)
    start = corners[cells, at_corners[cells].argmin(axis=1)]
    end = corners[cells, at_corners[cells].argmax(axis=1)]
    rise = high - low
    for _ in range(_BISECTIONS):
        middle = (start + end) / 2
        values = np.clip(bound.within(mesh, cells, middle), -absent, absent)
        is_before = values - low > high - values
        start = np.where(is_before[:, None], start, middle)
        end = np.where(is_before[:, None], middle, end)
        low, high = np.where(is_before, low, values), np.where(is_before, values, high)
    flags[cells] = high - low > rise / 2
    return flags
