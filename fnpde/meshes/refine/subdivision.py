"""How simplices are cut at the midpoints of their edges.

A child is a row of d + 1 nodes of its parent's quadratic element: the vertices, then the midpoints.
DOLFINx's refinement breaks ties between equal edges by their numbers, which change with the number
of ranks, and it cuts no cell into similar ones. Here the cuts depend on the geometry alone.
"""

import basix
import numpy as np
from dolfinx import fem

from fnpde.meshes.cells.arrays import CELL_TYPES
from fnpde.meshes.functions.cellwise import in_cells, sum_at_nodes
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_any

_EDGES = {dim: np.array(basix.topology(kind)[1]) for dim, kind in CELL_TYPES.items()}
_FOUR_TRIANGLES = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]])
# A tetrahedron less its four tips is an octahedron, which is cut around one of its diagonals.
_TIPS = [[0, 9, 8, 7], [9, 1, 6, 5], [8, 6, 2, 4], [7, 5, 4, 3]]
_AROUND = {(4, 9): (5, 6, 8, 7), (5, 8): (4, 6, 9, 7), (6, 7): (4, 5, 9, 8)}
_EIGHT_TETRAHEDRA = np.array(
    [_TIPS + [[*ends, ring[i - 1], ring[i]] for i in range(4)] for ends, ring in _AROUND.items()]
)
# Lengths are stretched a little along this direction, so that rounding decides no tie.
_SKEW = np.array([1, 0.618034, 0.414214]) * 3e-3


def node_weights(dim: int) -> Floats:
    """Return the barycentric coordinates of the quadratic element's nodes."""
    return np.concatenate([np.eye(dim + 1), np.eye(dim + 1)[_EDGES[dim]].mean(axis=1)])


def directed_edges(corners: Floats) -> Indices:
    """Return each cell's edges as pairs of its corners, in an order on which all cells agree."""
    edges = _EDGES[corners.shape[1] - 1]
    rises = (corners[:, edges[:, 1]] - corners[:, edges[:, 0]]) @ _SKEW[: corners.shape[2]]
    return np.where(rises[..., None] > 0, edges, edges[:, ::-1])


def cut_at_edges(corners: Floats, is_cut: Mask) -> tuple[Indices, Indices]:
    """Cut these edges, (cells, edges), and no others. Return as ``subdivide`` does."""
    dim = corners.shape[1] - 1
    return _bisected(np.arange(len(corners)), _lengths(corners, _EDGES[dim]), is_cut, dim)


def subdivide(space: fem.FunctionSpace, nodes: Floats, marked: Mask) -> tuple[Indices, Indices]:
    """Halve all edges of the marked cells, and others as Plaza and Carey's rule needs. Collective.

    Args:
        space: The scalar quadratic space.
        nodes: The points of each owned cell's nodes, (cells, nodes, geometric dimension).

    Returns:
        Each child's parent, and the children.
    """
    dim = space.mesh.topology.dim
    lengths = _lengths(nodes, _EDGES[dim])
    if dim == 1:
        return _bisected(np.arange(len(nodes)), lengths, marked[:, None], dim)
    if dim == 3 and not global_any(space.mesh.comm, ~marked):
        shortest = _lengths(nodes, np.array(list(_AROUND))).argmin(axis=1)
        return np.repeat(np.arange(len(nodes)), 8), _EIGHT_TETRAHEDRA[shortest].reshape(-1, 4)
    halved = _closure(space, lengths, marked)
    quartered = halved.all(axis=1) & (dim == 2)
    parents, children = _bisected(np.flatnonzero(~quartered), lengths, halved, dim)
    if dim == 2:
        parents = np.concatenate([parents, np.repeat(np.flatnonzero(quartered), 4)])
        children = np.concatenate([children, np.tile(_FOUR_TRIANGLES, (quartered.sum(), 1))])
    return parents, children


def halves(simplices: Floats, cells: Floats | None = None) -> Floats:
    """Cut simplices at the middle of their longest edge; return the first halves, then the rest.

    Args:
        simplices: Their corners, (n, d + 1, d), or the barycentric coordinates of those in cells.
        cells: The corners of these cells, (n, d + 1, d).
    """
    ends = np.transpose(np.triu_indices(simplices.shape[1], 1))
    edges = simplices[:, ends[:, 0]] - simplices[:, ends[:, 1]]
    if cells is not None:
        edges = edges @ (cells - cells[:, :1])
    squares = (edges**2).sum(axis=2)
    # Of edges that are equal but for round-off the first is cut, wherever the mesh lies.
    longest = squares >= (1 - 1e-6) * squares.max(axis=1, keepdims=True)
    (start, end), rows = ends[longest.argmax(axis=1)].T, np.arange(len(simplices))
    first, second = simplices.copy(), simplices.copy()
    first[rows, start] = second[rows, end] = (simplices[rows, start] + simplices[rows, end]) / 2
    return np.concatenate([first, second])


def _lengths(nodes: Floats, pairs: Indices) -> Floats:
    vectors = nodes[:, pairs[:, 0]] - nodes[:, pairs[:, 1]]
    return (vectors**2).sum(axis=2) + (vectors * _SKEW[: nodes.shape[2]]).sum(axis=2) ** 2


def _closure(space: fem.FunctionSpace, lengths: Floats, marked: Mask) -> Mask:
    """Flag each cell's edges to halve: a triangle with any such edge has its longest among them."""
    mesh, dim = space.mesh, space.mesh.topology.dim
    faces = [each[1] for each in basix.cell.sub_entity_connectivity(CELL_TYPES[dim])[2]]
    wanted = np.repeat(marked[:, None], lengths.shape[1], axis=1)
    while True:
        votes = sum_at_nodes(space, np.pad(wanted, ((0, 0), (dim + 1, 0))).astype(float))
        halved = in_cells(space, votes)[:, dim + 1 :] > 0
        wanted = halved.copy()
        for edges in np.array(faces):
            touched = halved[:, edges].any(axis=1)
            wanted[touched, edges[lengths[touched][:, edges].argmax(axis=1)]] = True
        if not global_any(mesh.comm, wanted != halved):
            return halved


def _bisected(parents: Indices, lengths: Floats, halved: Mask, dim: int) -> tuple[Indices, Indices]:
    """Cut at one edge after another, the longest first, so that neighbours cut a facet alike."""
    children = np.tile(np.arange(dim + 1), (len(parents), 1))
    for turn in np.argsort(-lengths, axis=1).T:
        edges = turn[parents]
        first, second = (children == end[:, None] for end in _EDGES[dim][edges].T)
        cut = halved[parents, edges] & first.any(axis=1) & second.any(axis=1)
        middles = dim + 1 + edges[:, None]
        halves = (np.where(end, middles, children)[cut] for end in (first, second))
        children = np.concatenate([children[~cut], *halves])
        parents = np.concatenate([parents[~cut], parents[cut], parents[cut]])
    return parents, children
