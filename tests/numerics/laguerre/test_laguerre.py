import itertools

from mpi4py import MPI

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, Delaunay
from scipy.stats import qmc

from fnpde.core.run import Run
from fnpde.numerics.laguerre.hull import LowerHull
from fnpde.numerics.laguerre.laplacian import solve_laplacian


def scattered(dim, seed, count=60):
    """Return sites in a box, its corners first, and heights that leave some above the hull."""
    rng = np.random.default_rng(seed)
    corners = list(itertools.product([-1.0, 1.0], repeat=dim))
    points = np.vstack([corners, rng.uniform(-0.7, 0.7, (count, dim))])
    return points, np.sum(points**2, axis=1) + 0.3 * rng.random(len(points)) + 0.3 * points[:, 0]


@pytest.mark.parametrize(("dim", "side"), [(2, 30), (3, 7)])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-4, 0), (30, 4e6)])
def test_a_quadratic_on_a_grid_has_equal_cells(dim, side, scale, shift):
    grid = np.array(list(itertools.product(range(side), repeat=dim)), dtype=float)
    hull = LowerHull(shift + scale * grid, np.sum((scale * grid) ** 2, axis=1) / 2)
    inner = ((grid > 0) & (grid < side - 1)).all(axis=1)
    assert hull.volumes()[0][inner] / scale**dim == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_cell_is_the_hull_of_the_slopes_around_its_site(dim, seed):
    hull = LowerHull(*scattered(dim, seed))
    volumes = hull.volumes()[0]
    assert len(np.unique(hull.simplices)) < len(volumes)
    for site in range(2**dim, len(volumes)):
        slopes = hull.slopes[(hull.simplices == site).any(axis=1)]
        assert volumes[site] == pytest.approx(ConvexHull(slopes).volume if len(slopes) else 0)


@pytest.mark.parametrize("dim", [2, 3])
def test_curvatures_against_sampling(dim):
    hull = LowerHull(*scattered(dim, 0, count=5))
    # The density is uniform in the shadows of the normals, which fill the unit ball.
    shadows = 2 * qmc.Sobol(dim, rng=0).random_base2(17) - 1
    shadows = shadows[np.sum(shadows**2, axis=1) < 1]
    slopes = shadows / np.sqrt(1 - np.sum(shadows**2, axis=1, keepdims=True))
    owners = np.argmax(slopes @ hull.points.T - hull.heights, axis=1)
    expected = np.bincount(owners, minlength=len(hull.points)) * 2**dim / 2**17
    assert hull.curvatures()[0][2**dim :] == pytest.approx(expected[2**dim :], rel=0.02)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("measure", "accuracy"), [("volumes", 1e-4), ("curvatures", 0.05)])
def test_the_laplacian_is_the_derivative_of_the_masses(dim, measure, accuracy):
    points, _ = scattered(dim, 1)
    heights, fixed = np.sum(points**2, axis=1) / 2, np.arange(len(points)) < 2**dim
    hull = LowerHull(points, heights)
    masses, weights = getattr(hull, measure)()
    step = solve_laplacian(Run(MPI.COMM_SELF), hull.edges, weights, 1e-7 * masses, fixed, dim)
    lowered = getattr(LowerHull(points, heights - step), measure)()[0]
    assert (lowered / masses - 1)[~fixed] == pytest.approx(1e-7, rel=accuracy)


@pytest.mark.parametrize("dim", [2, 3])
def test_values_are_the_least_convex_combinations(dim):
    points, heights = scattered(dim, 2)
    places = np.random.default_rng(0).uniform(-1, 1, (5000, dim))
    values = LowerHull(points, heights).values_at(places)
    for place, value in zip(places[:10], values, strict=False):
        least = linprog(heights, A_eq=[*points.T, np.ones(len(points))], b_eq=[*place, 1])
        assert value == pytest.approx(least.fun)


def test_the_edges_of_a_paraboloid_are_delaunay():
    points, _ = scattered(2, 3)
    triangles = np.sort(Delaunay(points).simplices).tolist()
    expected = {pair for each in triangles for pair in itertools.combinations(each, 2)}
    edges = LowerHull(points, np.sum(points**2, axis=1)).edges
    assert sorted(map(tuple, edges.tolist())) == sorted(expected)


@pytest.mark.parametrize("slope", [0, 3])
def test_affine_heights_have_empty_cells(slope):
    points, _ = scattered(2, 4)
    hull = LowerHull(points, 1 + slope * points[:, 0])
    assert hull.values_at(points) == pytest.approx(hull.heights)
    assert hull.volumes()[0] == pytest.approx(0)


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_flips_give_qhulls_cells_unless_one_closes(jitter):
    rng, grid = np.random.default_rng(3), np.indices((12, 12)).reshape(2, -1).T
    is_inner = ((grid > 0) & (grid < 11)).all(axis=1)
    sites = (grid + jitter * is_inner[:, None] * rng.uniform(-1, 1, grid.shape)) / 11
    x, y = sites.T
    hull, heights = LowerHull(sites, x**2 + y**2), np.exp(3 * x - 2 * y) + (x + y) ** 2 / 50
    masses = hull.flipped_to(heights).volumes()[0]
    assert masses[is_inner] == pytest.approx(LowerHull(sites, heights).volumes()[0][is_inner])
    heights[65] += 0.5
    assert hull.flipped_to(heights) is None
