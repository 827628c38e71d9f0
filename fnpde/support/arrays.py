"""Names for the array types, and the steps on plain arrays that several layers share."""

import contextlib
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

type Floats = NDArray[np.floating]
type Indices = NDArray[np.integer]
type Mask = NDArray[np.bool_]


def components(count: int, pairs: Indices) -> Indices:
    """Label so many things by the groups into which the pairs (m, 2) join them."""
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def blocks(count: int, size: int = 8192) -> list[slice]:
    """Cut so many rows into blocks, by default such that temporaries stay in the cache."""
    return [slice(start, start + size) for start in range(0, count, size)]


def ranges(starts: Indices | int, counts: Indices) -> tuple[Indices, Indices]:
    """List the integers of several ranges: the range that each is in, and the integer itself."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts + counts - np.cumsum(counts))[owners]


def finite_array(value: Any) -> Floats:
    """Return a user's numbers as an array, which is empty unless all are finite numbers."""
    with contextlib.suppress(TypeError, ValueError):
        if np.isfinite(array := np.asarray(value, dtype=float)).all():
            return array
    return np.empty(0)
