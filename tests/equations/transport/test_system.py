"""The discrete equations of both methods, their reuse, and the verdict."""

from mpi4py import MPI

import numpy as np
import pytest

import fnpde
from fnpde import InputError, OptimalTransport, meshes
from fnpde.core.method import Report
from fnpde.core.run import Run
from fnpde.data.conversion import as_data
from fnpde.equations.transport.finite_element.system import TransportSystem
from fnpde.equations.transport.semi_discrete.partition import PiecewiseLinearDensity
from fnpde.equations.transport.semi_discrete.system import PartitionSystem, RelaxedSystem
from fnpde.meshes.functions.spaces import function_from, lagrange_space, node_points
from fnpde.numerics.laguerre.diagram import Diagram
from fnpde.numerics.laguerre.newton import DampedNewton
from fnpde.numerics.solvers.linear import apply
from fnpde.support.parallel import global_sum

BOX = [(0, 0), (1.5, 0), (1.5, 1), (0, 1)]


@pytest.mark.parallel
def test_the_jacobian_of_the_elements_passes_a_taylor_test():
    problem = OptimalTransport(
        meshes.square(1 / 4), "1 + x*y", target=BOX, target_density="2 + y^2"
    )
    run = Run(MPI.COMM_WORLD)
    with run.cleanup:
        system = TransportSystem(problem, run)
        cubics = lagrange_space(problem.mesh, 3)
        x, y = (node_points(cubics) - 0.5).T
        u = function_from(cubics, 0.6 * x**2 + 0.4 * y**2 + 0.02 * np.sin(3 * x + y), "u")
        u = system.unknowns_of(u, 0.1)
        change = system.unknowns_of(function_from(cubics, 0.1 * np.cos(2 * x - 3 * y), "v"), 0.7)
        residual = system.residual(u)
        system.linearise(u)
        slope = apply(system.linear.matrix, change)
        remainders = [system.residual(u + t * change) - residual - t * slope for t in (2e-3, 1e-3)]
        assert np.array_equal(system.residual(u), residual)
    coarse, fine = (global_sum(run.comm, np.abs(each)) for each in remainders)
    assert coarse / fine == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("background", [0, 0.3])
def test_newton_on_the_laguerre_cells_is_quadratic(background):
    corners = 0.9 * np.array([[[-1, -1], [1, -1], [1, 1]], [[-1, -1], [1, 1], [-1, 1]]])
    target = PiecewiseLinearDensity(corners, np.array([[1, 2, 3], [1, 3, 2]]) / 4)
    sites = np.random.default_rng(0).uniform(-0.8, 0.8, (30, 2))
    system = PartitionSystem(target, Diagram(sites), np.full(30, 1 / 30), background)
    newton = DampedNewton(system, system.cells((sites**2).sum(axis=1) / 2), Run(MPI.COMM_SELF))
    misfits = [each["residual"] for each in newton.steps(1e-11)]
    assert newton.cells.masses == pytest.approx(1 / 30)
    assert misfits[-2] < 10 * misfits[-3] ** 2 < 1e-3


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["finite-element", "semi-discrete"])
@pytest.mark.sampled(1)
def test_a_further_solve_is_short_and_equals_a_first(method):
    mesh, changed = meshes.square(1 / 14), "1 + x*y + 0.02*cos(3*x)"
    problem = OptimalTransport(mesh, "1 + x*y", target=BOX, target_density="2 + y")
    with fnpde.Solver(problem, method) as solver:
        first = solver.solve()
        solver.update(f=changed)
        further = solver.solve()
        assert solver.problem.demand is problem.demand
        solver.update(target_density=1)
        last = solver.solve()
    assert further.iterations < first.iterations
    for solution, g in ((further, "2 + y"), (last, 1)):
        fresh = fnpde.solve(OptimalTransport(mesh, changed, target=BOX, target_density=g), method)
        assert fnpde.error(solution.fields["map"], fresh.fields["map"]) < 1e-6


def test_the_published_damping_takes_over_where_relaxed_steps_stall(monkeypatch):
    problem = OptimalTransport(meshes.square(1 / 5), target=meshes.l_shape(1 / 4))
    usual = fnpde.solve(problem)
    monkeypatch.setattr(RelaxedSystem, "accepts", lambda *_: False)
    assert fnpde.error(fnpde.solve(problem), usual) < 1e-6


def test_snes_options_are_obeyed():
    problem = OptimalTransport(meshes.square(1 / 4), "1 + 3*x", target=BOX)
    with pytest.raises(InputError, match="petsc_options"):
        fnpde.solve(problem, petsc_options={"snes_type": "nonsense"})
    plain = fnpde.solve(problem, petsc_options={"ksp_type": "preonly", "pc_type": "lu"})
    damped = fnpde.solve(problem, petsc_options={"snes_linesearch_damping": 0.8})
    assert damped.solved_by == plain.solved_by == "finite-element"
    assert damped.iterations > plain.iterations
    assert fnpde.error(damped, plain) < 1e-6


def test_the_elements_refuse_a_target_that_is_not_convex():
    problem = OptimalTransport(meshes.square(1 / 4), target=meshes.l_shape(1 / 4))
    with pytest.raises(InputError, match=r'not convex\. Use "semi-discrete"'):
        fnpde.solve(problem, "finite-element")


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("u", "image", "words"),
    [
        ("r^2/2 - 1/3", "x, y", None),
        ("0", "0, 0", "does not carry"),
        ("0", "x, y", "not the gradient"),
        ("sin(900*x)*sin(700*y)", "sin(900*x), sin(700*y)", "does not carry"),
        ("r^2/2", "x, y", "has the mean"),
        ("r^2/2 + 0.1*x - 0.3833", "x + 0.1, y", "does not carry"),
        ("x^3/3 + y^2/2 - 1/4", "x^2, y", "does not carry"),
        ("r^2/2 - 1/3", "1 - x, y", "not optimal"),
    ],
)
def test_the_verdict_passes_only_the_solution(u, image, words):
    mesh = meshes.square(1 / 12)
    problem = OptimalTransport(mesh, target=meshes.square(1 / 4))
    u = as_data(u, "u", mesh).interpolate(lagrange_space(mesh, 2))
    image = as_data(image, "T", mesh, (2,)).interpolate(lagrange_space(mesh, 2, (2,)))
    fault = problem.verdict(Report(u, {}, {"map": image}))
    assert fault is None if words is None else words in fault


def test_a_square_goes_to_a_thin_ring_in_few_steps():
    ring = meshes.annulus(0.03, inner=0.96)
    solution = fnpde.solve(OptimalTransport(meshes.square(1 / 32), target=ring), "semi-discrete")
    assert solution.iterations < 25
    radii = np.linalg.norm(solution.fields["map"].x.array.reshape(-1, 3, 2).mean(axis=1), axis=1)
    assert np.median(radii) == pytest.approx(0.98, abs=0.01)
