"""Values that other ranks own: reading them, and adding to them. Everything here is collective."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from fnpde.support.arrays import Floats, Indices


class Halo:
    """Reads some rows of arrays that the ranks hold in consecutive blocks, such as nodal values.

    DOLFINx's own ghosts reach only across facets; these may be any rows.

    Args:
        owned: The number of rows on this rank.
        wanted: Global row numbers, of any shape and in any order, this rank's own among them.

    Attributes:
        ghosts: The wanted rows of other ranks, ascending. Locally they follow the owned rows.
        places: The local number of each wanted row.
    """

    def __init__(self, comm: MPI.Comm, owned: int, wanted: Indices) -> None:
        self._comm, self._owned = comm, owned
        starts = np.cumsum([0, *comm.allgather(owned)])
        self.places = wanted - starts[comm.rank]
        remote = (self.places < 0) | (self.places >= owned)
        self.ghosts, order = np.unique(wanted[remote], return_inverse=True)
        self.places[remote] = owned + order
        questions = comm.alltoall(np.split(self.ghosts, np.searchsorted(self.ghosts, starts[1:-1])))
        self._exported = [each - starts[comm.rank] for each in questions]

    def share(self, values: np.ndarray) -> None:
        """Overwrite the ghost rows, which follow the owned ones, with their owners' values."""
        if self._comm.size > 1:
            values[self._owned :] = self._ghost_rows(values)

    def extended(self, values: np.ndarray) -> np.ndarray:
        """Return the owned rows followed by the ghost rows."""
        return np.concatenate([values, self._ghost_rows(values)])

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """Return the wanted rows, given the owned ones."""
        return self.extended(values).take(self.places, axis=0)

    def _ghost_rows(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.alltoall([values[each] for each in self._exported]))


def block_of(comm: MPI.Comm, total: int) -> tuple[int, int]:
    """Return where this rank's block starts and ends, if the ranks share some rows evenly."""
    return total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size


def fetch_rows(comm: MPI.Comm, rows: np.ndarray, wanted: Indices) -> np.ndarray:
    """Return the wanted rows of an array that the ranks hold in consecutive blocks."""
    return Halo(comm, len(rows), wanted).fetch(rows)


def gather_rows(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """Return the whole of such an array on rank 0, and no rows on the other ranks."""
    return np.concatenate(comm.gather(rows) or [rows[:0]])


def sum_at_nodes(space: fem.FunctionSpace, values: Floats) -> Floats:
    """Add up values at the owned cells' nodes, (cells, nodes, *shape), at each owned node."""
    index_map, shape = space.dofmap.index_map, values.shape[2:]
    vector = la.vector(index_map, int(np.prod(shape)))
    sums = vector.array.reshape(-1, *shape)
    np.add.at(sums, space.dofmap.list[: len(values)], values)
    vector.scatter_reverse(la.InsertMode.add)
    return sums[: index_map.size_local]
