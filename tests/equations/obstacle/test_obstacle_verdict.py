"""Whatever is called converged is right, and the tools that say how right."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from scipy.optimize import lsq_linear

import fnpde
from fnpde import ConvergenceError, Obstacle, ParabolicObstacle, meshes
from fnpde.core.method import Report
from fnpde.equations.obstacle.cases import CASES
from fnpde.meshes.functions.spaces import boundary_nodes, dof_count, node_points

CASE = {case.name: case for case in CASES if case.exact}
SELF = MPI.COMM_SELF


def rough(rng, corner, length, size=1.0):
    """A random datum between ±size, with jumps."""
    waves, phases = rng.normal(0, 6, (2, 2)), rng.uniform(0, 6, (2, 1))

    def values(x):
        first, second = np.sin(waves @ (x[:2] - corner) / length + phases)
        return size * (first + np.sign(second)) / 2

    return values


def held(mesh, values, degree=1):
    """Return a datum as a function on the mesh, which hides nothing between its nodes."""
    function = fem.Function(fem.functionspace(mesh, ("Lagrange" if degree else "DG", degree)))
    function.interpolate(values)
    return function


def random_domain(rng):
    mesh = [meshes.l_shape, meshes.annulus, meshes.square][rng.integers(3)](0.2, comm=SELF)
    points, length = mesh.geometry.x[:, :2], 10 ** rng.uniform(-4, 4)
    corner = length * rng.choice([0, 1e4])
    points = corner + length * (points + rng.uniform(-0.03, 0.03, points.shape))
    return meshes.from_arrays(points, mesh.geometry.dofmaps[0], comm=SELF), corner, length


def least_energy(space, diffusion, reaction, load, lower, upper, fixed):
    """Minimise the energy between the bounds with dense matrices and SciPy's BVLS."""
    cells, points = space.dofmap.list, node_points(space)
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    areas, slopes = (
        np.abs(np.linalg.det(edges)) / 2,
        np.linalg.inv(edges) @ [[-1, 1, 0], [-1, 0, 1]],
    )
    mass = np.bincount(cells.ravel(), np.repeat(areas / 3, 3))
    matrix = np.diag(mass * reaction)
    local = (diffusion * areas)[:, None, None] * slopes.mT @ slopes
    np.add.at(matrix, (cells[:, :, None], cells[:, None]), local)
    unit = matrix.max()
    root = np.linalg.cholesky(matrix[~fixed][:, ~fixed] / unit)
    target = np.linalg.solve(root, (mass * load)[~fixed] / unit)
    u = np.zeros(len(points))
    u[~fixed] = lsq_linear(root.T, target, (lower[~fixed], upper[~fixed]), "bvls", tol=1e-14).x
    return u


@pytest.mark.parametrize("seed", range(16))
def test_rough_problems_reach_the_least_energy(seed):
    rng = np.random.default_rng(seed)
    mesh, corner, length = random_domain(rng)
    height, diffusion = 10 ** rng.uniform(-6, 6, 2)
    rate = diffusion / length**2
    f, low, high = (rough(rng, corner, length, size) for size in (100 * rate, 0.3, 0.3))
    data = {
        "f": held(mesh, lambda x: height * f(x)),
        "lower": held(mesh, lambda x: height * (low(x) - 0.3)),
        "upper": held(mesh, lambda x: height * (high(x) + 0.31)),
        "diffusion": diffusion,
        "reaction": rate * rng.choice([0, 30]),
        "boundary": [None, f"x < {corner + 0.3 * length}"][rng.integers(2)],
    }
    dt, steps = (math.inf, 1) if seed % 2 else (0.01 / rate, 3)
    if seed % 2:
        problem = Obstacle(mesh, **data)
    else:
        problem = ParabolicObstacle(mesh, **data, u0=0, dt=dt, t_end=steps * dt)
    # This method keeps to these cells even where they distort a boundary layer.
    u = fnpde.solve(problem, "fitted", tol=[None, 1e-9][rng.integers(2)]).u
    space = u.function_space
    x, fixed = node_points(space).T, boundary_nodes(space)
    if data["boundary"]:
        fixed = problem.nodal.fixed
    expected = np.zeros(len(fixed))
    for _ in range(steps):
        reaction, load = data["reaction"] + 1 / dt, f(x) + expected / dt
        expected = least_energy(
            space, diffusion, reaction, load, low(x) - 0.3, high(x) + 0.31, fixed
        )
    assert u.x.array / height == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore:the drift outweighs")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sampled(2)
