"""The discrete equations by themselves: pure residuals, and Taylor tests of the Jacobians."""

from mpi4py import MPI

import numpy as np
import pytest

import fnpde
from fnpde import meshes
from fnpde.core.run import Run
from fnpde.equations.elliptic.interior_penalty.discretisation import InteriorPenalty
from fnpde.equations.elliptic.interior_penalty.system import InteriorPenaltySystem
from fnpde.equations.elliptic.lifted.extension import extended
from fnpde.equations.elliptic.lifted.system import LiftedSystem
from fnpde.equations.elliptic.two_scale.system import TwoScaleSystem
from fnpde.equations.elliptic.working_mesh.grading import Grader
from fnpde.meshes.functions.spaces import node_points
from fnpde.numerics.solvers.linear import apply
from fnpde.support.parallel import global_sum

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD
CONTROLS = [
    {"a": "2, x/2; x/2, 1", "b": "y, 1", "c": 1, "f": "x"},
    {"a": "1 + y", "b": (-3, 0), "f": -1},
]


def lifted(problem, run):
    return LiftedSystem(problem, Grader(problem.mesh).graded(problem), 3, run)


def lifted_extension(problem, run):
    system = lifted(problem, run)
    system.operator = extended(system.operator, 1, 1.0)
    return system


def two_scale(problem, run):
    return TwoScaleSystem(problem, problem.mesh, run)


def interior_penalty(problem, run):
    return InteriorPenaltySystem(InteriorPenalty(problem, run, 10))


def pucci(mesh, f="1 + x"):
    return fnpde.Pucci(mesh, f, "x*y", alpha=3)


def bellman(mesh):
    return fnpde.Bellman(mesh, CONTROLS, "x*y", sense="min")


def with_conditions(mesh):
    conditions = {"flux": "y", "robin": "1 + x", "lower": "x*y - 3", "upper": "2.3 + x/9"}
    return fnpde.Bellman(mesh, CONTROLS, "x*y", boundary="left", **conditions)


def own(F):
    return lambda mesh: fnpde.NonlinearElliptic(mesh, F, "x*y")


@pytest.fixture
def run():
    run = Run(WORLD, 3)
    with run.cleanup:
        yield run


def iterate_and_direction(system):
    x, y = node_points(system.space).T
    direction = np.where(system.constraints.fixed, 0, np.sin(5 * x + 1) * np.cos(3 * y))
    return np.exp(x + y / 3) + np.sin(2 * x * y) / 5, direction


def norm(values):
    return global_sum(WORLD, values**2) ** 0.5


@pytest.mark.parametrize(
    ("make", "pose", "domain"),
    [
        (lifted, pucci, meshes.l_shape),
        (lifted, bellman, meshes.square),
        (lifted, own("uxx + uyy + uxx^3 + uyy^3 - u^3 - 1"), meshes.square),
        (lifted_extension, own("uxx*uyy - uxy^2 - 1 - ux^2 - u^2"), meshes.square),
        (lifted, with_conditions, meshes.square),
        (two_scale, with_conditions, meshes.square),
        (interior_penalty, pucci, meshes.square),
        (two_scale, pucci, meshes.square),
        (two_scale, bellman, meshes.square),
    ],
)
def test_the_jacobian_is_the_derivative_of_a_pure_residual(run, make, pose, domain):
    system = make(pose(domain(1 / 4)), run)
    u, direction = iterate_and_direction(system)
    system.rescale(u, 0)
    residual = system.residual(u)
    system.linearise(u)
    slope = apply(system.linear.matrix, direction)
    assert norm(apply(system.assembled_jacobian(), direction) - slope) < 1e-10 * norm(slope)
    back = apply(system.linear.matrix, u, transpose=True)
    if make is not interior_penalty:
        assert global_sum(WORLD, back * direction) == pytest.approx(global_sum(WORLD, u * slope))
    steps = 1e-5, 1e-6
    long, short = (norm(system.residual(u + t * direction) - residual - t * slope) for t in steps)
    # A best of finitely many linear operators has no remainder but round-off.
    assert short < max(long / 80, 1e-7 * steps[1] * norm(slope))
    assert np.array_equal(system.residual(u), residual)


@pytest.mark.parametrize("make", [lifted, interior_penalty, two_scale])
def test_an_updated_system_is_a_new_one(run, make):
    mesh = meshes.square(1 / 4)
    other = fnpde.Pucci(mesh, "y", "5 + x", alpha=2)
    updated, new = make(pucci(mesh), run), make(other, run)
    u, _ = iterate_and_direction(new)
    updated.residual(u)
    updated.update(other)
    assert np.array_equal(updated.constraints.values, new.constraints.values)
    assert norm(updated.residual(u) - new.residual(u)) < 1e-12 * norm(new.residual(u))
