"""Loads and coefficients with features between the vertices, and jumps inside a derivative."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import fnpde
from fnpde import meshes
from fnpde.data.formula.formula import Formula
from fnpde.data.formula.symbolic import to_formula, to_ufl

pytestmark = pytest.mark.filterwarnings("ignore:.*(jumps or peaks|too narrow)")
slow = pytest.mark.slow


def strip(width, weight):
    return f"where(abs(x - 0.515) < {width / 2}, {weight}/{width}, 0)"


# u″ = −δ at x = 0.515, with u = 0 at both ends. Top and bottom hold the same values.
TENT = "min(0.485*x, 0.515*(1 - x))"


@pytest.mark.parametrize("width", [0.0202, pytest.param(0.002, marks=slow)])
@pytest.mark.parametrize(
    ("pose", "method"),
    [
        (lambda mesh, f: fnpde.Pucci(mesh, f, TENT, alpha=1), "monotone"),
        pytest.param(
            lambda mesh, f: fnpde.Bellman(mesh, [{"a": 1, "f": f}], TENT), "default", marks=slow
        ),
        pytest.param(
            lambda mesh, f: fnpde.NonlinearElliptic(mesh, f"uxx + uyy - {f}", TENT),
            "default",
            marks=slow,
        ),
    ],
)
def test_a_line_load_is_integrated(pose, method, width):
    solution = fnpde.solve(pose(meshes.square(1 / 8), strip(width, -1)), method)
    assert fnpde.evaluate(solution, (0.5, 0.5)) == pytest.approx(0.2425, rel=0.03)


@slow
@pytest.mark.parallel
def test_a_point_heater_inside_the_users_function():
    def F(x, u, p, H):
        distance = (x[0] - 0.013) ** 2 + (x[1] - 0.031) ** 2
        return ufl.tr(H) + ufl.exp(-distance / 1e-6) / (np.pi * 1e-6)

    green = "-log(hypot(x - 0.013, y - 0.031)) / (2*pi)"
    solution = fnpde.solve(fnpde.NonlinearElliptic(meshes.disk(0.25), F, green))
    assert fnpde.evaluate(solution, (0.313, 0.031)) == pytest.approx(
        -np.log(0.3) / (2 * np.pi), rel=0.01
    )


# a u″ = −1 has u″ = −1 − 999 in the wall, whose integral is that of a line load of 4.995.
WALL, ACROSS_WALL = "where(abs(x - 0.515) < 0.0025, 1e-3, 1)", f"x*(1 - x)/2 + 4.995*{TENT}"


@pytest.mark.parametrize("method", ["monotone", "default"])
def test_a_thin_wall_in_a_diffusion(method):
    problem = fnpde.Bellman(meshes.square(1 / 32), [{"a": WALL, "f": -1}], ACROSS_WALL)
    solution = fnpde.solve(problem, method)
    assert fnpde.evaluate(solution, (0.375, 0.5)) == pytest.approx(1.0257, rel=0.03)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_thin_wall_inside_F():
    problem = fnpde.NonlinearElliptic(meshes.square(1 / 8), f"{WALL}*(uxx + uyy) + 1", ACROSS_WALL)
    assert fnpde.evaluate(fnpde.solve(problem), (0.375, 0.5)) == pytest.approx(1.0257, rel=1e-3)


@pytest.mark.parallel
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("make", "h", "largest"),
    [(meshes.square, 1 / 4, 1e-5), (meshes.cube, 1 / 2, 1e-5), (meshes.disk, 0.4, 3e-3)],
)
def test_the_cells_are_cut_along_a_slanted_jump(make, h, largest):
    """u is quadratic on each side, so only curved cells leave an error."""
    s = "(0.8*x + 0.6*y - 0.37)"
    exact = f"5*max({s}, 0)^2 - x^2 - y^2"
    controls = [{"a": 1, "f": f"10*({s} > 0) - 4"}, {"a": 2, "f": 20}]
    solution = fnpde.solve(fnpde.Bellman(make(h), controls, exact))
    assert fnpde.error(solution, exact, "max") < largest


def test_a_further_solve_keeps_the_cut_mesh_until_the_jump_moves():
    problem = fnpde.Pucci(meshes.square(1 / 4), "10*(x > 0.37)", alpha=2)
    with fnpde.Solver(problem) as solver:
        first = solver.solve()._working_mesh
        solver.update(f="11*(x > 0.37)")
        assert solver.solve()._working_mesh is first
        solver.update(f="11*(x > 0.41)")
        moved = solver.solve()
    alone = fnpde.solve(fnpde.Pucci(problem.mesh, "11*(x > 0.41)", alpha=2))
    assert moved.u.x.array == pytest.approx(alone.u.x.array, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "where(0.2 < x < 0.7 | not y >= 0.5, -x^2, 1e-7*sin(y)/2)",
        "max(abs(x - 0.5), r)^1.5 - atan2(y, x) + log(1 + x)*erf(y) + sign(x - y)",
    ],
)
def test_a_formula_comes_back_from_ufl(text):
    x = ufl.SpatialCoordinate(meshes.square(1))
    back = to_formula(to_ufl(text, "f", {"x": x[0], "y": x[1]}))
    points = np.random.default_rng(0).random((3, 50)) * [[1], [1], [0]]
    assert Formula(back)(points) == pytest.approx(Formula(text)(points))


def function(mesh, element, formula):
    result = fem.Function(fem.functionspace(mesh, element), name="k")
    result.interpolate(Formula(formula))
    return result


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("flux", "named"),
    [
        (lambda mesh, x, u, p: ufl.conditional(x[0] < 0.5, 1, 10) * p, "conditional"),
        (lambda mesh, x, u, p: ufl.conditional(x[0] < 0.43, p, 10 * p), "conditional"),
        (lambda mesh, x, u, p: ufl.conditional(abs(x[0] - 0.43) < 1e-6, 9, 1) * p, "conditional"),
        (lambda mesh, x, u, p: (2 + ufl.sign(x[1] - 0.3)) * p, "ufl.sign"),
        (lambda mesh, x, u, p: ufl.conditional(u < 0.5, 1, 10) * p, "jumps with u"),
        (lambda mesh, x, u, p: function(mesh, ("DG", 0), "1 + (x > 0.5)") * p, "Function 'k'"),
        (lambda mesh, x, u, p: p + ufl.grad(function(mesh, ("P", 1), "x^2")), "cellwise"),
    ],
)
@pytest.mark.sampled(1)
def test_a_jump_inside_a_divergence_is_refused_by_name(flux, named):
    mesh = meshes.square(1 / 4)
    with pytest.raises(fnpde.InputError, match=f"{named}.*diffusion=k"):
        fnpde.NonlinearElliptic(mesh, lambda x, u, p, H: ufl.div(flux(mesh, x, u, p)), "x")


@pytest.mark.parametrize(
    "coefficient",
    [
        lambda mesh, x: ufl.conditional(x[0] < 0.5, 1, 0.5 + x[0]),
        lambda mesh, x: function(mesh, ("DG", 1), "max(1, 0.5 + x)"),
    ],
)
@pytest.mark.sampled(1)
def test_a_kink_inside_a_divergence_is_solved(coefficient):
    mesh, exact = meshes.square(1 / 4), "where(x < 0.5, x, 0.5 + log(0.5 + x))"
    problem = fnpde.NonlinearElliptic(
        mesh, lambda x, u, p, H: ufl.div(coefficient(mesh, x) * p), exact
    )
    assert fnpde.error(fnpde.solve(problem), exact, "max") < 1e-4
