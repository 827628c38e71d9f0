"""A dominant drift, a vanishing diffusion, a negative reaction and Robin's condition."""

import math

from mpi4py import MPI

import numpy as np
import pytest

import fnpde
from fnpde import InputError, Obstacle, ParabolicObstacle, meshes
from fnpde.meshes.functions.spaces import owned_values
from fnpde.support.parallel import global_max, global_min

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WORLD = MPI.COMM_WORLD
CIRCULATING = {"f": 1, "lower": 0, "diffusion": 1e-3, "drift": "-y, x"}
SOLVERS = [None, {"pc_type": "gamg"}]


@pytest.fixture(scope="module")
def disk():
    return meshes.disk(0.05)


@pytest.fixture(scope="module")
def square():
    return meshes.square(1 / 16, "unstructured")


def put(h, rows, interest, dividend, volatility):
    """A put with the strike 50 and a year to run, on rows of squares."""
    count = round(100 / h)
    points = [(i * h, j * h) for j in range(rows + 1) for i in range(count + 1)]
    low = (np.arange(count) + (count + 1) * np.arange(rows)[:, None]).ravel()
    high = low + count + 1
    triangles = np.concatenate([np.c_[low, low + 1, high + 1], np.c_[low, high + 1, high]])
    payoff = "max(50 - x, 0)"
    return ParabolicObstacle(
        meshes.from_arrays(points, triangles),
        g=payoff,
        lower=payoff,
        u0=payoff,
        diffusion=f"{volatility}^2 * x^2 / 2",
        drift=f"{volatility**2 - interest + dividend} * x, 0",
        reaction=interest,
        boundary="x < 1e-9 | x > 100 - 1e-9",
        dt=0.01,
        t_end=1,
    )


def european_put(spot, interest, dividend, volatility):
    """Black and Scholes's price. These puts are never worth exercising near the spot."""
    upper = (math.log(spot / 50) + interest - dividend) / volatility + volatility / 2
    chances = [math.erfc(each / math.sqrt(2)) / 2 for each in (upper - volatility, upper)]
    return 50 * math.exp(-interest) * chances[0] - spot * math.exp(-dividend) * chances[1]


@pytest.mark.parallel
@pytest.mark.parametrize("options", SOLVERS)
def test_a_circulating_flow_adds_no_diffusion(disk, options):
    solution = fnpde.solve(Obstacle(disk, **CIRCULATING), petsc_options=options)
    assert solution.solved_by == "active-set"
    assert fnpde.error(solution, "250 * (1 - r^2)", "max") < 1


def test_a_circulating_flow_under_a_ceiling(disk):
    # u leaves the ceiling at r = a, with u′ = 0.
    a = 0.5
    ceiling = 250 * (1 - a**2) + 500 * a**2 * math.log(a)
    exact = f"250 * (1 - max(r, {a})^2) + 500 * {a}^2 * log(max(r, {a}))"
    solution = fnpde.solve(Obstacle(disk, **CIRCULATING, upper=ceiling))
    assert fnpde.error(solution, exact, "max") < 0.01 * ceiling


def test_the_fitted_scheme_warns_that_it_smears(disk):
    with pytest.warns(UserWarning, match="smears"):
        solution = fnpde.solve(Obstacle(disk, **CIRCULATING), "fitted")
    assert solution.solved_by == "fitted"


@pytest.mark.parallel
def test_a_circulating_flow_in_a_ball_with_a_matrix_diffusion():
    data = {"diffusion": np.diag([1e-3, 2e-3, 3e-3]), "drift": "-y, x, 0"}
    solution = fnpde.solve(Obstacle(meshes.ball(0.2), **CIRCULATING | data))
    assert fnpde.evaluate(solution, (0, 0, 0)) == pytest.approx(1000 / 12, rel=0.02)


@pytest.mark.parametrize(
    ("h", "rows", "spot", "market"),
    [
        (0.25, 1, 52.5, (0.01, 0.06, 0.01)),
        (0.25, 4, 52.5, (0.01, 0.06, 0.01)),
        (0.5, 1, 50, (-0.008, 0, 0.22)),
    ],
)
def test_puts_at_a_low_volatility_and_at_a_negative_rate(h, rows, spot, market):
    problem = put(h, rows, *market)
    solution = fnpde.solve(problem, problem.method(scheme="bdf2"))
    prices = fnpde.evaluate(solution, [(spot, 0), (spot, rows * h)])
    assert prices == pytest.approx([european_put(spot, *market)] * 2, rel=0.005)


