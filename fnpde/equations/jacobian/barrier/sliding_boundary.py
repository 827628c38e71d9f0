"""A plane mesh's boundary, cut into the chains of edges along which vertices may slide.

A chain ends at a corner, and where a tag changes. Every rank holds the whole boundary.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from fnpde.meshes.geometry import exterior_facets
from fnpde.meshes.labels import labels_of
from fnpde.meshes.outline import Arc, Outline
from fnpde.meshes.transfer import cell_facets, fetch_rows
from fnpde.support.arrays import Floats, Indices, Mask

# Without an outline, a vertex is a corner if the boundary turns there by more than a curve of 15
# edges does, or if it turns visibly and far more than next to it.
_SHARP_TURN, _VISIBLE_TURN = np.radians(25), 1e-4
_RATIO_TO_BOTH_NEIGHBOURS, _RATIO_TO_ONE_NEIGHBOUR = 4, 100


@dataclass(frozen=True)
class Chain:
    """Consecutive vertices of the boundary.

    Attributes:
        nodes: Their global numbers in the P1 space.
        points: Their places, (n, 2).
        is_loop: The last vertex is the first, and slides too.
        arc: The curve that they lie on, if it is known and not their polygon.
    """

    nodes: Indices
    points: Floats
    is_loop: bool
    arc: Arc | None


def boundary_chains(space: fem.FunctionSpace, places: Floats) -> list[Chain]:
    """Return the chains of the boundary when the owned vertices are at these places. Collective."""
    mesh = space.mesh
    ends, tags = _tagged_edges(space)
    nodes, edges = np.unique(ends, return_inverse=True)
    points = fetch_rows(mesh.comm, places, nodes)
    outline = labels_of(mesh).outline
    pieces = _pieces_under(outline, points, edges)
    if pieces is not None:
        tags = np.column_stack([tags, pieces])

    edges_at = defaultdict(list)
    for edge, pair in enumerate(edges.tolist()):
        for vertex in pair:
            edges_at[vertex].append(edge)
    # More than two edges meet where the domain touches itself.
    held = np.array([len(edges_at[vertex]) != 2 for vertex in range(len(nodes))])
    pairs = np.array([edges_at[vertex][:2] for vertex in range(len(nodes))])
    held |= (tags[pairs[:, 0]] != tags[pairs[:, 1]]).any(axis=1)
    if pieces is None:
        held |= _corners(points, edges[pairs].sum(axis=2) - np.arange(len(nodes))[:, None])

    chains, walked = [], np.zeros(len(edges), dtype=bool)
    for start in np.argsort(~held, kind="stable").tolist():
        for edge in edges_at[start]:
            path = [start]
            while not walked[edge]:
                walked[edge] = True
                path.append(int(edges[edge].sum()) - path[-1])
                if not held[path[-1]]:
                    edge = sum(edges_at[path[-1]]) - edge
            if len(path) > 2:
                piece = None if outline is None or pieces is None else outline.pieces[pieces[edge]]
                arc = piece if isinstance(piece, Arc) else None
                chains.append(Chain(nodes[path], points[path], not held[start], arc))
    return chains


def _tagged_edges(space: fem.FunctionSpace) -> tuple[Indices, Mask]:
    """Return the nodes of all boundary edges, (n, 2), and the tags of each and of its cell."""
    mesh = space.mesh
    facets = cell_facets(mesh)
    cells, sides = np.nonzero(np.isin(facets, exterior_facets(mesh)))
    local = space.dofmap.list[cells[:, None], (sides[:, None] + [1, 2]) % 3]
    ends = space.dofmap.index_map.local_to_global(local.ravel()).reshape(-1, 2)
    labels = labels_of(mesh)
    columns = [np.isin(facets[cells, sides], each) for _, each in sorted(labels.boundaries.items())]
    columns += [np.isin(cells, each) for _, each in sorted(labels.regions.items())]
    tags = np.array(columns, dtype=bool).reshape(len(columns), len(cells)).T
    return np.concatenate(mesh.comm.allgather(ends)), np.concatenate(mesh.comm.allgather(tags))


def _pieces_under(outline: Outline | None, points: Floats, edges: Indices) -> Indices | None:
    """Return the outline's piece for each edge, or None if the vertices do not lie on it."""
    if outline is None:
        return None
    tolerance = 1e-9 * np.ptp(points, axis=0).max() + 8 * np.spacing(np.abs(points).max())
    pieces = np.full(len(edges), -1)
    # Straight pieces come last, since a chord has its ends on its arc too.
    for index, piece in sorted(
        enumerate(outline.pieces), key=lambda each: not isinstance(each[1], Arc)
    ):
        lies_on = np.abs(piece.nearest(points) - points).max(axis=1) <= tolerance
        pieces[lies_on[edges].all(axis=1)] = index
    return pieces if pieces.min() >= 0 else None


def _corners(points: Floats, neighbours: Indices) -> Mask:
    """Tell the corners of a polygon from the vertices that sample a curve."""
    places = points @ np.array([1, 1j])
    before, after = places[neighbours.T]
    turns = np.abs(np.angle((after - places) * (places - before).conj()))
    sharp = turns > _SHARP_TURN
    beside = turns[neighbours]
    stands_out = (turns > _RATIO_TO_BOTH_NEIGHBOURS * beside.max(axis=1)) | (
        turns > _RATIO_TO_ONE_NEIGHBOUR * beside.min(axis=1)
    )
    return sharp | (stands_out & (turns > _VISIBLE_TURN))
