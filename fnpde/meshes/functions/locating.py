"""The cells that hold given points, on whichever rank, and a function's values there."""

from mpi4py import MPI

import numpy as np
import scipy
from dolfinx import fem, geometry
from dolfinx.mesh import Mesh

from fnpde.formats.mesh.contents import in_space
from fnpde.meshes.cells.geometry import (
    barycentric,
    domain_size,
    is_surface,
    longest_edges,
    owned_cell_count,
)
from fnpde.meshes.functions.cell_boxes import CellBoxes, cell_boxes
from fnpde.support.arrays import Floats, Indices
from fnpde.support.parallel import global_any, global_max, refuse_where

# Measuring every cell for the reach is slow, and a sample of so many mostly settles it.
_SAMPLED_CELLS = 1000


def require_inside(mesh: Mesh, points: Floats, distances: Floats, fault: str) -> None:
    """Refuse points that lie farther from the mesh than a curved boundary explains. Collective."""
    comm = mesh.comm
    if global_any(comm, distances > 0) and global_any(comm, distances > _sampled_reach(mesh)):
        refuse_where(comm, distances > _reach(mesh), points, fault, "Give points of the domain.")


def cells_holding(mesh: Mesh, points: Floats, fault: str) -> tuple[Indices, Indices]:
    """Return all pairs of an owned cell and a point in it, on it, or just outside. Collective.

    Every rank passes the same points. One that is outside the domain is refused with the fault.
    """
    boxes = cell_boxes(mesh)
    margin = 1e-6 * global_max(mesh.comm, boxes.size)
    cells, asker, gaps, least = _cells_within(mesh, boxes, points, margin)
    if (least > 1e-6 * margin).any():
        cells, asker, gaps, least = _cells_within(mesh, boxes, points, _reach(mesh))
        require_inside(mesh, points, least, fault)
    holds = gaps <= least[asker] + 1e-6 * longest_edges(_corners(mesh, cells))
    return cells[holds], asker[holds]


def _cells_within(
    mesh: Mesh, boxes: CellBoxes, points: Floats, reach: float
) -> tuple[Indices, Indices, Floats, Floats]:
    """Return pairs of an owned cell and a point near it, their gaps, and each point's least gap."""
    dim, padded = mesh.topology.dim, np.ascontiguousarray(in_space(points))
    tree = _tree_of(mesh, boxes.near(points, reach), reach)
    hits = geometry.compute_collisions_points(tree, padded)
    cells, asker = hits.array, np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    large, scale = boxes.enlarged(mesh)
    gaps = np.sqrt(geometry.squared_distance(large, dim, cells, scale * padded[asker])) / scale
    least = np.full(len(points), np.inf)
    np.minimum.at(least, asker, gaps)
    mesh.comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    return cells, asker, gaps, least


def _tree_of(mesh: Mesh, cells: Indices, padding: float = 0) -> geometry.BoundingBoxTree:
    """Return a tree of these owned cells, and maybe of one more."""
    # If a point misses a tree's only cell, DOLFINx reads the box of that number, beyond the tree.
    if len(cells) == 1:
        cells = np.union1d(cells, [0]).astype(np.int32)
    return geometry.bb_tree(mesh, mesh.topology.dim, entities=cells, padding=padding)


def _reach(mesh: Mesh, step: int = 1) -> float:
    """Return how far a point may lie outside. From every so many cells, it comes out no larger."""
    # A chord of length h lies at most h²/8R from a curve of radius R, here down to size/8.
    longest = global_max(mesh.comm, longest_edges(_corners(mesh, slice(None, None, step))))
    return longest * min(longest / domain_size(mesh), 0.15)


