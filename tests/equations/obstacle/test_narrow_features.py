"""Data that are narrower than a cell, or shorter than a step, against exact solutions."""

import math

import numpy as np
import pytest

import fnpde
from fnpde import Obstacle, ParabolicObstacle, meshes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ENDS = {"boundary": "left,right"}
STRIP = "abs(x - 0.515) < 0.002"
INSULATED = {"u0": 0, "dt": 0.1, "t_end": 1, "boundary": "none"}


def at(problem, point, **parameters):
    return fnpde.evaluate(fnpde.solve(problem, problem.method(**parameters)), point)


@pytest.mark.parametrize("count", [pytest.param(32, marks=pytest.mark.parallel), 40, 64])
def test_a_line_load(count):
    f = "where(abs(x - 0.515) < 0.0101, 1 / 0.0202, 0)"
    problem = Obstacle(meshes.square(1 / count), f, lower=-1, **ENDS)
    assert at(problem, (0.5, 0.5)) == pytest.approx(0.2425, rel=0.01)


def test_a_line_load_is_carried_downstream():
    data = {"diffusion": 1e-4, "drift": (2, 0), "boundary": "left"}
    problem = Obstacle(meshes.square(1 / 16), f"where({STRIP}, 250, 0)", **data)
    assert at(problem, [(0.25, 0.5), (0.9, 0.5)]) == pytest.approx([0, 0.5], abs=0.005)


@pytest.mark.slow
def test_a_sheet_load_in_a_cube():
    problem = Obstacle(
        meshes.cube(1 / 4), "where(abs(x - 0.55) < 0.01, 50, 0)", boundary="x < 1e-9 | x > 1 - 1e-9"
    )
    assert at(problem, (0.25, 0.5, 0.5)) == pytest.approx(0.25 * 0.45, rel=0.03)


def test_an_absorbing_line():
    # The slope falls by 4u at the line.
    problem = Obstacle(meshes.square(1 / 32), g=1, reaction=f"where({STRIP}, 1000, 0)", **ENDS)
    on_line = 1 / (1 + 4 * 0.515 * 0.485)
    assert at(problem, (0.25, 0.5)) == pytest.approx(1 - (1 - on_line) * 0.25 / 0.515, rel=0.01)


def test_all_of_a_narrow_flux_arrives():
    flux = {"top": f"where({STRIP}, 250, 0)"}
    problem = ParabolicObstacle(meshes.square(1 / 8), diffusion=1e4, flux=flux, **INSULATED)
    assert at(problem, (0.5, 0.5)) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("side", "bound", "height"),
    [
        pytest.param("lower", f"where({STRIP}, 1, -inf)", 1, marks=pytest.mark.parallel),
        ("upper", "-exp(-((x - 0.515) / 0.004)^2)", -1),
        ("lower", lambda x: np.where(np.abs(x[0] - 0.515) < 0.004, 1, -1e20), 1),
    ],
)
@pytest.mark.sampled(1)
def test_a_ridge_between_the_vertices_holds_the_membrane(side, bound, height):
    mesh = meshes.square(1 / 8)
    solution = fnpde.solve(Obstacle(mesh, **{side: bound}, **ENDS))
    assert solution.u.function_space.mesh is mesh
    assert fnpde.evaluate(solution, (0.25, 0.5)) == pytest.approx(height * 0.25 / 0.515, rel=0.02)


@pytest.mark.slow
def test_a_post_holds_it_by_its_radius():
    problem = Obstacle(meshes.disk(0.1), lower="where(r < 0.004, 1, -1)")
    assert at(problem, (0.3, 0)) == pytest.approx(math.log(0.3) / math.log(0.004), abs=0.02)


def test_a_post_beyond_the_budget_is_warned_of():
    problem = Obstacle(meshes.square(1 / 4), lower="where(hypot(x - 0.3, y - 0.4) < 1e-5, 1, -1)")
    with pytest.warns(UserWarning, match=r"lower has a feature near \(0\.(3|29)\d*, 0\.(4|39)"):
        fnpde.solve(problem)


@pytest.mark.parametrize(
    ("lower", "h"),
    [
        ("sin(pi*x) * sin(pi*y)", 1 / 6),
        ("0.3 - hypot(x - 0.4, y - 0.45)", 1 / 6),
        ("(abs(x - 0.5) < 0.3) - 1", 1 / 100),
    ],
)
def test_a_peak_a_cone_and_a_step_among_small_cells_need_no_copy(lower, h):
    problem = Obstacle(meshes.square(h, "unstructured"), lower=lower)
    assert problem.working is problem


