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
    problem, exact = layer(spoilt_square(8), reaction=800)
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


@pytest.mark.parallel
def test_walls_along_the_flow_leave_no_overshoot():
    # The layers are a tenth as wide as the cells, so inside u is the distance from the inlet.
    solution = fnpde.solve(Obstacle(meshes.square(1 / 16), 1, diffusion=1e-5, drift=(1, 0)))
    inner = np.mgrid[1:16, 1:16].reshape(2, -1).T / 16
    assert np.abs(fnpde.evaluate(solution, inner) - inner[:, 0]).max() < 0.01


@pytest.mark.parallel
def test_a_front_inside_is_followed():
    # g jumps at the inlet, and the flow carries the jump along while it diffuses.
    def exact(x):
        along, across = 0.8 * x[0] + 0.6 * (x[1] - 0.21), 0.8 * (x[1] - 0.21) - 0.6 * x[0]
        return erfc(across / (2 * np.sqrt(5e-4 * np.maximum(along + 0.05, 1e-9)))) / 2

    problem = Obstacle(meshes.square(1 / 24), 0, exact, diffusion=5e-4, drift=(0.8, 0.6))
    assert fnpde.error(fnpde.solve(problem), exact, "max") < 0.02


@pytest.mark.parametrize("diffusion", [1, 1e-2, 1e-4])
def test_a_smooth_solution_needs_no_copy_even_on_coarse_cells(diffusion):
    exact = "exp(x)*cos(2*y)"
    f = f"(101 + 3*{diffusion})*{exact} - exp(x)*sin(2*y)"
    data = {"diffusion": diffusion, "drift": (1, 0.5), "reaction": 100}
    assert fnpde.solve(Obstacle(meshes.square(1 / 8), f, exact, **data))._working_mesh is None


def test_a_grid_is_right_where_three_layers_meet():
    exact = "(1 - exp(30*(x - 1))) * (1 - exp(20*(y - 1))) * (1 - exp(25*(z - 1)))"
    solution = fnpde.solve(Obstacle(meshes.cube(1 / 6), 0, exact, drift=(30, 20, 25)))
    assert fnpde.error(solution, exact, "max") < 0.005


def test_cuts_stay_above_round_off_in_map_coordinates():
    grid = spoilt_square(8, MPI.COMM_SELF)
    mesh = meshes.from_arrays(grid.geometry.x[:, :2] + [5e5, 5e6], grid.geometry.dofmaps[0])
    solution = fnpde.solve(Obstacle(mesh, 1, diffusion=1e-12, drift=(1, 0)))
    assert fnpde.evaluate(solution, (5e5 + 0.5, 5e6 + 0.125)) == pytest.approx(0.5, abs=0.01)


def test_a_layer_on_an_interval_is_right():
    solution = fnpde.solve(Obstacle(meshes.interval(0.05), 2500, reaction=2500))
    assert fnpde.error(solution, "1 - cosh(50*(x - 0.5))/cosh(25)", "max") < 0.005


def test_without_iterations_left_the_first_result_stays_with_a_warning():
    problem, _ = layer(spoilt_square(), reaction=2500)
    first = fnpde.solve(problem, "fitted")
    with pytest.warns(UserWarning, match="u has a feature"):
        solution = fnpde.solve(problem, max_iterations=first.iterations)
    assert solution.converged
    assert np.allclose(solution.u.x.array, first.u.x.array)


def test_a_front_that_stays_thinner_than_the_cells_is_named_in_the_message():
    data = {"diffusion": 1e-8, "drift": (0.8, 0.6)}
    solution = fnpde.solve(Obstacle(meshes.square(1 / 20), 0, "where(y > 0.2, 1, 0)", **data))
    assert "at a front that is thinner than the cells" in solution.message