def test_with_any_fitted_drift_the_set_settles_and_more_load_gives_more(seed):
    rng = np.random.default_rng(seed)
    mesh = meshes.square(1 / 16, ["right", "crossed"][seed % 2], comm=SELF)
    f, across, along, contrast = (rough(rng, 0, 1) for _ in range(4))
    diffusion = 10 ** rng.uniform(-8, 0)
    data = {
        "diffusion": held(mesh, lambda x: diffusion * 100 ** contrast(x), 0),
        "drift": [held(mesh, across, 0), held(mesh, along, 0)],
        "reaction": 0.1,
        "lower": -0.2,
        "upper": "0.2 + y",
    }
    less, more = (
        fnpde.solve(
            Obstacle(mesh, held(mesh, lambda x, extra=extra: 5 * f(x) + extra), **data), "fitted"
        )
        for extra in (0, 0.5)
    )
    assert max(less.linear_solves, more.linear_solves) < 30
    assert (less.u.x.array <= more.u.x.array + 1e-12).all()
    assert (less.u.x.array < more.u.x.array).any()


@pytest.mark.parametrize(
    "data",
    [
        # The true u is about exp(1/diffusion) in the first two.
        {"diffusion": 1e-3, "drift": (1, 0), "boundary": "right"},
        {"diffusion": 1e-3, "drift": "x - 1/2, y - 1/2"},
        {"diffusion": "where(max(abs(x - 1/2), abs(y - 1/2)) < 1/4, 1e15, 1)"},
    ],
)
def test_what_round_off_decides_is_not_converged(data):
    with pytest.raises(ConvergenceError, match=r"round-off|linear solve failed"):
        fnpde.solve(Obstacle(meshes.square(1 / 16), 1, **data))


def test_a_stiff_island_is_level():
    island = "where(max(abs(x - 1/2), abs(y - 1/2)) < 1/4, {}, 1)"
    stiff, stiffer = (
        fnpde.solve(Obstacle(meshes.square(1 / 16), 1, diffusion=island.format(contrast)))
        for contrast in (1e5, 1e9)
    )
    assert fnpde.error(stiffer, stiff, "max") < 1e-6


@pytest.mark.parametrize("in_time", [False, True])
def test_the_verdict_names_what_is_wrong(in_time):
    data = {"mesh": meshes.square(1 / 8), "f": 10, "upper": 0.3}
    problem = ParabolicObstacle(**data, u0=0, dt=1, t_end=2) if in_time else Obstacle(**data)
    solution = fnpde.solve(problem)
    report = Report(solution.u, solution.diagnostics, solution.fields)
    assert problem.verdict(report) is None
    for change, fault in [(0.01, "u − g is not 0 at (0, 0)"), (0, "beyond a bound")]:
        u = solution.u.copy()
        u.x.array[:] = 1.1 * u.x.array + change
        assert fault in problem.verdict(replace(report, u=u))