@pytest.mark.parallel
@pytest.mark.parametrize("elsewhere", ["-1", "-inf"])
def test_a_step_holds_the_membrane_at_its_edge(elsewhere):
    lower = f"where(abs(x - 0.5) < 0.11, 1, {elsewhere})"
    problem = Obstacle(meshes.square(1 / 8), lower=lower, **ENDS)
    assert at(problem, (0.25, 0.5)) == pytest.approx(0.25 / 0.39, rel=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize("diffusion", ["where({}, 0.1, 1)", "where({}, 0.1, 1), 0; 0, 1"])
def test_a_layer_that_the_cells_cut(diffusion):
    mesh = meshes.polygon([(0, 0), (1, 0), (1, 0.125), (0, 0.125)], 0.125)
    data = {"g": "x", "diffusion": diffusion.format("0.42 < x < 0.46"), "boundary": "side1,side3"}
    assert at(Obstacle(mesh, **data), (0.25, 0)) == pytest.approx(0.25 / 1.36, rel=0.02)


@pytest.mark.parallel
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_thin_insulating_wall():
    data = {"g": "x", "diffusion": "where(0.437 < x < 0.442, 0.001, 1)", **ENDS}
    problem = Obstacle(meshes.square(1 / 32, "unstructured"), **data)
    assert at(problem, (0.25, 0.5)) == pytest.approx(0.25 / 5.995, rel=0.005)


@pytest.mark.slow
def test_a_thin_conducting_channel():
    # It carries as much as the rest of the square, and takes all its share at the right side.
    diffusion = "where(abs(y - 0.44) < 0.005, 101, 1)"
    problem = Obstacle(
        meshes.square(1 / 8), diffusion=diffusion, flux={"right": diffusion}, boundary="left"
    )
    assert at(problem, (0.75, 0.75)) == pytest.approx(0.75, rel=0.02)


@pytest.mark.parametrize(
    "scheme", [pytest.param("bdf2", marks=pytest.mark.parallel), "backward-euler"]
)
@pytest.mark.parametrize(
    ("data", "final"),
    [
        ({"f": "where(0.31 < t < 0.34, 100, 0)", "lower": 0}, 3),
        ({"f": "where(0.91 < t < 0.94, 100, 0)"}, 3),
        ({"flux": {"left": "where(0.31 < t < 0.34, 100, 0)"}, "diffusion": 100}, 3),
        ({"lower": "where(0.31 < t < 0.311, 2, 0)"}, 2),
        ({"upper": "where(0.95 < t < 0.96, -2, inf)"}, -2),
        ({"u0": 1, "reaction": "where(0.31 < t < 0.34, 5, 0)"}, math.exp(-0.15)),
    ],
)
@pytest.mark.sampled(3)
def test_a_pulse_between_the_steps(scheme, data, final):
    problem = ParabolicObstacle(meshes.square(1 / 4), **INSULATED | data)
    solution = fnpde.solve(problem, problem.method(scheme=scheme))
    assert fnpde.evaluate(solution, (0.5, 0.5)) == pytest.approx(final, rel=0.015)
    assert [time for time, _ in solution.snapshots] == pytest.approx(np.linspace(0, 1, 11))


def test_a_pulse_of_the_boundary_values():
    data = {"g": "where(0.31 < t < 0.34, 1, 0)", "diffusion": 0.05, "u0": 0, "t_end": 1}
    mesh = meshes.square(1 / 8)
    long, short = (
        at(ParabolicObstacle(mesh, **data, dt=dt), (0.5, 0.5), scheme="bdf2")
        for dt in (0.05, 0.005)
    )
    assert long == pytest.approx(short, rel=0.05)
    assert short > 0.01


@pytest.mark.parallel
@pytest.mark.parametrize("make", [lambda: meshes.square(1 / 128), lambda: meshes.cube(1 / 26)])
def test_a_jump_between_two_materials_needs_no_copy(make):
    problem = fnpde.Obstacle(make(), f=1, lower=0, diffusion="where(r < 0.5, 10, 1)")
    assert problem.working is problem