@pytest.mark.parallel
@pytest.mark.parametrize("options", SOLVERS)
@pytest.mark.parametrize("diffusion", [1e-7, "2e-6, 1e-6; 1e-6, 3e-6", 0])
def test_an_inner_layer_stays_within_the_data(square, diffusion, options):
    data = {"g": "y > 0.3", "diffusion": diffusion, "drift": (2, 1)}
    steady = fnpde.solve(Obstacle(square, **data), petsc_options=options)
    problem = ParabolicObstacle(square, **data, u0=0, dt=0.05, t_end=0.2)
    for solution in (steady, fnpde.solve(problem, petsc_options=options)):
        u = owned_values(solution.u)
        assert (global_min(WORLD, u), global_max(WORLD, u)) == (0, 1)
    assert fnpde.evaluate(steady, [(0.5, 0.75), (0.5, 0.35)]) == pytest.approx([1, 0], abs=0.02)


def test_an_outflow_layer_does_not_overshoot(square):
    problem = Obstacle(square, 1, diffusion=1e-3, drift=(1, 0), boundary="left,right")
    assert fnpde.error(fnpde.solve(problem), "x - exp((x - 1) * 1000)", "max") < 0.02


def test_pure_transport_converges_faster_than_upwinding():
    exact = "exp(-x) * sin(3*y - x)"
    data = {"g": exact, "diffusion": 0, "drift": (3, 1), "reaction": 3, "boundary": "left,bottom"}
    coarse, fine = (
        fnpde.error(fnpde.solve(Obstacle(meshes.square(h, "unstructured"), **data)), exact)
        for h in (1 / 8, 1 / 32)
    )
    assert 1.5 < math.log(coarse / fine, 4) < 2.3


@pytest.mark.parametrize(
    ("data", "middle"),
    [
        ({"f": 1, "diffusion": 0, "drift": (2, 0), "boundary": "left"}, 0.25),
        ({"f": 1, "diffusion": 0, "drift": "y * (1 - y), 0"}, 2),
        ({"f": 1, "diffusion": "1, 0; 0, 0"}, 0.125),
        ({"f": "x", "diffusion": 0, "reaction": 2, "upper": 0.4}, 0.25),
        ({"f": "x", "diffusion": 0, "upper": 0.4, "u0": 0, "dt": 0.1, "t_end": 0.5}, 0.25),
        ({"f": 1, "reaction": -4, "boundary": "left,right"}, (1 / math.cos(1) - 1) / 4),
        ({"reaction": -1, "boundary": "none", "u0": 1, "dt": 0.01, "t_end": 0.2}, math.exp(0.2)),
        ({"g": 1, "robin": -0.5, "boundary": "left", "flux": 0, "diffusion": 1e4}, 1),
    ],
)
def test_what_is_well_posed_is_solved(square, data, middle):
    problem = (ParabolicObstacle if "dt" in data else Obstacle)(square, **data)
    assert fnpde.evaluate(fnpde.solve(problem), (0.5, 0.5)) == pytest.approx(middle, rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"diffusion": 0, "drift": "-y, x"}, "diffusion must be positive where"),
        ({"diffusion": "r > 0.5", "drift": "-y, x"}, "diffusion must be positive where"),
        ({"diffusion": 0, "drift": "x, y"}, "diffusion must be positive where"),
        ({"diffusion": 0, "drift": "1, 0", "reaction": 1, "boundary": "x > 0"}, "drift enters"),
        ({"diffusion": 0, "reaction": 1, "flux": 1, "boundary": "none"}, "flux is not 0"),
        # The disk's least eigenvalue is 5.78.
        ({"reaction": -6}, "reaction is negative.*no stable steady u"),
        ({"reaction": -40}, "reaction is negative"),
        ({"reaction": -20, "u0": 0, "dt": 0.1, "t_end": 1}, "reaction is negative.*Lower dt"),
        ({"reaction": 1, "robin": -1, "boundary": "none"}, "robin is negative"),
        ({"robin": 1}, "robin acts nowhere"),
    ],
)
def test_what_is_ill_posed_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        (ParabolicObstacle if "dt" in data else Obstacle)(meshes.disk(0.15), 1, **data)


def test_robins_condition_to_second_order_against_an_obstacle():
    # With s = max(x + y − 1, 0): u = s², and ∂u/∂n = 2s on the top and on the right.
    s = "max(x + y - 1, 0)"
    robin = {"top": "1 + x", "right": 30}
    flux = {side: f"2*{s} + ({value}) * {s}^2" for side, value in robin.items()}
    data = {"f": -4, "lower": 0, "boundary": "none", "robin": robin, "flux": flux}
    coarse, fine = (
        fnpde.error(fnpde.solve(Obstacle(meshes.square(h, "unstructured"), **data)), f"{s}^2")
        for h in (1 / 8, 1 / 32)
    )
    assert 1.8 < math.log(coarse / fine, 4) < 2.3


