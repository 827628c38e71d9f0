"""Corners, small loads and steep boundary values, against answers from other methods."""

from mpi4py import MPI

import numpy as np
import pytest

import fnpde
from fnpde import meshes
from fnpde.equations.elliptic import thresholds
from fnpde.meshes.building.metadata import labels_of
from fnpde.meshes.functions.spaces import dof_count

STEEP = "clip(6*abs(x - 0.5) - 1, 0, 1)"
# The extreme value of u on the L-shape by (α, f), extrapolated from wide-stencil differences on
# fine grids. test_the_references_are_those_of_finite_differences repeats that on coarser ones.
L_SHAPE = {
    (1, 1): -0.03735,
    (3, 1): -0.01306,
    (10, 1): -0.004057,
    (3, -1): 0.03171,
    (10, -1): 0.01804,
}


def extreme(solution):
    values = solution.u.x.array
    return values[np.abs(values).argmax()]


def regular_polygon(sides, h):
    angles = 2 * np.pi * np.arange(sides) / sides
    return meshes.polygon(np.c_[np.cos(angles), np.sin(angles)], h)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("alpha", "f"), L_SHAPE)
@pytest.mark.sampled(1)
def test_the_l_shape(alpha, f):
    mesh = meshes.l_shape(1 / 32)
    solution = fnpde.solve(fnpde.Pucci(mesh, f, alpha=alpha))
    assert extreme(solution) == pytest.approx(L_SHAPE[alpha, f], rel=0.005)
    assert solution.u.function_space.mesh is mesh


@pytest.mark.slow
def test_the_fall_back_gives_the_degree_that_was_asked_for():
    problem = fnpde.Pucci(meshes.l_shape(1 / 32), -1, alpha=20)
    solution = fnpde.solve(problem, "refined-monotone", degree=2)
    assert solution.u.function_space.ufl_element().degree == 2
    assert extreme(solution) == pytest.approx(0.01067, rel=0.05)


@pytest.mark.parametrize(
    ("sides", "alpha", "f"), [(12, 1, 1), pytest.param(32, 10, -1, marks=pytest.mark.slow)]
)
def test_a_regular_polygon_lies_between_its_two_disks(sides, alpha, f):
    solution = fnpde.solve(fnpde.Pucci(regular_polygon(sides, 1 / 16), f, alpha=alpha))
    share = fnpde.evaluate(solution, (0, 0)) * (2 * alpha + 2) / -f
    assert np.cos(np.pi / sides) ** 2 < share < 1.005


@pytest.mark.parametrize("method", ["interior-penalty", "published", "admm"])
def test_a_method_that_presumes_smoothness_says_so_at_a_corner(method):
    problem = fnpde.Pucci(meshes.l_shape(1 / 4), 1, alpha=1)
    with pytest.warns(UserWarning, match="not convex"):
        assert "off by" in fnpde.solve(problem, method, check=False).message


def test_such_a_method_fails_at_blunt_corners_only_if_it_is_wrong():
    mesh = regular_polygon(12, 1 / 4)
    with pytest.warns(UserWarning, match="obtuse"):
        smooth, singular = (
            fnpde.solve(fnpde.Pucci(mesh, 8, g, alpha=3), "interior-penalty", check=False)
            for g in ("r^2", 0)
        )
    assert smooth.converged
    assert not singular.converged


@pytest.mark.parametrize(
    ("alpha", "sign"),
    [
        (3, 1),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(10, 1), (10, -1), (20, 1)]),
    ],
)
@pytest.mark.slow
def test_a_load_smaller_than_a_cell(alpha, sign):
    problem = fnpde.Pucci(meshes.disk(1 / 16), f"{sign}*(r < 0.05)/0.0025", alpha=alpha)
    solution, power = fnpde.solve(problem), alpha**sign - 1
    radial = -sign * (0.5 + (1 - 0.05**power) / power) / (alpha + 1)
    assert fnpde.evaluate(solution, (0, 0)) == pytest.approx(radial, rel=0.05)
    assert (sign * solution.u.x.array).max() < 0.02 * abs(radial)


@pytest.mark.filterwarnings("ignore:the result is rough")
@pytest.mark.parametrize(
    ("g", "alpha"), [pytest.param(STEEP, 100, marks=pytest.mark.slow), (STEEP, 10), ("x > 0.43", 2)]
)
@pytest.mark.sampled(1)
def test_u_stays_in_the_range_of_g_between_the_nodes_too(g, alpha):
    solution = fnpde.solve(fnpde.Pucci(meshes.square(1 / 8), g=g, alpha=alpha))
    points = np.random.default_rng(0).random((4000, 2)) ** [1, 4]
    assert np.abs(fnpde.evaluate(solution, points) - 0.5).max() < 0.52


