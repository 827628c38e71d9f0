"""Walls and layers in f that are narrower than a cell."""

import numpy as np
import pytest

import fnpde
from fnpde import Eikonal, meshes, shortest_path

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parallel
def test_a_wall_that_is_narrower_than_a_cell():
    wall = "where(abs(x-.51)<.005 & y<.8, 1e6, 1)"
    problem = Eikonal(meshes.square(1 / 40), wall, sources=[(0.1, 0.1)])
    solution = fnpde.solve(problem)
    assert fnpde.evaluate(solution, (0.9, 0.1)) == pytest.approx(1.618, rel=0.02)
    steps = np.diff(shortest_path(solution, (0.9, 0.1)), axis=0)
    assert np.linalg.norm(steps, axis=1).sum() == pytest.approx(1.618, rel=0.02)
    assert not fnpde.solve(problem, "marching", check=False).converged


@pytest.mark.parallel
def test_the_copy_is_cut_along_a_slow_layer():
    mesh = meshes.square(1 / 32, "unstructured")
    solution = fnpde.solve(Eikonal(mesh, "where(.437<x<.442, 1000, 1)", boundary="left"))
    assert fnpde.evaluate(solution, (1, 0.5)) == pytest.approx(5.995, rel=0.005)


@pytest.mark.slow
def test_a_smooth_layer_beyond_the_budget_warns():
    layer = "1 + 5/(2e-4*sqrt(pi))*exp(-((x - 0.44)/2e-4)^2)"
    with pytest.warns(UserWarning, match="too narrow for this mesh"):
        fnpde.solve(Eikonal(meshes.square(1 / 32, "unstructured"), layer, boundary="left"))
