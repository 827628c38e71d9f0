"""The pointwise steps, against brute force."""

import numpy as np
import pytest

from fnpde.equations.eikonal.lengths import Euclidean, Manhattan
from fnpde.equations.eikonal.published.cubic import largest_root


@pytest.mark.parametrize("length", [Euclidean(), Manhattan()], ids=["euclidean", "manhattan"])
@pytest.mark.parametrize("on_a_grid", [False, True])
def test_no_point_of_the_edge_is_cheaper(length, on_a_grid):
    rng = np.random.default_rng(1)
    numbers = rng.integers(-2, 3, (6, 600)) if on_a_grid else rng.normal(size=(6, 600))
    numbers = numbers[:, numbers[0] * numbers[3] != numbers[1] * numbers[2]].astype(float)
    d, e, f, rise = numbers[:2].T, numbers[2:4].T, np.abs(numbers[4]), numbers[5]
    share, cost = length.cheapest(length.shapes(d @ [1, 1j], e @ [1, 1j], f), rise)
    assert ((share >= 0) & (share <= 1)).all()
    assert cost == pytest.approx(f * length.of(d - share[:, None] * e), abs=1e-12)
    sampled = [s * rise + f * length.of(d - s * e) for s in np.linspace(0, 1, 201)]
    assert (share * rise + cost <= np.min(sampled, axis=0) + 1e-12).all()


def test_the_cubic_is_solved_for_its_largest_root():
    rng = np.random.default_rng(2)
    linear, load = rng.uniform(-2, 2, 2000), 10 ** rng.uniform(-14, 3, 2000)
    z = largest_root(linear, 0.1, load)
    assert (z > 0).all()
    assert (np.abs(linear * z + 0.1 * z**3 - load) <= 1e-12 * (load + np.abs(linear) * z)).all()


def test_the_cubic_without_a_load():
    assert largest_root(np.array([0.9, 0, -0.4]), 0.1, np.zeros(3)) == pytest.approx([0, 0, 2])