@pytest.mark.parametrize("alpha", [1, 3])
def test_the_monotone_method_converges_on_a_mesh_with_obtuse_cells(alpha):
    errors, exact = [], "exp(x) + y^2/4"
    for h in (1 / 8, 1 / 32):
        mesh = meshes.square(h)
        mesh.geometry.x[:, 0] += 0.5 * mesh.geometry.x[:, 1]
        problem = fnpde.Pucci(mesh, f"{alpha}*exp(x) + 1/2", exact, alpha=alpha)
        errors.append(fnpde.error(fnpde.solve(problem, "monotone"), exact, "max"))
    assert 0.6 < np.log2(errors[0] / errors[1]) / 2 < 2
    assert errors[1] < 0.02


def test_the_monotone_method_does_not_reach_across_a_slit():
    # The load lies below the slit alone, so just above it u is what came round the tip.
    problem = fnpde.Pucci(meshes.cracked_disk(1 / 8), "-min(y, 0)^2 * max(x, 0)", alpha=3)
    above, below = fnpde.evaluate(fnpde.solve(problem, "monotone"), [(0.6, 0.15), (0.6, -0.15)])
    assert 0 < above < 0.1 * below


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("alpha", [3, 30])
def test_constant_data_give_a_constant_at_a_corner(alpha):
    solution = fnpde.solve(fnpde.Pucci(meshes.l_shape(1 / 2), g=3, alpha=alpha))
    assert fnpde.error(solution, 3, "max") < 1e-12


def test_a_corner_depends_on_no_unit_or_origin():
    corners = np.array([[0, 0], [1, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 1]])
    for method in ("default", "monotone"):
        peaks = []
        for side, origin, height, level in ((1, 0, 1, 0), (1e3, 5e6, 1e-6, 0), (1e-3, 1, 1, 1e4)):
            mesh = meshes.polygon(corners, 1 / 8)
            mesh.geometry.x[:, :2] = side * mesh.geometry.x[:, :2] + origin
            problem = fnpde.Pucci(mesh, -height / side**2, level, alpha=5)
            peaks.append((fnpde.solve(problem, method).u.x.array.max() - level) / height)
        assert peaks == pytest.approx([peaks[0]] * 3, rel=1e-5)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:the result is rough")
def test_the_ranks_agree_at_a_corner_with_a_small_load():
    for alpha in (3, 12):
        together, alone = (
            fnpde.solve(
                fnpde.Pucci(meshes.l_shape(1 / 4, comm=comm), "-1 - 0.2*(x < 0.3)", alpha=alpha)
            )
            for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
        )
        points = np.random.default_rng(0).random((20, 2)) / 2
        assert fnpde.evaluate(together, points) == pytest.approx(
            fnpde.evaluate(alone, points), abs=1e-8
        )


@pytest.mark.parametrize("method", ["default", "monotone"])
@pytest.mark.sampled(1)
def test_adaptation_at_a_corner_gains_and_keeps_the_tags(method):
    mesh = meshes.l_shape(1 / 4)
    labels_of(mesh).regions["all"] = np.arange(mesh.topology.index_map(2).size_local)
    solution = fnpde.adapt(fnpde.Pucci(mesh, -1, alpha=3), method, max_dofs=2000)
    estimates = [entry["estimate"] for entry in solution.history]
    assert dof_count(solution.u.function_space) > 1000
    assert estimates[-1] < estimates[0] / 2
    first = fnpde.solve(fnpde.Pucci(mesh, -1, alpha=3), method)
    # The default grades the corner by itself, to about the reference's last digit.
    allowed = 3e-5 if method == "default" else abs(extreme(first) - 0.03171) / 2
    assert abs(extreme(solution) - 0.03171) < allowed
    adapted = solution.u.function_space.mesh
    assert len(labels_of(adapted).regions["all"]) == adapted.topology.index_map(2).size_local


def test_the_nodes_beside_a_corner_have_settled(monkeypatch):
    problem = fnpde.Pucci(meshes.l_shape(1 / 6), -1, alpha=9)
    u = fnpde.solve(problem).u.x.array
    monkeypatch.setattr(thresholds, "SHARP_CORNER_PASSES", 10)
    assert np.abs(u - fnpde.solve(problem).u.x.array).max() < 0.002 * u.max()


