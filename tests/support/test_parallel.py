"""Messages name the same place on any number of ranks."""

from mpi4py import MPI

import numpy as np
import pytest

from fnpde.support.parallel import largest_place

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize(
    ("values", "place"),
    [([-3, -1, -2, -1 - 1e-13], "(1, 0)"), ([5, np.nan, 9, 0], "(3, 0)"), ([0, 0, 0, 0], "(1, 0)")],
)
def test_the_largest_value_is_named_at_its_first_place(values, place):
    comm, points = MPI.COMM_WORLD, np.array([[4, 0], [3, 0], [2, 0], [1, 0]])
    own = slice(comm.rank, None, comm.size)
    assert largest_place(comm, np.array(values)[own], points[own]) == place
