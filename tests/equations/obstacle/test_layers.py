"""Boundary layers that are about as wide as the cells, or that cross slivers and corners."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import erfc, i0e

import fnpde
from fnpde import Obstacle, ParabolicObstacle, meshes
from fnpde.data import resolution
from fnpde.equations.obstacle.operator.walls import Walls
from fnpde.meshes.cells.geometry import cell_count, exterior_facets

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def spoilt_square(count=16, comm=MPI.COMM_WORLD):
    """Return a grid in which every other vertex beside the right side is pushed almost onto it."""
    grid = meshes.square(1 / count, comm=MPI.COMM_SELF)
    points = grid.geometry.x[:, :2].copy()
    columns, rows = np.rint(count * points.T)
    is_pushed = (columns == count - 1) & (rows % 4 == 2)
    points[is_pushed] += [0.97 / count, 0]
    return meshes.from_arrays(points, grid.geometry.dofmaps[0], comm=comm)


def layer(mesh, diffusion=1.0, drift=(0, 0), reaction=0.0):
    """Return a problem whose solution is exp(λ(x − 1)), and that formula."""
    decay = (drift[0] + np.sqrt(drift[0] ** 2 + 4 * diffusion * reaction)) / (2 * diffusion)
    exact = f"exp({decay} * (x - 1))"
    data = {"diffusion": diffusion, "reaction": reaction, "drift": drift if any(drift) else None}
    return Obstacle(mesh, 0, exact, **data), exact


@pytest.mark.parallel
@pytest.mark.parametrize(
    "data",
    [{"drift": (40, 25), "reaction": 100}, {"drift": (30, 0)}, {"reaction": 2500}],
    ids=str,
)
def test_a_layer_across_slivers_is_right(data):
    problem, exact = layer(spoilt_square(), **data)
    assert fnpde.error(fnpde.solve(problem), exact, "max") < 0.005


def test_the_cells_alone_miss_such_a_layer():
    problem, exact = layer(spoilt_square(), reaction=2500)
    fnpde.solve(problem)
    assert fnpde.error(fnpde.solve(problem, "fitted"), exact, "max") > 0.03


def test_a_layer_that_runs_into_another_outlet_is_right():
    problem, exact = layer(meshes.square(1 / 20), drift=(43, 23))
    assert fnpde.error(fnpde.solve(problem), exact, "max") < 0.01


@pytest.mark.parallel
def test_a_layer_at_a_curved_wall_is_right():
    def exact(x):
        r = np.hypot(x[0], x[1])
        return i0e(30 * r) / i0e(30) * np.exp(30 * (r - 1))

    solution = fnpde.solve(Obstacle(meshes.disk(0.1), 0, 1, reaction=900))
    assert fnpde.error(solution, exact, "max") < 0.01


def test_a_layer_that_grows_in_time_is_right():
    data = {"u0": 0, "dt": 2e-5, "t_end": 1e-3, "boundary": "x > 0.999"}
    solution = fnpde.solve(ParabolicObstacle(spoilt_square(), 0, 1, **data))
    assert fnpde.error(solution, lambda x: erfc((1 - x[0]) / 2 / 1e-3**0.5), "max") < 0.01


def test_a_grid_that_holds_its_layer_is_not_cut():
    problem, exact = layer(meshes.square(1 / 16), drift=(40, 0))
    solution = fnpde.solve(problem)
    assert solution._working_mesh is None
    assert fnpde.error(solution, exact, "max") < 1e-9


def test_a_small_change_of_the_data_keeps_the_copy():
    mesh = spoilt_square()
    one, other = (fnpde.solve(layer(mesh, reaction=c)[0])._working_mesh for c in (2500, 2501))
    assert cell_count(one) > cell_count(mesh)
    assert np.array_equal(one.geometry.x, other.geometry.x)


def test_a_second_solve_follows_another_layer():
    problem, _ = layer(spoilt_square(), reaction=2500)
    with fnpde.Solver(problem) as solver:
        solver.solve()
        solver.update(reaction=900, g="exp(30 * (x - 1))")
        assert fnpde.error(solver.solve(), "exp(30 * (x - 1))", "max") < 0.005


def test_beyond_the_budget_a_warning_gives_the_error(monkeypatch):
    monkeypatch.setitem(resolution._SPARE_CELLS, 2, 0)
    problem, exact = layer(spoilt_square(4), reaction=200)
    with pytest.warns(UserWarning, match="u has a feature near .* off by") as caught:
        error = fnpde.error(fnpde.solve(problem), exact, "max")
    stated = float(str(caught[0].message).split("off by ")[1].split("%")[0]) / 100
    assert error / 2 < stated < 2 * error


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("shape", "patches"), [("square", [2, 2]), ("disk", [1]), ("cube", [2, 2, 2])]
)
def test_walls_part_at_corners_and_parallel_ones_stay_together(shape, patches):
    mesh = getattr(meshes, shape)(0.25)
    facets = exterior_facets(mesh)
    _, normals = Obstacle(mesh).nodal.coefficients().normals_of(facets)
    sides = Walls.gathered(mesh, facets, normals).sides()
    assert [side.patches.max() + 1 for side in sides] == patches