def grid_solution(notch_corner, f, g, alpha, cells):
    """Solve by wide-stencil differences, on the unit square less its part beyond a corner."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    h, pad = 1 / cells, 3
    axis = np.arange(-pad, cells + pad + 1) * h
    x, y = (each.ravel() for each in np.meshgrid(axis, axis, indexing="ij"))

    def inside(x, y):
        notch = (x > notch_corner[0] - 1e-9) & (y > notch_corner[1] - 1e-9)
        return (np.minimum(x, y) > 1e-9) & (np.maximum(x, y) < 1 - 1e-9) & ~notch

    nodes = np.flatnonzero(inside(x, y))
    number = np.full(len(x), -1)
    number[nodes] = np.arange(len(nodes))
    x, y, count = x[nodes], y[nodes], len(nodes)

    def second_difference(i, j):
        """Return its matrix and its boundary terms, with arms that end at the boundary."""
        shares = np.arange(1, 7) / 6
        arms = []
        for s in (1, -1):
            left = ~inside(x[:, None] + s * i * h * shares, y[:, None] + s * j * h * shares)
            share = np.where(left.any(axis=1), shares[left.argmax(axis=1)], 1)
            arms.append((s, share, left.any(axis=1)))
        matrix, known = sparse.csr_array((count, count)), np.zeros(count)
        for s, share, cut in arms:
            weight = 2 / (share * (arms[0][1] + arms[1][1]) * (i * i + j * j) * h * h)
            known += cut * weight * g([x + s * i * h * share, y + s * j * h * share])
            places = np.flatnonzero(~cut), number[nodes + s * (i * len(axis) + j)][~cut]
            matrix += sparse.csr_array((weight[~cut], places), (count, count))
            matrix -= sparse.diags_array(weight)
        return matrix, known

    steps = [(i, j) for i in range(4) for j in range(-3, 4) if np.gcd(i, j) == 1 and (i or j > 0)]
    stencils = {step: second_difference(*step) for step in steps}
    laplacian, rim = (stencils[1, 0][k] + stencils[0, 1][k] for k in (0, 1))
    u = np.zeros(count)
    for _ in range(8):
        best = np.argmax([matrix @ u + known for matrix, known in stencils.values()], axis=0)
        picks = [sparse.diags_array((alpha - 1.0) * (best == k)) for k in range(len(steps))]
        pairs = list(zip(picks, stencils.values(), strict=True))
        matrix = laplacian + sum(pick @ each[0] for pick, each in pairs)
        u = spsolve(matrix, f([x, y]) - rim - sum(pick @ each[1] for pick, each in pairs))
    return np.c_[x, y], u


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 1)) for seed in range(12)]
)
@pytest.mark.sampled(1)
def test_the_default_agrees_with_finite_differences(seed):
    random = np.random.default_rng(seed)
    (a, b), alpha = random.integers(3, 7, 2) / 8, 15 ** random.random()
    side, origin, height = 10 ** random.uniform([-3, -1, -6], [3, 3, 6])
    cut, base, step, slope = random.integers(1, 8) / 8 + 1 / 128, *random.normal(size=3)

    def f(x):
        return 20 * (base + step * (x[0] > cut))

    def g(x):
        return slope * np.abs(x[0] + x[1] - 2 * cut) / 2

    def scaled(datum, factor):
        return lambda x: factor * datum(x / side - origin)

    mesh = meshes.polygon([[0, 0], [1, 0], [1, b], [a, b], [a, 1], [0, 1]], 1 / 10)
    mesh.geometry.x[:, :2] = side * (mesh.geometry.x[:, :2] + origin)
    problem = fnpde.Pucci(mesh, scaled(f, height / side**2), scaled(g, height), alpha=alpha)
    points, reference = grid_solution((a, b), f, g, alpha, 64)
    solution = fnpde.solve(problem)
    gaps = np.abs(fnpde.evaluate(solution, side * (points + origin)) / height - reference)
    assert gaps.mean() < 0.02 * np.ptp(reference)
    # At the corner itself the grid is far off, since u rises there like a small power of r.
    is_away = np.linalg.norm(points - (a, b), axis=1) > 0.15
    assert gaps[is_away].max() < 0.06 * np.ptp(reference)


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "f"), L_SHAPE)
def test_the_references_are_those_of_finite_differences(alpha, f):
    peaks = []
    for cells in (32, 64, 128):
        _, u = grid_solution((0.5, 0.5), lambda x: f + 0 * x[0], lambda x: 0, alpha, cells)
        peaks.append(u[np.abs(u).argmax()])
    first, second = np.diff(peaks)
    by_aitken = peaks[2] - second**2 / (second - first)
    # The 16 directions of this stencil leave an error that no grid removes.
    assert by_aitken == pytest.approx(L_SHAPE[alpha, f], rel=0.02)
