"""Point sources: their checks, and the values that they bring to the cells that hold them."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, geometry
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from fnpde.meshes.geometry import cell_corners, domain_size, longest_edges
from fnpde.meshes.spaces import node_points
from fnpde.support.arrays import Floats, Indices
from fnpde.support.errors import InputError
from fnpde.support.parallel import failing_together, global_any, global_max, refuse_where


def checked_sources(comm: MPI.Comm, sources: ArrayLike) -> Floats:
    """Return one point or several as an array (n, 2), or refuse them. Collective."""
    with failing_together(comm):
        try:
            points = np.atleast_2d(np.asarray(sources, dtype=float))
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim == 2 and points.shape[1] == 3 and not points[:, 2].any():
            points = points[:, :2]
        if points.shape[1:] != (2,) or not len(points) or not np.isfinite(points).all():
            raise InputError(
                "sources must be one or more points of two finite coordinates, such as "
                "[(0.5, 0.5), (0.2, 0.1)]."
            )
    if global_any(comm, not np.array_equal(points, comm.bcast(points))):
        raise InputError("sources differs between the ranks. Give every rank all the points.")
    return points


def source_values(space: fem.FunctionSpace, sources: Floats, values: Floats, f: Floats) -> Floats:
    """Return value + f · distance at the corners of the cells that hold a source, else infinity."""
    cells, source = _cells_holding(space.mesh, sources)
    vertices = space.dofmap.list[cells]
    distances = np.linalg.norm(
        node_points(space, ghosts=True)[vertices] - sources[source, None], axis=2
    )
    offers = values[source, None] + f[cells, None] * distances
    # A cell's corners may belong to other ranks. There are few, so every rank sees them all.
    index_map = space.dofmap.index_map
    parcel = (index_map.local_to_global(vertices.ravel()), offers.ravel())
    names, offers = map(np.concatenate, zip(*space.mesh.comm.allgather(parcel), strict=True))
    start, stop = index_map.local_range
    mine = (names >= start) & (names < stop)
    given = np.full(stop - start, np.inf)
    np.minimum.at(given, names[mine] - start, offers[mine])
    return given


def _cells_holding(mesh: Mesh, sources: Floats) -> tuple[Indices, Indices]:
    """Return the pairs of an owned cell and a source in it or on it, or refuse one outside."""
    comm, corners = mesh.comm, cell_corners(mesh)
    sizes = longest_edges(corners)
    longest = global_max(comm, sizes)
    # A source on a curved boundary lies outside the cells, by at most h²/8R for R >= size/8.
    reach = longest * min(longest / domain_size(mesh), 0.15)
    low, high = sources.min(axis=0) - 2 * longest, sources.max(axis=0) + 2 * longest
    nearby = np.flatnonzero(((corners[:, 0] > low) & (corners[:, 0] < high)).all(axis=1))
    points = np.pad(sources, ((0, 0), (0, 1)))
    tree = geometry.bb_tree(mesh, 2, entities=nearby.astype(np.int32), padding=reach)
    hits = geometry.compute_collisions_points(tree, points)
    cells, source = hits.array, np.repeat(np.arange(len(sources)), np.diff(hits.offsets))

    gaps = np.sqrt(geometry.squared_distance(mesh, 2, cells, points[source]))
    least = np.full(len(sources), np.inf)
    np.minimum.at(least, source, gaps)
    comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    mend = "Give points of the domain."
    refuse_where(comm, least > reach, sources, "a source is outside the domain", mend)
    holds = gaps <= least[source] + 1e-6 * sizes[cells]
    return cells[holds], source[holds]
