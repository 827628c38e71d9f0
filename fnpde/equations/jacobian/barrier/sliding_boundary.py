"""A plane mesh's boundary, cut into the chains of edges along which vertices may slide.

A chain ends at a corner, and where a tag changes. Every rank holds the whole boundary. The
chains start and run alike on any number of ranks, as they must: at a vertex of a polygon, the
direction decides along which of the two edges the energy's derivative is taken.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem

from fnpde.meshes.halo import fetch_rows
from fnpde.meshes.labels import labels_of
from fnpde.meshes.outline import Arc, Outline
from fnpde.meshes.polygons import BoundaryPolygons, as_complex, as_pairs, boundary_polygons
from fnpde.meshes.transfer import cell_facets
from fnpde.support.arrays import Floats, Indices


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
    mesh, labels, boundary = space.mesh, labels_of(space.mesh), boundary_polygons(space)
    points = fetch_rows(mesh.comm, places, boundary.nodes)
    boundary = replace(boundary, points=as_complex(points))
    pieces = _pieces_under(labels.outline, boundary)
    held = boundary.corners.copy() if pieces is None else pieces != pieces[boundary.preceding]
    of_regions = [cell_facets(mesh)[cells].ravel() for cells in labels.regions.values()]
    for facets in [*labels.boundaries.values(), *of_regions]:
        tagged = boundary.edges_among(mesh, facets)
        held |= tagged != tagged[boundary.preceding]

    chains = []
    for loop in boundary.loops:
        ends, twice = np.flatnonzero(held[loop]).tolist() or [0], np.tile(loop, 2)
        for start, end in itertools.pairwise([*ends, ends[0] + len(loop)]):
            path = twice[start : end + 1]
            if len(path) > 2:
                piece = None if pieces is None else pieces[path[0]]
                arc = piece if isinstance(piece, Arc) else None
                chains.append(Chain(boundary.nodes[path], points[path], not held[path[0]], arc))
    return chains


def _pieces_under(outline: Outline | None, boundary: BoundaryPolygons) -> np.ndarray | None:
    """Return the outline's piece for each edge, or None if the vertices do not lie on it."""
    if outline is None:
        return None
    points = as_pairs(boundary.points)
    tolerance = 1e-9 * np.ptp(points, axis=0).max() + 8 * np.spacing(np.abs(points).max())
    pieces = np.full(len(points), None)
    # Straight pieces come last, since a chord has its ends on its arc too.
    for piece in sorted(outline.pieces, key=lambda each: not isinstance(each, Arc)):
        lies_on = np.abs(piece.nearest(points) - points).max(axis=1) <= tolerance
        pieces[lies_on & lies_on[boundary.following]] = piece
    return pieces if all(pieces) else None
