"""Every triangle around each vertex that a rank owns, and the values at their far vertices."""

import numpy as np
from dolfinx import fem, la
from dolfinx.common import IndexMap

from fnpde.meshes.geometry import owned_cell_count
from fnpde.meshes.spaces import node_points
from fnpde.support.arrays import Floats, Indices


class Stars:
    """The triangles that touch this rank's vertices, which DOLFINx's ghost cells do not cover.

    Vertices are numbered as in the P1 space, with those of other ranks after the owned ones.
    Corner 3t + j is vertex j of triangle t. Construction and ``share`` are collective.

    Args:
        cell_values: A number for each owned cell, which travels with it.

    Attributes:
        owned: The number of owned vertices.
        start: The global index of the first of them.
        points: The coordinates of all the vertices.
        triangles: Their vertices, (t, 3).
        cell_values: The number of each triangle.
    """

    def __init__(self, space: fem.FunctionSpace, cell_values: Floats) -> None:
        index_map = space.dofmap.index_map
        self.comm, self.owned = space.mesh.comm, index_map.size_local
        self.start = index_map.local_range[0]
        self.points = node_points(space, ghosts=True)
        self.triangles = space.dofmap.list[: owned_cell_count(space.mesh)].astype(np.intp)
        self.cell_values = cell_values
        self._exchange: la.Vector | None = None
        if self.comm.size > 1:
            self._complete(index_map)

    def share(self, values: Floats) -> None:
        """Overwrite the entries of other ranks' vertices with their owners' values."""
        if self._exchange is not None:
            self._exchange.array[self._exported] = values[self._exported]
            self._exchange.scatter_forward()
            values[self.owned :] = self._exchange.array[self.owned :]

    def extended(self, values: Floats | Indices) -> Floats:
        """Return values at the owned vertices, followed by those at the others."""
        result = np.empty(len(self.points))
        result[: self.owned] = values
        self.share(result)
        return result

    def corners_by_vertex(self) -> tuple[Indices, Indices]:
        """Return the corners sorted by their vertex, and where each vertex's corners begin."""
        vertices = self.triangles.ravel()
        # Sorting packed pairs is several times faster than an indirect sort.
        corners = np.sort(vertices << 32 | np.arange(len(vertices))) & 0xFFFFFFFF
        counts = np.bincount(vertices, minlength=len(self.points))
        return corners, np.concatenate([[0], np.cumsum(counts)])

    def _complete(self, index_map: IndexMap) -> None:
        """Send each triangle to the other owners of its vertices, and renumber."""
        comm, owned = self.comm, self.owned
        names = np.concatenate([self.start + np.arange(owned), index_map.ghosts])
        owners = np.concatenate([np.full(owned, comm.rank), index_map.owners])
        mixed = np.flatnonzero((self.triangles >= owned).any(axis=1))
        mixed_owners = owners[self.triangles[mixed]]
        parcels = []
        for rank in range(comm.size):
            cells = mixed[(mixed_owners == rank).any(axis=1) & (rank != comm.rank)]
            vertices = self.triangles[cells].ravel()
            parcels.append((names[vertices], self.points[vertices], self.cell_values[cells]))
        new_names, new_points, new_values = map(
            np.concatenate, zip(*comm.alltoall(parcels), strict=True)
        )

        foreign = (new_names < self.start) | (new_names >= self.start + owned)
        ghosts, first, place = np.unique(
            np.concatenate([index_map.ghosts, new_names[foreign]]),
            return_index=True,
            return_inverse=True,
        )
        old, new = np.split(owned + place, [index_map.num_ghosts])
        arrived = new_names - self.start
        arrived[foreign] = new
        renumbered = np.concatenate([np.arange(owned), old])[self.triangles]
        self.triangles = np.concatenate([renumbered, arrived.reshape(-1, 3)])
        ghost_points = np.concatenate([self.points[owned:], new_points[foreign]])[first]
        self.points = np.concatenate([self.points[:owned], ghost_points])
        self.cell_values = np.concatenate([self.cell_values, new_values])

        ends = np.cumsum(comm.allgather(owned))
        ghost_owners = np.searchsorted(ends, ghosts, side="right").astype(np.int32)
        exchange = self._exchange = la.vector(IndexMap(comm, owned, ghosts, ghost_owners, 1))
        exchange.array[owned:] = 1
        exchange.scatter_reverse(la.InsertMode.add)
        self._exported = np.flatnonzero(exchange.array[:owned])