@pytest.mark.parametrize("steps", [None, {"dt": 1e-3, "t_end": 4e-3}, {"dt": 1, "t_end": math.inf}])
@pytest.mark.parametrize(
    "terms", [{}, {"diffusion": 0.02, "drift": "1, y"}, {"boundary": "none", "robin": 9}]
)
def test_rubbish_fails_the_verdict_whatever_its_diagnostics_say(steps, terms):
    mesh = meshes.square(1 / 8)
    top = 0.02 if steps and steps["dt"] < 1 else 0.3

    def solved(**changes):
        data = {"f": 10, "upper": top} | terms | changes
        problem = (
            ParabolicObstacle(mesh, **data, **steps, u0=0) if steps else Obstacle(mesh, **data)
        )
        solution = fnpde.solve(problem)
        claims = solution.diagnostics | {"imbalance": 0, "epsilon": 1e9}
        return problem, Report(solution.u, claims, solution.fields, solution.snapshots)

    problem, right = solved()
    assert problem.verdict(right) is None
    values, inside = right.u.x.array, ~problem.nodal.fixed
    noise = top * np.random.default_rng(0).random(len(values))
    for wrong in (0 * values, inside * noise, values - top / 5, values - inside * top / 5):
        u = right.u.copy()
        u.x.array[:] = wrong
        assert problem.verdict(replace(right, u=u))
    for other in ({"f": -10}, {"upper": None}, {"upper": 1.5 * top}, {"upper": top / 50, "f": 0.1}):
        assert problem.verdict(solved(**other)[1]), other


@pytest.mark.parametrize("in_time", [False, True])
def test_linear_solves_that_stop_at_once_are_not_passed_off(in_time):
    data = {"mesh": meshes.square(1 / 16), "f": 10, "upper": 0.3}
    problem = ParabolicObstacle(**data, u0=0, dt=1, t_end=2) if in_time else Obstacle(**data)
    with pytest.raises(ConvergenceError):
        fnpde.solve(problem, "published", petsc_options={"pc_type": "jacobi", "ksp_rtol": 0.9})


@pytest.mark.parametrize("method", ["default", "published"])
def test_a_level_solution_passes_though_its_forces_are_all_noise(method):
    problem = Obstacle(meshes.square(1 / 16), g=5, lower=0)
    solution = fnpde.solve(problem, method, petsc_options={"pc_type": "gamg"})
    assert fnpde.error(solution, 5, "max") < 1e-7


def test_a_loose_tolerance_still_gives_a_solution():
    problem = CASE["sphere"].build(1 / 16)
    loose = fnpde.solve(problem, initial="where(r < 1, 1, 0)", tol=0.5)
    assert fnpde.error(loose, CASE["sphere"].exact, "max") < 0.02


@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2"])
def test_the_estimate_sees_the_error_of_the_time_steps(scheme):
    exact = "exp(-3*t) * (1 + x)"
    problem = ParabolicObstacle(
        meshes.square(1 / 8), f"-3 * {exact}", exact, u0=exact, dt=0.05, t_end=1
    )
    solution = fnpde.solve(problem, problem.method(scheme=scheme))
    assert 0.6 < fnpde.estimate_error(problem, solution) / fnpde.error(solution, exact) < 1.4


@pytest.mark.slow
def test_adapt_needs_a_quarter_of_the_unknowns_at_a_corner():
    case = CASE["corner"]
    uniform = fnpde.solve(case.build(1 / 80))
    budget = dof_count(uniform.u.function_space) // 4
    adapted = fnpde.adapt(case.build(1 / 6), max_dofs=budget)
    for norm in ("L2", "max"):
        assert fnpde.error(adapted, case.exact, norm) < fnpde.error(uniform, case.exact, norm)


@pytest.mark.parallel
def test_adapt_keeps_the_boundary_part_and_the_flux():
    # The condition changes along the bottom, at the origin, where u is like √r.
    exact = "sqrt(r) * sin(atan2(abs(y), x) / 2) + y"
    mesh = meshes.polygon([(-1, 0), (0, 0), (1, 0), (1, 1), (-1, 1)], 1 / 4)
    given = ["side1", "side2", "side3", "side4"]
    problem = Obstacle(mesh, g=exact, lower=0, boundary=given, flux={"side0": -1})
    coarse, adapted = fnpde.solve(problem), fnpde.adapt(problem, max_dofs=600)
    assert fnpde.error(adapted, exact) < fnpde.error(coarse, exact) / 15
