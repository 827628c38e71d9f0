"""The default method, on exact solutions and awkward meshes."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import GhostMode, create_unit_square

import fnpde
from fnpde import meshes
from fnpde.equations.elliptic.cases.pucci import CASES, CORNER_PLATEAUS, radial
from fnpde.meshes.functions.spaces import owned_values
from fnpde.studies.papers.pucci import nested_square

CASE = {case.name: case for case in CASES}
# The eigenvalues of its Hessian are exp(x) and 1/2.
CONVEX = "exp(x) + y^2/4"


def convex_problem(mesh, alpha):
    return fnpde.Pucci(mesh, f"{alpha}*exp(x) + 1/2", CONVEX, alpha=alpha)


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
@pytest.mark.sampled(1)
def test_the_h2_order_is_one_below_the_degree(degree):
    case = CASE["example-15"]
    solutions = [fnpde.solve(case.build(h), degree=degree) for h in (1 / 4, 1 / 8)]
    coarse, fine = (fnpde.error(each, case.exact, "H2") for each in solutions)
    assert np.log2(coarse / fine) == pytest.approx(degree - 1, abs=0.15)
    # Quadratics fit so loosely on these meshes that cubics are asked to confirm them.
    assert max(each.linear_solves for each in solutions) <= (7 if degree > 2 else 12)
    assert 1 < solutions[1].diagnostics["eta"] / fine < 2
    if degree == 5:
        assert fnpde.error(solutions[1], case.exact, "max") < 3e-8


def test_the_paraboloid_is_exact():
    solution = fnpde.solve(CASE["example-16"].build(1 / 16))
    assert fnpde.error(solution, CASE["example-16"].exact, "H2") < 1e-9


def test_alpha_one_is_poissons_equation():
    cubic = "x^3 + x*y"
    solution = fnpde.solve(fnpde.Pucci(meshes.square(1 / 4), "6*x", cubic, alpha=1))
    assert solution.linear_solves == 1
    assert fnpde.error(solution, cubic, "max") < 1e-12


@pytest.mark.parametrize("alpha", [10, 100])
@pytest.mark.sampled(1)
def test_large_alpha_keeps_the_order(alpha):
    problems = (convex_problem(meshes.square(h), alpha) for h in (1 / 16, 1 / 32))
    coarse, fine = (fnpde.error(fnpde.solve(each), CONVEX, "H2") for each in problems)
    assert 1.8 < np.log2(coarse / fine) < 2.6


@pytest.mark.parametrize("cell_degree", [1, 2])
def test_the_disk_has_second_order_with_straight_cells_too(cell_degree):
    case = CASE["disk"]
    disks = [meshes.disk(h, degree=cell_degree) for h in (0.2, 0.1)]
    coarse, fine = (fnpde.error(fnpde.solve(case.on(each)), case.exact, "H2") for each in disks)
    assert 2 <= np.log2(coarse / fine) < 2.4


@pytest.mark.parametrize("method", ["default", "published", "admm"])
def test_the_result_depends_on_no_unit_or_origin(method):
    def errors(side, corner, height, level):
        g = f"{level} - {height}/(((x - {corner})/{side} + 1)^2 + ((y - {corner})/{side} + 1)^2)"
        mesh = meshes.square(side / 4, corner=(corner, corner), side=side)
        return fnpde.error(fnpde.solve(fnpde.Pucci(mesh, g=g, alpha=3), method), g, "max") / height

    expected = errors(1, 0, 1, 0)
    assert errors(1e-3, 10, 1e-8, 0) == pytest.approx(expected, rel=1e-3)
    assert errors(1e3, -1e6, 1, 1e5) == pytest.approx(expected, rel=1e-3)


def test_thin_cells_converge():
    mesh = create_unit_square(MPI.COMM_WORLD, 4, 60)
    assert fnpde.error(fnpde.solve(convex_problem(mesh, 3)), CONVEX, "max") < 5e-5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["default", "published", "admm"])
def test_constant_data_give_a_constant(method):
    solution = fnpde.solve(fnpde.Pucci(meshes.square(1 / 2), g=3, alpha=2), method)
    assert fnpde.error(solution, 3, "max") == solution.diagnostics["residual"] == 0


@pytest.mark.parametrize(
    "settings",
    [{"initial": 0}, {"initial": "sin(9*x*y)"}, {"petsc_options": {"pc_type": "lu"}}],
)
def test_the_solution_depends_on_neither_start_nor_linear_solver(settings):
    problem = CASE["example-15"].build(1 / 4)
    assert fnpde.error(fnpde.solve(problem, **settings), fnpde.solve(problem), "max") < 1e-9


def test_a_failure_of_gmres_falls_back_on_factorisation():
    problem = CASE["example-15"].build(1 / 4)
    solution = fnpde.solve(problem, petsc_options={"ksp_max_it": 1})
    assert fnpde.error(solution, fnpde.solve(problem), "max") < 1e-9


@pytest.mark.parametrize("method", ["default", "published", "admm"])
def test_limits_and_tolerances_are_honoured(method):
    problem = CASE["example-15"].build(1 / 4)
    with pytest.raises(fnpde.ConvergenceError, match="max_iterations = 1") as failure:
        fnpde.solve(problem, method, max_iterations=1)
    assert failure.value.solution.iterations == 1
    full = fnpde.solve(problem, method)
    assert fnpde.solve(problem, method, tol=1e-2).iterations < full.iterations
    assert fnpde.solve(problem, method, initial=full).iterations < full.iterations


def test_the_cells_indicators_add_up_to_the_estimator():
    solution = fnpde.solve(CASE["example-15"].build(1 / 4))
    eta, jumps = solution.diagnostics["eta"], solution.diagnostics["jumps"]
    total = np.linalg.norm(owned_values(solution.fields["eta"]))
    assert total == pytest.approx(np.hypot(eta - jumps, jumps))


def test_leaving_the_range_of_the_boundary_data_is_not_converged():
    problem = fnpde.Pucci(nested_square(3), g=CORNER_PLATEAUS, alpha=100)
    with pytest.raises(fnpde.ConvergenceError, match=r"maximum principle.*monotone") as failure:
        fnpde.solve(problem, "interior-penalty")
    solution = failure.value.solution
    assert solution.diagnostics["overshoot"] == pytest.approx(solution.u.x.array.max() - 1)


def test_a_large_residual_is_in_the_message():
    assert "does not resolve" in fnpde.solve(CASE["example-17"].on(nested_square(3))).message


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres", "pc_type": "lu", "ksp_atol": 1e-8},
        {"ksp_type": "gmres", "pc_type": "lu", "KSP_ATOL": 1e-3},
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"pc_type": "gamg", "ksp_atol": 1, "ksp_rtol": 0},
        {"pc_type": "gamg", "ksp_rtol": 0.5},
        {"pc_type": "jacobi", "ksp_convergence_test": "skip", "ksp_max_it": 2},
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"snes_atol": 1, "snes_rtol": 0.9},
    ],
)
def test_options_that_stop_a_solver_early_give_the_answer_or_a_failure(options):
    problem = fnpde.Pucci(meshes.square(1 / 8), f=1e-8, alpha=2)
    solution = fnpde.solve(problem, petsc_options=options, check=False)
    assert solution.converged == (options.get("pc_type") != "jacobi")
    if solution.converged:
        unit = fnpde.solve(fnpde.Pucci(problem.mesh, f=1, alpha=2))
        assert solution.u.x.array.min() / 1e-8 == pytest.approx(unit.u.x.array.min(), rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ({"alpha": 0.5}, "alpha must be at least 1"),
        ({"alpha": np.nan}, "alpha must be a finite number"),
        ({"alpha": "x, y"}, "alpha must be a scalar"),
        ({"alpha": 2, "f": "log(x - 0.5)"}, "f is not finite at"),
        ({"alpha": 2, "g": "1/x"}, "g is not finite at"),
        ({"alpha": 2, "g": "x, y"}, "g must be a scalar"),
    ],
)
def test_bad_data_are_refused(arguments, fault):
    with pytest.raises(fnpde.InputError, match=fault):
        fnpde.Pucci(meshes.square(1 / 4), **arguments)


def test_degree_one_is_refused():
    with pytest.raises(fnpde.InputError, match="takes degree 2, 3, 4, 5, not 1"):
        fnpde.solve(CASE["example-15"].build(1 / 2), degree=1)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("default", "penalty", 0),
        ("published", "epsilon", -1),
        ("published", "weight", "paper"),
        ("admm", "weight", 0),
        ("admm", "rho", 0),
        ("admm", "anderson_depth", -1),
    ],
)
def test_bad_parameters_are_refused(method, name, value):
    with pytest.raises(fnpde.InputError, match=name):
        fnpde.Pucci.method(method, **{name: value})


@pytest.mark.parallel
def test_a_mesh_without_ghosts_is_refused_on_several_ranks():
    mesh = create_unit_square(MPI.COMM_WORLD, 4, 4, ghost_mode=GhostMode.none)
    if mesh.comm.size == 1:
        assert fnpde.solve(fnpde.Pucci(mesh, 1, alpha=2)).converged
    else:
        with pytest.raises(fnpde.InputError, match=r"GhostMode\.shared_facet"):
            fnpde.Pucci(mesh, alpha=2)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("method", "domain", "h"),
    [
        ("default", meshes.disk, 0.5),
        ("default", meshes.square, 1),
        ("published", meshes.square, 1 / 4),
        ("admm", meshes.square, 1),
    ],
)
def test_the_ranks_agree(method, domain, h):
    together, alone = (
        fnpde.solve(convex_problem(domain(h, comm=comm), 3), method)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    point = (0.3, 0.4)
    assert fnpde.evaluate(together, point) == pytest.approx(fnpde.evaluate(alone, point), abs=1e-7)
    assert together.diagnostics == pytest.approx(alone.diagnostics, rel=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(3))
def test_the_ranks_agree_on_seeded_meshes(seed):
    random = np.random.default_rng(seed)
    h, alpha = random.uniform(0.25, 0.5), random.uniform(1, 10)
    together, alone = (
        fnpde.solve(convex_problem(meshes.disk(h, comm=comm), alpha))
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    points = random.uniform(-0.6, 0.6, (20, 2))
    assert fnpde.evaluate(together, points) == pytest.approx(
        fnpde.evaluate(alone, points), abs=1e-7
    )


@pytest.mark.slow
def test_fine_meshes_take_seven_solves_at_most_and_reach_the_reference_value():
    mesh = nested_square(6)
    assert fnpde.solve(fnpde.Pucci(mesh, g=radial(3), alpha=3)).linear_solves <= 7
    solution = fnpde.solve(CASE["example-17"].on(mesh))
    assert solution.linear_solves <= 7
    assert fnpde.evaluate(solution, (0.5, 0.5)) == pytest.approx(0.81252, abs=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("more", [{}, {"boundary": "left", "robin": 1}, {"lower": -0.01}])
def test_two_levels_give_what_the_factors_do(monkeypatch, more):
    problem = fnpde.Pucci(meshes.square(1 / 8), "1 + x", alpha=2, **more)
    by_factors = fnpde.solve(problem)
    monkeypatch.setattr("fnpde.numerics.solvers.two_level.prefers_direct", lambda *_, **__: False)
    by_levels = fnpde.solve(problem)
    assert by_levels.solved_by == by_factors.solved_by == "lifted"
    assert fnpde.error(by_levels, by_factors, "max") < 1e-4 * fnpde.error(by_factors, 0, "max")
