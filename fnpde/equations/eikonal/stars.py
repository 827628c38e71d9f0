"""Every cell around each vertex that a rank owns, and the values at their far vertices."""

import numpy as np
from dolfinx import fem

from fnpde.meshes.geometry import owned_cell_count
from fnpde.meshes.halo import Halo
from fnpde.meshes.spaces import node_points
from fnpde.support.arrays import Floats, Indices


class Stars:
    """The cells that touch this rank's vertices, which DOLFINx's ghost cells do not cover.

    Vertices are numbered as in the P1 space, with those of other ranks after the owned ones.
    Corner kt + j is vertex j of cell t, which has k of them. Construction is collective.

    Attributes:
        owned: The number of owned vertices.
        start: The global index of the first of them.
        halo: Brings the values at the other vertices.
        points: The coordinates of all the vertices.
        cells: The vertices of each cell, this rank's own cells first.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        index_map, comm = space.dofmap.index_map, space.mesh.comm
        self.comm, self.owned, self.start = comm, index_map.size_local, index_map.local_range[0]
        cells = space.dofmap.list[: owned_cell_count(space.mesh)]
        names = np.concatenate([self.start + np.arange(self.owned), index_map.ghosts])
        owners = np.concatenate([np.full(self.owned, -1), index_map.owners])
        mixed = np.flatnonzero((cells >= self.owned).any(axis=1))
        self._sent = [mixed[(owners[cells[mixed]] == to).any(axis=1)] for to in range(comm.size)]
        self.halo = Halo(comm, self.owned, self.on_all_cells(names[cells]))
        self.cells = self.halo.places
        self.points = self.halo.extended(node_points(space))

    def on_all_cells(self, values: np.ndarray) -> Floats:
        """Return rows for the owned cells, followed by those of the others. Collective."""
        return np.concatenate([values, *self.comm.alltoall([values[each] for each in self._sent])])

    def corners_by_vertex(self) -> tuple[Indices, Indices]:
        """Return the corners sorted by their vertex, and where each vertex's corners begin."""
        vertices = self.cells.ravel()
        # Sorting packed pairs is several times faster than an indirect sort.
        corners = np.sort(vertices << 32 | np.arange(len(vertices))) & 0xFFFFFFFF
        counts = np.bincount(vertices, minlength=len(self.points))
        return corners, np.concatenate([[0], np.cumsum(counts)])
