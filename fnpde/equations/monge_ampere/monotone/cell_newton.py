"""Damped Newton steps that give each vertex's Laguerre cell its mass, on one rank."""

from typing import NamedTuple

import numpy as np

from fnpde.core.run import Run, Stalled
from fnpde.equations.monge_ampere.masses import Vertices
from fnpde.numerics.laguerre import LowerHull, solve_laplacian
from fnpde.numerics.line_search import backtrack
from fnpde.support.arrays import Floats

# The lightest vertices, which hold this share of the mass together, are read off the hull. Their
# cells are slivers that every step would have to keep open.
_NEGLIGIBLE = 1e-8
# So is a vertex whose cell round-off would close: this share of the mass that g suggests.
_INVISIBLE = 1e-12


class _Iterate(NamedTuple):
    hull: LowerHull
    masses: Floats
    weights: Floats


class CellNewton:
    """Solves Aᵢ^(1/d) = mᵢ^(1/d), where Aᵢ is the mass of the cell of the inner vertex i.

    Args:
        vertices: All vertices, with the values g on the boundary.
        curvature: A cell's mass is its Gauss curvature, rather than its volume.
        guess: A first guess, which serves if it leaves no cell empty.
    """

    def __init__(self, vertices: Vertices, guess: Floats | None, *, curvature: bool) -> None:
        points, on_boundary, masses, g = self._vertices = vertices
        self._curvature, self._dim = curvature, points.shape[1]
        masses = np.where(on_boundary, 0, masses)
        self._spread = np.linalg.cholesky(np.cov(points[on_boundary].T))
        # A mass changes u by about its d-th root, so this one changes it by the range of g.
        self._unit = masses.sum() + np.ptp(g[on_boundary]) ** self._dim / np.linalg.det(
            2 * self._spread
        )
        self._kept = on_boundary | (masses > self._lightest(masses))
        self._points, self._free = points[self._kept], ~on_boundary[self._kept]
        self._wanted = masses[self._kept][self._free]
        self._length = 1.0
        if guess is not None:
            self._iterate = self._at(np.where(on_boundary, g, guess)[self._kept])
        if guess is None or not (self._iterate.masses > 1e-6 * self._wanted).all():
            self._iterate = self._at(self._start())

    @property
    def hull(self) -> LowerHull:
        """The current iterate."""
        return self._iterate.hull

    def values(self) -> Floats:
        """Return u at every vertex."""
        values = np.empty(len(self._kept))
        values[self._kept] = self.hull.heights
        values[~self._kept] = self.hull.values_at(self._vertices.points[~self._kept])
        return values

    def residual(self) -> float:
        """Return Σ|A − m| / Σm beyond round-off, times the share of u's range that Σm causes."""
        hull, masses, weights = self._iterate
        if not len(masses):
            return 0.0
        sums = np.bincount(hull.edges.ravel(), np.repeat(weights, 2), len(self._free))
        noise = 16 * np.finfo(float).eps * np.abs(hull.heights).max() * sums[self._free]
        total, defect = self._wanted.sum(), np.maximum(np.abs(masses - self._wanted) - noise, 0)
        return float(defect.sum() / total * (total / self._unit) ** (1 / self._dim))

    def step(self, run: Run) -> dict[str, float]:
        """Take the longest step, among halvings, that nearly closes no cell."""
        (hull, masses, weights), dim = self._iterate, self._dim
        load = np.zeros(len(self._free))
        load[self._free] = dim * masses * (1 - (self._wanted / masses) ** (1 / dim))
        change = solve_laplacian(run, hull.edges, weights, load, ~self._free, dim)
        least, first = 0.01 * np.minimum(masses, self._wanted), min(1, 4 * self._length)

        def is_good(length: float) -> bool:
            trial = self._at(hull.heights + first * length * change)
            if good := bool((trial.masses > least).all()):
                self._iterate, self._length = trial, first * length
            return good

        if backtrack(is_good) is None or self._length < 1e-9:
            raise Stalled("no Newton step of the monotone method keeps every cell open")
        return {"residual": self.residual(), "step_length": self._length}

    def _at(self, heights: Floats) -> _Iterate:
        hull = LowerHull(self._points, heights)
        masses, weights = hull.curvatures() if self._curvature else hull.volumes()
        return _Iterate(hull, masses[self._free], weights)

    def _lightest(self, masses: Floats) -> float:
        """Return the mass up to which a vertex is left out."""
        ordered = np.sort(masses)
        light = ordered[np.cumsum(ordered) <= _NEGLIGIBLE * ordered.sum()]
        # The factor treats vertices alike whose masses differ by round-off.
        return max(light.max(initial=0) * (1 - 1e-6), _INVISIBLE * self._unit)

    def _start(self) -> Floats:
        """Return q + the convex envelope of g − q, for a quadratic q shaped like the domain."""
        from scipy.spatial import ConvexHull

        free, dim, spread = self._free, self._dim, self._spread
        heights, rim = self._vertices.values[self._kept], self._points[~free]
        if not free.any():
            return heights
        round_points = np.linalg.solve(spread, (self._points - rim.mean(axis=0)).T).T
        volume = ConvexHull(round_points[~free]).volume
        # The added mass keeps the cells far above round-off, however small the source is.
        scale = ((self._wanted.sum() + 1e-4 * self._unit) * np.linalg.det(spread) / volume) ** (
            1 / dim
        )
        bowl = scale * np.sum(round_points**2, axis=1) / 2
        envelope = LowerHull(rim, (heights - bowl)[~free])
        heights[free] = bowl[free] + envelope.values_at(self._points[free])
        return heights
