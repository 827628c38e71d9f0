"""Reductions over ranks, and errors that every rank raises together. All are collective."""

import contextlib
import pickle
from collections.abc import Callable, Iterator

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fnpde.support.arrays import Floats, Mask
from fnpde.support.errors import InputError, format_point


def global_sum(comm: MPI.Comm, values: ArrayLike) -> float:
    """Sum all entries on all ranks."""
    return _reduce(comm, float(np.asarray(values).sum()), MPI.SUM)


def global_max(comm: MPI.Comm, values: ArrayLike) -> float:
    """Take the largest entry on any rank: -inf if there is none, and inf if one is NaN."""
    largest = float(np.max(np.asarray(values, dtype=float), initial=-np.inf))
    # MPI's maximum depends on the order of the ranks when one of them holds a NaN.
    return _reduce(comm, np.inf if np.isnan(largest) else largest, MPI.MAX)


def global_min(comm: MPI.Comm, values: ArrayLike) -> float:
    """Take the smallest entry on any rank: inf if there is none, and -inf if one is NaN."""
    return -global_max(comm, -np.asarray(values, dtype=float))


def global_range(comm: MPI.Comm, values: ArrayLike) -> float:
    """Take the largest entry on any rank less the smallest."""
    return global_max(comm, values) - global_min(comm, values)


def global_any(comm: MPI.Comm, flags: ArrayLike) -> bool:
    """Tell whether a flag is set on any rank."""
    return _reduce(comm, float(np.any(flags)), MPI.MAX) > 0


def _reduce(comm: MPI.Comm, value: float, operation: MPI.Op) -> float:
    if comm.size == 1:
        return value
    buffer = np.array([value])
    comm.Allreduce(MPI.IN_PLACE, buffer, op=operation)
    return float(buffer[0])


@contextlib.contextmanager
def failing_together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the first exception that the block raises on any.

    The block itself must not communicate, since a rank that fails skips the rest of it.
    """
    failure = None
    try:
        yield
    except Exception as raised:
        failure = raised
    if not global_any(comm, failure is not None):
        return
    failures = comm.allgather(None if failure is None else _picklable(failure))
    rank, first = next((rank, each) for rank, each in enumerate(failures) if each is not None)
    raise failure if failure is not None and rank == comm.rank else first


def _picklable(failure: Exception) -> Exception:
    try:
        pickle.loads(pickle.dumps(failure))
    except Exception:
        return RuntimeError(f"{type(failure).__name__}: {failure}")
    return failure


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Do the work on rank 0 alone, and return its result there. Its failure reaches all ranks."""
    result = None
    with failing_together(comm):
        if comm.rank == 0:
            result = work()
    return result


def largest_place(comm: MPI.Comm, values: Floats | Mask, points: Floats) -> str:
    """Name the point of the largest value on any rank; of equal ones, the lexicographic first."""
    largest = global_max(comm, values)
    return first_place(comm, np.isclose(values, largest, 1e-9, 0) | np.isnan(values), points) or ""


def first_place(
    comm: MPI.Comm, bad: Mask, points: Floats, values: Floats | None = None
) -> str | None:
    """Return "(x, y), where it is <value>" if any point on any rank is bad.

    The place named is the first in lexicographic order, whatever the number of ranks.
    """
    if not global_any(comm, bad):
        return None
    found = None
    if bad.any():
        first = np.flatnonzero(bad)[np.lexsort(points[bad].T[::-1])[0]]
        found = (points[first].tolist(), [] if values is None else np.ravel(values[first]).tolist())
    point, value = min(each for each in comm.allgather(found) if each is not None)
    shown = ", where it is " + ", ".join(f"{each:.6g}" for each in value) if value else ""
    return format_point(point) + shown


def refuse_where(
    comm: MPI.Comm, bad: Mask, points: Floats, fault: str, mend: str, values: Floats | None = None
) -> None:
    """Raise "<fault> at <first place>. <mend>" if any point on any rank is bad."""
    if place := first_place(comm, bad, points, values):
        raise InputError(f"{fault} at {place}. {mend}")
