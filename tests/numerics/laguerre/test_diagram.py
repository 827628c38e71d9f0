"""The clipped cells, against Qhull's, and the invariants of a partition."""

import itertools

import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection
from scipy.special import logsumexp, softmax
from scipy.stats import special_ortho_group

from fnpde.numerics.laguerre.diagram import Diagram, Region
from fnpde.numerics.laguerre.envelope import upper_envelope
from fnpde.numerics.laguerre.pieces import linear_pieces
from fnpde.numerics.laguerre.relaxation import Aims

pytestmark = pytest.mark.parametrize("dim", [2, 3])


def box(dim, pieces=None, walls=()):
    return Region(-np.ones(dim), np.ones(dim), np.reshape(walls, (-1, dim + 1)), pieces)


def lattice(dim, side):
    return (np.array(list(itertools.product(range(side), repeat=dim))) + 0.5) * 2 / side - 1


def simplices(dim, side):
    """Cut [−1, 1]ᵈ into boxes, and those into simplices of both orientations."""
    paths = (np.cumsum([np.zeros(dim), *each], 0) for each in itertools.permutations(np.eye(dim)))
    return np.concatenate([lattice(dim, side)[:, None] + (2 * each - 1) / side for each in paths])


def test_each_cell_is_the_intersection_of_its_half_spaces(dim):
    rng = np.random.default_rng(0)
    sites = rng.uniform(-1, 1, (70, dim))
    heights = np.sum(sites**2, axis=1) / 2 + 0.1 * rng.random(70)
    wall = [*np.ones(dim) / dim**0.5, 0.6]
    moments = Diagram(sites).integrals(heights, box(dim, walls=wall))[0][1]
    assert 0 < np.sum(moments[:, 0] == 0) < 50
    sides = np.column_stack([np.vstack([np.eye(dim), -np.eye(dim)]), np.ones(2 * dim)])
    rows, expected = np.column_stack([sites, heights]), np.zeros(70)
    for i in np.flatnonzero(moments[:, 0]):
        planes = np.vstack([np.delete(rows - rows[i], i, 0), sides, wall]) * [*np.ones(dim), -1]
        cell = HalfspaceIntersection(planes, moments[i, 1:] / moments[i, 0])
        expected[i] = ConvexHull(cell.intersections).volume
    assert moments[:, 0] == pytest.approx(expected, abs=1e-12)
    whole = HalfspaceIntersection(np.vstack([sides, wall]) * [*np.ones(dim), -1], np.zeros(dim))
    assert expected.sum() == pytest.approx(ConvexHull(whole.intersections).volume)


@pytest.mark.parametrize("kind", ["lattice", "turned", "jittered", "line", "flat", "one", "star"])
def test_degenerate_cells_fill_the_box_and_share_the_mass(dim, kind):
    rng, sites = np.random.default_rng(1), lattice(dim, 8)
    if kind == "turned":
        sites = sites @ special_ortho_group.rvs(dim, random_state=0)
    elif kind == "jittered":
        sites += rng.normal(0, 1e-15, sites.shape)
    elif kind == "line":
        sites = np.outer(np.linspace(-1, 1, 40), np.ones(dim))
    elif kind == "one":
        sites = sites[:1]
    elif kind == "star":
        # Along two skew lines every site is a neighbour of half the others.
        steps = np.linspace(-0.9, 0.9, 60)[:, None]
        first, second, last = np.eye(dim)[[0, 1, -1]]
        sites = np.vstack([steps * first + last / 3, steps * second - last / 3])
    heights = sites[:, 0] / 3 if kind == "flat" else np.sum(sites**2, axis=1) / 2
    corners, diagram = simplices(dim, 4), Diagram(sites)
    region = box(dim, linear_pieces(corners, 2 + corners[..., 0]))
    for _ in range(2):
        totals = diagram.integrals(heights, region)[0].sum(axis=1) / 2**dim
        assert totals[:, :2] == pytest.approx(np.array([[2, 1 / 3], [1, 0]]), abs=1e-13)


@pytest.mark.parametrize("roughness", [0, 0.01])
def test_the_weights_are_the_derivatives_of_the_masses(dim, roughness):
    # Without roughness, the cells' faces lie in those of the pieces.
    rng, sites, corners = np.random.default_rng(2), lattice(dim, 4), simplices(dim, 8)
    heights = np.sum(sites**2, axis=1) / 2 + roughness * rng.random(len(sites))
    region, diagram = box(dim, linear_pieces(corners, np.exp(corners.sum(axis=2)))), Diagram(sites)
    moments, pairs, weights = diagram.integrals(heights, region)
    change = 1e-8 * rng.normal(size=len(sites))
    moved = diagram.integrals(heights + change, region)[0]
    first, second = pairs.T
    for k, fluxes in enumerate(weights * (change[second] - change[first])):
        expected = np.bincount(first, fluxes, len(sites)) - np.bincount(second, fluxes, len(sites))
        assert moved[k, :, 0] - moments[k, :, 0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("count", [3, 500])
def test_the_envelope_against_all_planes(dim, count):
    rng = np.random.default_rng(3)
    slopes, points = rng.uniform(-1, 1, (301, dim)), rng.uniform(-2, 2, (count, dim))
    heights = np.sum(slopes**2, axis=1) + 0.1 * rng.random(301)
    terms = points @ slopes.T - heights
    sharp = np.column_stack([terms.max(axis=1), slopes[terms.argmax(axis=1)]])
    assert upper_envelope(points, slopes, heights) == pytest.approx(sharp)
    soft = np.column_stack([logsumexp(terms / 0.02, 1) * 0.02, softmax(terms / 0.02, 1) @ slopes])
    assert upper_envelope(points, slopes, heights, 0.02) == pytest.approx(soft, abs=1e-5)


@pytest.mark.parametrize("has_pieces", [False, True])
def test_a_relaxation_opens_every_closed_cell_and_raises_no_height(dim, has_pieces):
    rng, sites = np.random.default_rng(5), lattice(dim, 6)
    heights = np.sum(sites**2, axis=1) / 2 + 0.15 * rng.random(len(sites))
    corners = simplices(dim, 4)
    corners = corners[np.abs(corners[..., 0]).mean(axis=1) > 0.5]
    region = box(dim, linear_pieces(corners, np.ones(corners.shape[:2])) if has_pieces else None)
    diagram = Diagram(sites)
    masses = diagram.integrals(heights, region)[0][0, :, 0]
    due = np.full(len(sites), masses.mean())
    is_starved = masses <= due / 10
    assert is_starved.mean() > 0.2
    mended = heights
    for _ in range(12):
        mended = diagram.relaxed(mended, region, Aims(due / 10, due / 3, due), masses <= due / 10)
        masses = diagram.integrals(mended, region)[0][0, :, 0]
    assert (masses > due / 10).all()
    assert (mended <= heights).all()
