"""The monotone method, and the default's change to it."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import ConvexHull

import fnpde
from fnpde import meshes
from fnpde.equations.monge_ampere.cases import CASES

CASE = {case.name: case for case in CASES}
KINK = CASE["kink"].exact


def radial(slope):
    """Return the function with this slope(r) that is 1 on the unit circle."""
    r = np.linspace(0, 1, 100_001)
    u = cumulative_trapezoid(slope(r), r, initial=0)
    return lambda x: 1 + np.interp(np.hypot(x[0], x[1]), r, u - u[-1])


ROUGH = {
    "cone": (
        "exp(-r^2/0.0001)/0.0001",
        1,
        radial(lambda r: np.sqrt(-np.expm1(-1e4 * r**2))),
        5e-3,
    ),
    "kink": (0, KINK, KINK, 1e-2),
    "pole": ("9/(8*r)", 1, "r^1.5", 2e-3),
}


@pytest.mark.parametrize("name", ROUGH)
def test_the_default_reaches_the_alexandrov_solution(name):
    f, g, exact, bound = ROUGH[name]
    # The default would refine the coarse mesh at a peak as far as the fine one.
    solutions = [
        fnpde.solve(fnpde.MongeAmpere(meshes.disk(h), f, g), method)
        for h, method in ((1 / 16, "monotone"), (1 / 64, "default"))
    ]
    coarse, fine = (fnpde.error(each, exact, "max") for each in solutions)
    assert fine < min(bound, coarse / 2)
    assert solutions[0].solved_by == "monotone"
    assert solutions[1].solved_by in ("monotone", "refined-monotone")
    assert {"fit_rings", "slope_cap"} < solutions[0].diagnostics.keys()


@pytest.mark.parametrize(
    ("name", "h"), [("exp", 1 / 12), ("cap", 1 / 12), ("exp-3d", 1 / 5), ("cap-3d", 1 / 5)]
)
def test_smooth_solutions_converge_at_second_order(name, h):
    solutions = [fnpde.solve(CASE[name].build(each), "monotone") for each in (h, h / 2)]
    coarse, fine = (fnpde.error(each, CASE[name].exact, "max") for each in solutions)
    assert 1.7 < np.log2(coarse / fine) < 2.2


@pytest.mark.parametrize(
    ("f", "exact", "bound"),
    [
        ("9 / (8 * r)", "r^1.5", 5e-3),
        ("1e10 * exp(-1e10 * r^2)", "r", 5e-3),
        ("0.75 / sqrt(abs(x))", "abs(x)^1.5 + y^2 / 2", 1e-2),
    ],
    ids=["pole", "point load", "line of poles"],
)
def test_a_singularity_on_the_vertices_is_integrated(f, exact, bound):
    problem = fnpde.MongeAmpere(meshes.square(1 / 8, corner=(-1, -1), side=2), f, exact)
    assert fnpde.error(fnpde.solve(problem), exact, "max") < bound


def test_a_pole_given_in_ufl():
    mesh = meshes.square(1 / 8, corner=(-1, -1), side=2)
    x = ufl.SpatialCoordinate(mesh)
    problem = fnpde.MongeAmpere(mesh, 9 / (8 * ufl.sqrt(ufl.dot(x, x))), "r^1.5")
    assert fnpde.error(fnpde.solve(problem), "r^1.5", "max") < 5e-3


def test_a_load_between_the_vertices_is_found():
    problem = fnpde.MongeAmpere(meshes.disk(1 / 8), "where(r < 0.015, 1 / 0.015^2, 0)", 1)
    assert fnpde.error(fnpde.solve(problem), "r", "max") < 0.05


def test_a_pole_in_space():
    mesh = meshes.cube(1 / 4)
    r = "sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)"
    solution = fnpde.solve(fnpde.MongeAmpere(mesh, f"27 / 16 / {r}^1.5", f"{r}^1.5"))
    assert "monotone" in solution.message
    assert fnpde.error(solution, f"{r}^1.5", "max") < 0.02


def test_a_cone_of_given_curvature():
    # The normals of the cone r fill half of the hemisphere's shadow.
    problem = fnpde.Minkowski(meshes.disk(1 / 16), "1e-6 / (2 * r^2 + 1e-6)^2", 1)
    assert fnpde.error(fnpde.solve(problem), "r", "max") < 0.02


@pytest.mark.parallel
def test_a_source_without_an_integral_is_refused():
    problem = fnpde.MongeAmpere(meshes.square(1 / 4), "1 / ((x - 0.41)^2 + (y - 0.57)^2)")
    with pytest.raises(fnpde.InputError, match=r"f has no finite integral near \(0.4"):
        fnpde.solve(problem)


def test_the_masses_of_a_pole_add_up():
    space = fem.functionspace(meshes.square(1 / 4, corner=(-1, -1), side=2), ("P", 1))
    masses = fnpde.MongeAmpere(space.mesh, "1 / r").measure.masses
    assert masses.sum() == pytest.approx(8 * np.arcsinh(1), rel=1e-4)


def random_data(seed, mesh):
    """Return a cellwise f with zeros and peaks, and nodal g that no convex function takes."""
    rng = np.random.default_rng(seed)
    f, g = (fem.Function(fem.functionspace(mesh, each)) for each in (("DG", 0), ("P", 1)))
    f.x.array[:] = rng.exponential(size=f.x.array.size) ** 3 * (rng.random(f.x.array.size) < 0.3)
    f.x.array[:] /= 2 * f.x.array.mean()
    g.x.array[:] = 0.2 * rng.random(g.x.array.size)
    return rng, f, g


@pytest.mark.filterwarnings("ignore:g is not convex", "ignore:u jumps")
@pytest.mark.parametrize("problem", [fnpde.MongeAmpere, fnpde.Minkowski])
@pytest.mark.parametrize("seed", range(3))
def test_a_larger_source_or_a_lower_g_never_raises_u(problem, seed):
    mesh = meshes.square(1 / 8, ["right", "crossed", "unstructured"][seed])
    rng, f, g = random_data(seed, mesh)
    posed = problem(mesh, f, g)
    first = fnpde.solve(posed, "monotone").u.x.array
    f.x.array[:] += rng.random(f.x.array.size) ** 8
    second = fnpde.solve(posed, "monotone").u.x.array
    g.x.array[:] -= 0.2 * rng.random(g.x.array.size) ** 4
    third = fnpde.solve(problem(mesh, f, g), "monotone").u.x.array
    for higher, lower in ((first, second), (second, third)):
        assert (higher - lower).min() > -1e-8
        assert (higher - lower).max() > 1e-3


@pytest.mark.filterwarnings("ignore:g is not convex", "ignore:u jumps")
@pytest.mark.parametrize("seed", range(2))
def test_each_cell_has_its_mass(seed):
    mesh = meshes.square(1 / 8, "unstructured")
    _, f, g = random_data(seed, mesh)
    u = fnpde.solve(fnpde.MongeAmpere(mesh, f, g), "monotone").u
    points, cells = u.function_space.tabulate_dof_coordinates()[:, :2], u.function_space.dofmap.list
    areas = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) / 2
    thirds = areas * f.x.array[f.function_space.dofmap.list[:, 0]] / 3
    masses = np.bincount(cells.ravel(), np.repeat(thirds, 3))
    hull = ConvexHull(np.column_stack([points, u.x.array]))
    for vertex in np.flatnonzero((np.abs(points - 0.5) < 0.499).all(axis=1) & (masses > 0)):
        normals = hull.equations[(hull.simplices == vertex).any(axis=1)]
        area = ConvexHull(normals[:, :2] / normals[:, 2:3]).volume
        assert area == pytest.approx(masses[vertex], abs=1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["cone", "half-sphere"])
def test_ranks_agree(name):
    together, alone = (
        fnpde.solve(CASE[name].build(1 / 10, comm)) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert together.message == alone.message
    points = np.random.default_rng(0).uniform(0.05, 0.7, (20, 2))
    assert fnpde.evaluate(together, points) == pytest.approx(
        fnpde.evaluate(alone, points), abs=1e-8
    )


@pytest.mark.parallel
def test_a_stopped_solve_goes_on():
    problem = CASE["constant"].build(1 / 12)
    whole = fnpde.solve(problem, "monotone")
    stopped = fnpde.solve(problem, "monotone", max_iterations=2, check=False)
    resumed = fnpde.solve(problem, "monotone", initial=stopped)
    assert not stopped.converged
    assert resumed.iterations < whole.iterations
    assert fnpde.error(resumed, whole, "max") < 1e-8


@pytest.mark.parametrize("f", [0, 1e-30, 1e-9])
def test_a_vanishing_source_gives_the_convex_envelope(f):
    mesh = meshes.square(1 / 8)
    solution = fnpde.solve(fnpde.MongeAmpere(mesh, f, "abs(x - 0.5) + y"), "monotone")
    assert fnpde.error(solution, "abs(x - 0.5) + y", "max") < 1e-12 + f**0.5


def test_a_mesh_without_inner_vertices():
    solution = fnpde.solve(fnpde.Minkowski(meshes.square(1), 1, "x * y"), "monotone")
    assert fnpde.error(solution, "x * y", "max") == 0


@pytest.mark.parametrize("method", ["default", "monotone"])
def test_a_thin_ellipse_has_no_jump(method):
    disk = meshes.disk(1 / 4)
    mesh = meshes.from_arrays(disk.geometry.x[:, :2] * [1, 0.02], disk.geometry.dofmaps[0])
    solution = fnpde.solve(fnpde.MongeAmpere(mesh, 1), method)
    assert fnpde.error(solution, "0.01 * (x^2 + (y / 0.02)^2 - 1)", "max") < 2e-4
    assert "jumps" not in solution.message


def test_a_rim_that_no_surface_reaches():
    problem = fnpde.Minkowski(meshes.half_disk(1 / 16), 1, "-sqrt(max(0, 1 - r^2)) + x")
    with pytest.warns(UserWarning, match=r"u jumps away from g near \((1|0.9)"):
        solution = fnpde.solve(problem)
    assert fnpde.evaluate(solution, (0.5, 0)) == pytest.approx(-np.sqrt(0.75), abs=0.02)


@pytest.mark.parametrize("h", [1 / 8, 1 / 16, 1 / 24])
def test_a_vertical_rim_is_no_jump(h):
    assert "jumps" not in fnpde.solve(CASE["half-sphere"].build(h)).message


@pytest.mark.filterwarnings("ignore:the domain is not convex")
def test_a_reentrant_corner():
    mesh = meshes.l_shape(1 / 16)
    with pytest.warns(UserWarning, match=r"u jumps away from g near \(0.5, 0.5\)"):
        fnpde.solve(fnpde.MongeAmpere(mesh, 1))
    r = "sqrt((x - 0.3)^2 + (y - 0.3)^2)"
    solution = fnpde.solve(fnpde.MongeAmpere(mesh, f"9 / (8 * {r})", f"{r}^1.5"))
    assert fnpde.error(solution, f"{r}^1.5", "max") < 2e-3


def test_the_demo(run_demo):
    numbers = run_demo("rough_data", 0.1, 1)
    assert numbers["distance to the cone"] < 0.04
    # The crease meets the rim between two vertices, where a chord lies up to h/2 above g.
    assert numbers["error of the crease"] < 0.05


@pytest.mark.filterwarnings("ignore:.*(jumps away|not convex)")
@pytest.mark.parametrize("kind", [fnpde.MongeAmpere, fnpde.Minkowski])
@pytest.mark.parametrize("domain", [meshes.square, meshes.l_shape, meshes.pacman])
def test_flipping_edges_changes_no_result(monkeypatch, kind, domain):
    problem = kind(domain(1 / 12), "0.5*(x > 0.3)", "abs(x - 0.5)/3 + y^2/5")
    by_qhull = fnpde.solve(problem, "monotone")
    monkeypatch.setattr("fnpde.equations.monge_ampere.monotone.system._FEW_SITES", 0)
    assert fnpde.error(fnpde.solve(problem, "monotone"), by_qhull, "max") < 1e-8


@pytest.mark.parametrize(("h", "f"), [(1 / 64, 1e-2), (1 / 96, 1e-4)])
def test_creases_in_g_with_a_small_source(h, f):
    mesh, g = meshes.square(h), "abs(x - 0.5) + abs(y - 0.4)"
    u, envelope = (fnpde.solve(fnpde.MongeAmpere(mesh, each, g)).u.x.array for each in (f, 0))
    # By comparison, u lies below the envelope of g, and above that plus a bowl with the source f.
    assert (u <= envelope + 1e-9).all()
    assert 0 < (envelope - u).max() < np.sqrt(f) / 4
