"""A starting value for each source."""

import numpy as np
import pytest

import fnpde
from fnpde import Eikonal, InputError, meshes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parallel
def test_a_starting_value_for_each_source():
    mesh, sources = meshes.square(1 / 16), [(0.2, 0.5), (0.8, 0.5)]
    for g in ([0, 0.2], np.array([0, 0.2]), "0, 0.2", "min(0, 1), x/4"):
        solution = fnpde.solve(Eikonal(mesh, g=g, sources=sources))
        assert fnpde.evaluate(solution, [(0, 0.5), (1, 0.5)]) == pytest.approx([0.2, 0.4])
    for arguments, fault in [
        ({"g": [0, 1, 2]}, "3 values for 2 sources"),
        ({"g": [0, np.nan]}, r"not finite for the source at \(0.8"),
        ({"g": [0, 1], "boundary": "left"}, "none for boundary"),
    ]:
        with pytest.raises(InputError, match=fault):
            Eikonal(mesh, sources=sources, **arguments)
    with fnpde.Solver(Eikonal(mesh, g=[0, 0.2], sources=sources)) as solver:
        solver.update(sources=sources[::-1])
        assert fnpde.evaluate(solver.solve(), (0, 0.5)) == pytest.approx(0.4)
        with pytest.raises(InputError, match="2 values for 1 sources"):
            solver.update(sources=sources[:1])
