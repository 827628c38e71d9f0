import numpy as np
import pytest

from fnpde.numerics.matrices import solve_definite


@pytest.mark.parametrize("size", [1, 4, 5, 9])
@pytest.mark.parametrize("loads_a_matrix", [(), (7,)])
def test_definite_systems_are_solved_from_their_upper_triangle(size, loads_a_matrix):
    random = np.random.default_rng(size)
    factors = random.normal(size=(size, size + 3, 50))
    matrices = np.einsum("ikn,jkn->ijn", factors, factors)
    wanted = random.normal(size=(size, *loads_a_matrix, 50))
    loads = np.einsum("ijn,j...n->i...n", matrices, wanted)
    matrices[np.tril_indices(size, -1)] = np.nan
    assert solve_definite(matrices, loads) == pytest.approx(wanted, abs=1e-10)
