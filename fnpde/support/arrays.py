"""Names for the array types, and the steps on plain arrays that several layers share."""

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