def _sampled_reach(mesh: Mesh) -> float:
    return _reach(mesh, 1 + owned_cell_count(mesh) // _SAMPLED_CELLS)


def _corners(mesh: Mesh, cells: Indices | slice) -> Floats:
    nodes = mesh.geometry.dofmaps[0][: owned_cell_count(mesh)][cells, : mesh.topology.dim + 1]
    return mesh.geometry.x[:, : mesh.geometry.dim][nodes]


def _locate(mesh: Mesh, points: Floats, *, nearest: bool) -> tuple[Indices, Floats]:
    """Find the owned cell that holds each point (n, d), or else the nearest, and its distance.

    Where there is none, the cell is -1 and the distance infinite. Not collective.
    """
    cells, distances = np.full(len(points), -1, dtype=np.int32), np.full(len(points), np.inf)
    if len(points) == 0 or owned_cell_count(mesh) == 0:
        return cells, distances
    boxes, padded = cell_boxes(mesh), np.ascontiguousarray(in_space(points))
    tree = _tree_of(mesh, boxes.near(points, 0))
    # DOLFINx's exact collision test is far slower than barycentric coordinates on its candidates.
    candidates = geometry.compute_collisions_points(tree, padded)
    asker = np.repeat(np.arange(len(points)), np.diff(candidates.offsets))
    corners = _corners(mesh, candidates.array)
    weights = barycentric(corners, points[asker])
    inside = weights.min(axis=1) >= -1e-10
    if is_surface(mesh):
        heights = np.einsum("nk,nkd->nd", weights, corners - points[asker, None])
        inside &= np.linalg.norm(heights, axis=1) <= 1e-8 * longest_edges(corners)
    cells[asker[inside]], distances[asker[inside]] = candidates.array[inside], 0

    # The nearest of the cells within some reach is the nearest of all, if it is that near.
    for reach in (boxes.bin_size / 2, np.inf) if nearest else ():
        outside = np.flatnonzero(cells < 0)
        if len(outside) and len(near := boxes.near(points[outside], reach)):
            found, gaps = _nearest(mesh, boxes, near, points[outside])
            kept = gaps <= reach
            cells[outside[kept]], distances[outside[kept]] = found[kept], gaps[kept]
    return cells, distances


def _nearest(
    mesh: Mesh, boxes: CellBoxes, among: Indices, points: Floats
) -> tuple[Indices, Floats]:
    """Find the nearest of some cells to each point, and its distance."""
    dim = mesh.topology.dim
    cells, distances = np.full(len(points), -1, dtype=np.int32), np.full(len(points), np.inf)
    if is_surface(mesh):
        found, distances = _cells_beneath(_corners(mesh, among), points)
        cells[found >= 0] = among[found[found >= 0]]
    if len(outside := np.flatnonzero(cells < 0)):
        large, scale = boxes.enlarged(mesh)
        asked = scale * in_space(points[outside])
        tree = geometry.bb_tree(large, dim, entities=among)
        midpoints = geometry.create_midpoint_tree(large, dim, among)
        cells[outside] = geometry.compute_closest_entity(tree, midpoints, large, asked)
        squares = geometry.squared_distance(large, dim, cells[outside], asked)
        distances[outside] = np.sqrt(squares) / scale
    return cells, distances


def _cells_beneath(corners: Floats, points: Floats) -> tuple[Indices, Floats]:
    """Find the triangle just beneath each point and its height, or else -1 and infinity.

    This spares most points near a surface the general search, which is many times slower.
    """
    ranks = np.arange(1, min(6, len(corners)) + 1)
    near = scipy.spatial.KDTree(corners.mean(axis=1)).query(points, ranks)[1]
    cells, least = np.full(len(points), -1), np.full(len(points), np.inf)
    for candidates in near.T:
        triangles = corners[candidates]
        weights = barycentric(triangles, points)
        offsets = np.einsum("nk,nkd->nd", weights, triangles - points[:, None])
        heights = np.linalg.norm(offsets, axis=1)
        better = (weights.min(axis=1) >= -1e-10) & (heights < 0.05 * longest_edges(triangles))
        better &= heights < least
        cells[better], least[better] = candidates[better], heights[better]
    return cells, least


def values_at(function: fem.Function, points: Floats) -> tuple[Floats, Floats]:
    """Evaluate a function at this rank's own points (n, d). Collective.

    Returns:
        The values, (n, *value shape), and each point's distance from the mesh. A point outside
        takes the polynomial of the nearest cell.
    """
    space = function.function_space
    mesh, comm = space.mesh, space.mesh.comm
    boxes = comm.allgather(cell_boxes(mesh).bounds)
    values, distances = np.zeros((len(points), space.value_size)), np.full(len(points), np.inf)
    gaps = [
        np.linalg.norm(np.maximum(np.maximum(low - points, points - high), 0), axis=1)
        for low, high in boxes
    ]

    def ask(wanted: list[Indices], *, nearest: bool) -> None:
        questions = comm.alltoall([points[indices] for indices in wanted])
        answers = comm.alltoall([_local_values(function, each, nearest) for each in questions])
        for indices, (found, distance) in zip(wanted, answers, strict=True):
            nearer = distance < distances[indices]
            values[indices[nearer]], distances[indices[nearer]] = found[nearer], distance[nearer]

    # The search for the nearest cell is slow, so it is left to the points that no rank holds.
    ask([np.flatnonzero(gap == 0) for gap in gaps], nearest=False)
    ask([np.flatnonzero((gap == 0) & (distances > 0)) for gap in gaps], nearest=True)
    ask([np.flatnonzero((gap > 0) & (gap < distances)) for gap in gaps], nearest=True)
    return values.reshape(len(points), *space.value_shape), distances


def _local_values(function: fem.Function, points: Floats, nearest: bool) -> tuple[Floats, Floats]:
    space = function.function_space
    cells, distances = _locate(space.mesh, points, nearest=nearest)
    values = np.zeros((len(points), space.value_size))
    if (found := cells >= 0).any():
        evaluated = function.eval(in_space(points[found]), cells[found], tol=1e-10, maxit=50)
        values[found] = np.reshape(evaluated, (-1, space.value_size))
    return values, distances
