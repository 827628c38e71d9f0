"""The Hopf–Lax scheme: u at a vertex is the cheapest way to it from the rim of its star."""

from dataclasses import dataclass

import numpy as np

from fnpde.equations.eikonal.lengths import Length
from fnpde.equations.eikonal.stars import Stars
from fnpde.support.arrays import Floats, Indices

# The value of a vertex that nothing has reached. It is finite so that 0 · FAR is 0.
FAR = 1e100
# Corners taken at a time: so few that their temporaries stay in the processor's cache.
_BLOCK = 12_288


@dataclass
class Policy:
    """Where the path to each owned vertex comes from: u = (1 − share) u_a + share u_b + cost.

    Attributes:
        corner: The corner whose opposite edge (a, b) it starts on. At −1, u = cost.
    """

    corner: Indices
    share: Floats
    cost: Floats


class HopfLax:
    """The scheme's geometry, by corner.

    Attributes:
        centre, first, second: The vertices c, a and b of each corner.
    """

    def __init__(self, stars: Stars, length: Length, slowness: Floats) -> None:
        self.stars, self._length = stars, length
        self.centre = stars.cells.ravel()
        self.first = stars.cells.take([1, 2, 0], axis=1).ravel()
        self.second = stars.cells.take([2, 0, 1], axis=1).ravel()
        slowness = stars.on_all_cells(slowness)
        places = stars.points[:, 0] + 1j * stars.points[:, 1]
        start = places[self.first]
        self._shapes = length.shapes(
            places[self.centre] - start, places[self.second] - start, slowness.repeat(3)
        )

    def offers(self, u: Floats, corners: Indices | slice) -> tuple[Floats, Floats, Floats]:
        """Return the value that each of these corners offers its vertex, its share and its cost."""
        first, second = u[self.first[corners]], u[self.second[corners]]
        share, cost = self._length.cheapest(
            [each[corners] for each in self._shapes], second - first
        )
        return (1 - share) * first + share * second + cost, share, cost

    def best_offers(self, u: Floats) -> tuple[Floats, Indices]:
        """Return the lowest offer to each owned vertex, and the corner that makes it."""
        values = np.empty(len(self.centre))
        for start in range(0, len(values), _BLOCK):
            block = slice(start, start + _BLOCK)
            values[block] = self.offers(u, block)[0]
        lowest, best = np.full(len(u), np.inf), np.zeros(len(u), dtype=np.intp)
        np.minimum.at(lowest, self.centre, values)
        winners = np.flatnonzero(values == lowest[self.centre])
        best[self.centre[winners]] = winners
        return lowest[: self.stars.owned], best[: self.stars.owned]

    def adopt(self, policy: Policy, u: Floats, corners: Indices) -> None:
        """Make the vertices of these corners take their offers."""
        vertices = self.centre[corners]
        policy.corner[vertices] = corners
        _, policy.share[vertices], policy.cost[vertices] = self.offers(u, corners)

    def parents(self, policy: Policy) -> tuple[Indices, Floats]:
        """Return the vertices a and b of each owned vertex, and their weights, both (2, n)."""
        weights = np.stack([1 - policy.share, policy.share]) * (policy.corner >= 0)
        return np.stack([self.first[policy.corner], self.second[policy.corner]]), weights