@pytest.mark.parallel
def test_a_ball_cools_at_a_rate_that_changes():
    data = {"diffusion": 1e4, "boundary": "none", "robin": "2*t / 3", "flux": "2*t / 3"}
    problem = ParabolicObstacle(meshes.ball(0.25), **data, u0=2, dt=0.05, t_end=1)
    solution = fnpde.solve(problem, problem.method(scheme="bdf2"))
    assert fnpde.evaluate(solution, (0, 0, 0)) == pytest.approx(1 + math.exp(-1), rel=0.01)


def test_a_feed_enters_a_reactor_by_robins_condition(square):
    # Danckwerts's condition at the inlet, where the drift brings in the concentration 1.
    data = {"diffusion": 1e-6, "drift": (2, 0), "reaction": 2, "boundary": "none"}
    problem = Obstacle(square, **data, robin={"left": 2}, flux={"left": 2})
    assert fnpde.error(fnpde.solve(problem), "exp(-x)") < 0.005


def test_a_further_solve_starts_from_the_contact_set_and_in_time_from_u0():
    mesh, data = meshes.square(1 / 48), {"upper": "min(x, 1 - x, y, 1 - y)"}
    in_time = {"u0": 0, "dt": 0.02, "t_end": 0.1}
    for pose in (Obstacle, lambda *given, **named: ParabolicObstacle(*given, **named, **in_time)):
        with fnpde.Solver(pose(mesh, 10, **data)) as solver:
            solver.solve()
            solver.update(f=10.2)
            further = solver.solve()
        fresh = fnpde.solve(pose(mesh, 10.2, **data))
        assert fnpde.error(further, fresh, "max") < 1e-11
        assert further.linear_solves <= fresh.linear_solves / (3 if pose is Obstacle else 1)


def shaken(dim, count):
    """Return the unit box with its inner vertices moved, so that many angles are obtuse."""
    mesh = meshes.grid((count + 1,) * dim, spacing=1 / count)
    x = mesh.geometry.x[:, :dim]
    is_inner = ((x > 1e-9) & (x < 1 - 1e-9)).all(axis=1, keepdims=True)
    x += is_inner * 0.22 / count * np.sin(1e3 * np.roll(x, 1, axis=1) + 7e2 * x)
    return mesh


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "count"), [(2, 20), (3, 7)])
@pytest.mark.parametrize("speed", [150, 1e4])
def test_an_outflow_layer_stays_at_the_boundary_among_obtuse_cells(dim, count, speed):
    exact = f"x + y/2 - exp({speed}*(x - 1))"
    problem = Obstacle(shaken(dim, count), speed, exact, drift=(speed, 0, 0)[:dim])
    assert fnpde.error(fnpde.solve(problem), exact, "max") < 0.02


@pytest.mark.parallel
@pytest.mark.parametrize("lower", [None, 0])
def test_the_range_adds_nothing_to_what_a_narrow_source_sends_downstream(square, lower):
    source = "where(abs(x - 0.315) < 0.002, 250, 0)"
    data = {"lower": lower, "diffusion": 1e-4, "drift": (2, 0), "boundary": "left"}
    steady = fnpde.solve(Obstacle(square, source, **data))
    in_time = fnpde.solve(ParabolicObstacle(square, source, **data, u0=0, dt=0.2, t_end=2))
    for u in [steady.u, *(state for _, state in in_time.snapshots)]:
        assert global_min(WORLD, owned_values(u)) == 0
    for solution in (steady, in_time):
        values = fnpde.evaluate(solution, [(0.9, y) for y in np.linspace(0, 1, 9)])
        assert values[1:-1] == pytest.approx(0.5, abs=0.005)
        # The streamline along a wall takes its share from half as many cells.
        assert values == pytest.approx(0.5, abs=0.03)


def test_on_an_interval_a_drift_enters_at_the_end_that_it_comes_from():
    data = {"diffusion": 0, "drift": [1], "reaction": 0}
    solution = fnpde.solve(Obstacle(meshes.interval(0.05), 1, boundary="left", **data))
    assert fnpde.error(solution, "x", "max") < 1e-10
    with pytest.raises(fnpde.InputError, match=r"the drift enters .* at \(0\)"):
        Obstacle(meshes.interval(0.05), 1, boundary="right", **data | {"reaction": 1})
