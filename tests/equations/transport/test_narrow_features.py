"""Densities with features that are narrower than a cell."""

import numpy as np
import pytest
from scipy.special import erf

import fnpde
from fnpde import OptimalTransport, meshes

PEAK = "1 + exp(-r^2/0.003^2)/0.003^2"
RING = "1 + where(abs(r - 0.52) < 0.002, 250, 0)"


def radial_distance(mass_within):
    """Return W₂ from a radial density to the uniform one on the unit disk."""
    r = np.linspace(0, 1, 400_001)
    masses = mass_within(r) / mass_within(1.0)
    return np.sqrt(np.trapezoid((np.sqrt(masses) - r) ** 2, masses))


DISTANCES = {
    PEAK: radial_distance(lambda r: r**2 - np.expm1(-((r / 0.003) ** 2))),
    RING: radial_distance(lambda r: r**2 + 250 * (np.clip(r, 0.518, 0.522) ** 2 - 0.518**2)),
}


@pytest.mark.parametrize(
    "density",
    [
        pytest.param(PEAK, id="peak", marks=pytest.mark.parallel),
        pytest.param(RING, id="ring", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("side", ["f", "target_density"])
@pytest.mark.sampled(1)
def test_a_narrow_feature_keeps_its_mass(side, density):
    problem = OptimalTransport(meshes.disk(0.15), target=meshes.disk(0.1), **{side: density})
    distance = fnpde.solve(problem).diagnostics["wasserstein"]
    assert distance == pytest.approx(DISTANCES[density], rel=0.03)


def test_a_peak_within_one_cell_is_spread_on_a_refined_copy():
    f = "1e-3 + exp(-2000*((x - 0.4)^2 + (y - 0.4)^2))"
    problem = OptimalTransport(meshes.square(1 / 12), f, target=meshes.square(1 / 4))
    solution = fnpde.solve(problem)
    assert solution.solved_by == "semi-discrete-refined"
    back = OptimalTransport(meshes.square(1 / 24), target=problem.mesh, target_density=f)
    for other in (fnpde.solve(back), fnpde.solve(problem, solution.solved_by)):
        assert solution.diagnostics["wasserstein"] == pytest.approx(
            other.diagnostics["wasserstein"], rel=0.02
        )


def test_a_heavy_line_is_spread_across_itself():
    """The line holds half of the mass, so u is nearly x²/4 + y²/2 + max(x − 0.37, 0)/2."""
    f = "1 + where(abs(x - 0.37) < 0.004, 125, 0)"
    solution = fnpde.solve(OptimalTransport(meshes.square(1 / 10), f, target=meshes.square(1 / 4)))
    points = np.random.default_rng(0).random((200, 2))
    x, y = points.T
    exact = x**2 / 4 + y**2 / 2 + np.maximum(x - 0.37, 0) / 2
    assert np.ptp(fnpde.evaluate(solution, points) - exact) < 0.01


def test_a_heavy_line_is_spread_across_itself_by_the_map_too():
    # Nine tenths of the mass lie in a band, which must go to nine tenths of the square.
    f = "1 + 9/(0.003*sqrt(pi)) * exp(-((y - 0.53)/0.003)^2)"
    solution = fnpde.solve(OptimalTransport(meshes.square(0.1), f, target=meshes.square(0.1)))
    places = np.array([(0.37, 0.53 + 0.003 * s) for s in np.linspace(-1.5, 1.5, 13)])
    exact = (places[:, 1] + 9 * (1 + erf((places[:, 1] - 0.53) / 0.003)) / 2) / 10
    assert np.abs(fnpde.evaluate(solution.fields["map"], places)[:, 1] - exact).max() < 0.08
