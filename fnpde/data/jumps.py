"""Where a mesh's edges cross the jumps of some data, and a copy that is cut there. Collective.

Halving the cells at a jump halves its error, and in space makes four times as many. Cutting each
edge where the jump crosses it removes that error at once, at the price of some thin cells.
"""

import math
from collections.abc import Sequence

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.data.data import Data
from fnpde.data.resolution import Resolution, hidden_means, resolution
from fnpde.meshes.building.numbering import point_numbers
from fnpde.meshes.cells.geometry import cell_corners, owned_cell_count
from fnpde.meshes.functions.spaces import lagrange_space
from fnpde.meshes.refine.refinement import cut
from fnpde.meshes.refine.subdivision import directed_edges
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_any, global_max

# An edge is read at the ends of so many parts. A jump in the first or the last counts as lying on
# the vertex, which bounds how thin a cell can get.
_PARTS = 256
_BISECTIONS = 24
# A smaller step, relative to the values along the edge, may be round-off.
_LEAST_JUMP = 1e-6
# An infinite value counts as this, so that differences stay finite.
_HUGE = 1e100
_EDGES_A_BLOCK = 4000

# A pass cuts an edge once, and a wall has two faces.
CUTTING_PASSES = 3


def fitted(mesh: Mesh, coefficients: Sequence[Data]) -> Resolution | None:
    """Judge a copy that is cut along the jumps, or return None if no cell hides one."""
    suspects = np.zeros(owned_cell_count(mesh), dtype=bool)
    for each in coefficients:
        suspects[hidden_means(each, mesh).cells] = True
    finer = mesh
    for _ in range(CUTTING_PASSES if global_any(mesh.comm, suspects) else 0):
        shares = jumps_on_edges(coefficients, finer, suspects)
        if not global_any(mesh.comm, shares):
            break
        finer = cut(finer, shares)
        space = lagrange_space(finer)
        suspects = (point_numbers(space) < 0)[space.dofmap.list[: owned_cell_count(finer)]]
        suspects = suspects.any(axis=1)
    return None if finer is mesh else resolution(finer, coefficients, original=mesh)


def jumps_on_edges(data: Sequence[Data], mesh: Mesh, suspects: Mask) -> Floats:
    """Return how far along each cell's ``directed_edges`` a jump is, or 0 where none is found.

    Args:
        suspects: The cells in which to look.
    """
    corners = cell_corners(mesh)
    edges = directed_edges(corners)
    shares = np.zeros(edges.shape[:2])
    pairs = np.argwhere(np.broadcast_to(suspects[:, None], shares.shape))
    count = 1 + int(global_max(mesh.comm, len(pairs))) // _EDGES_A_BLOCK
    for block in np.array_split(pairs, count):
        cells, sides = block.T
        ends = corners[cells[:, None], edges[cells, sides]]
        for each in data:
            if not each.is_held_by(mesh):
                found = _largest_jumps(each, mesh, cells, ends)
                shares[cells, sides] = np.maximum(shares[cells, sides], found)
    return shares


def _largest_jumps(data: Data, mesh: Mesh, cells: Indices, ends: Floats) -> Floats:
    """Close in on the largest step along each segment. It is a jump if half of it is left."""

    def read(places: Floats) -> Floats:
        points = ends[:, 0] + places[..., None] * (ends[:, 1] - ends[:, 0])
        owners = np.broadcast_to(cells, points.shape[:-1]).ravel()
        values = data.within(mesh, owners, points.reshape(-1, ends.shape[2]))
        values = values.reshape(*points.shape[:-1], math.prod(data.shape))
        return np.clip(np.nan_to_num(values), -_HUGE, _HUGE)

    places, rows = np.arange(1, _PARTS) / _PARTS, np.arange(len(cells))
    samples = read(places[:, None])
    steps = _gaps(samples[1:], samples[:-1])
    # Of steps that are equal but for round-off, the first is taken.
    part = (steps >= (1 - _LEAST_JUMP) * steps.max(axis=0)).argmax(axis=0)
    low, high = places[part], places[part + 1]
    before, after = samples[part, rows], samples[part + 1, rows]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        values = read(middle)
        is_passed = _gaps(values, before) > _gaps(values, after)
        low, high = np.where(is_passed, low, middle), np.where(is_passed, middle, high)
        before = np.where(is_passed[:, None], before, values)
        after = np.where(is_passed[:, None], values, after)
    least = np.maximum(steps[part, rows] / 2, _LEAST_JUMP * np.abs(samples).max(axis=(0, 2)))
    return np.where(_gaps(after, before) > least, (low + high) / 2, 0)


def _gaps(first: Floats, second: Floats) -> Floats:
    return np.abs(first - second).max(axis=-1)
