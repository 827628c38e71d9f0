"""The equations of the monotone method, on one rank: each inner vertex's cell holds its mass."""

from functools import cached_property

import numpy as np
import scipy

from fnpde.core.run import Run
from fnpde.equations.monge_ampere.masses import Vertices
from fnpde.numerics.laguerre.hull import LowerHull
from fnpde.numerics.laguerre.laplacian import solve_laplacian
from fnpde.numerics.laguerre.newton import Cells, LaguerreSystem
from fnpde.support.arrays import Floats, Mask

# The lightest vertices, which hold this share of the mass together, are read off the hull. Their
# cells are slivers that every step would have to keep open.
_NEGLIGIBLE = 1e-8
# So is a vertex whose cell round-off would close: this share of the mass that g suggests.
_INVISIBLE = 1e-12
# A step must leave each cell this share of its mass, or of its due if that is less.
_KEPT_OPEN = 0.01
# A step that is refused is replaced by this share of the way to its hull, by dimension. That leaves
# a cell (1 − share)ᵈ of its volume, which is twice what it must keep.
_DAMPED = {2: 0.85, 3: 0.72}
# Curvature has no such bound, and longer steps close its cells.
_DAMPED_CURVATURE = 0.7
# So many first steps allow for the power by which a large cell shrinks. Later that overshoots
# beside a peak or a crease, and the misfit swings without end.
_BOLD_STEPS = 2
# A hull of more than this share of the sites saves too little to be made beforehand.
_MOST_FORESEEN = 0.6
# Up to so many sites, flipping the last hull's edges saves less than loading its kernel costs.
_FEW_SITES = 5000

type HullCells = Cells[LowerHull]


class HullSystem(LaguerreSystem[LowerHull]):
    """Aᵢ(u) = mᵢ, where Aᵢ is the mass of the slopes that touch the hull at the inner vertex i.

    The sites are the boundary vertices and the inner ones that have mass.

    Args:
        vertices: All vertices, with the boundary values less their affine part.
        tilt: The gradient of that part if a cell's mass is its Gauss curvature, and None if it is
            its volume.
    """

    def __init__(self, vertices: Vertices, tilt: Floats | None) -> None:
        self.vertices = vertices
        self._tilt = tilt
        points, on_boundary, masses, g = vertices
        self.dim = points.shape[1]
        masses = np.where(on_boundary, 0, masses)
        self._spread = np.linalg.cholesky(np.cov(points[on_boundary].T))
        # A mass changes u by about its d-th root, so this one changes it by the range of g.
        of_g = np.ptp(g[on_boundary]) ** self.dim / np.linalg.det(2 * self._spread)
        if tilt is not None:
            of_g /= (1 + tilt @ tilt) ** (1 + self.dim / 2)
        self._unit = masses.sum() + of_g
        self.is_site = on_boundary | (masses > self._lightest(masses))
        self._sites = points[self.is_site]
        self.fixed = on_boundary[self.is_site]
        self.wanted = masses[self.is_site]
        self._damping = _DAMPED[self.dim] if tilt is None else _DAMPED_CURVATURE
        self._steps = 0
        self._closed = np.zeros(len(self.fixed), dtype=bool)
        self._open_hull: LowerHull | None = None

    def cells(self, heights: Floats) -> HullCells:
        hull = self._flipped(heights) or LowerHull(self._sites, heights)
        masses, weights = hull.volumes() if self._tilt is None else hull.curvatures(self._tilt)
        if self.dim == 2 and len(heights) > _FEW_SITES and (masses > 0)[~self.fixed].all():
            self._open_hull = hull
        return Cells(heights, np.where(self.fixed, 0, masses), hull.edges, weights, hull)

    def first_cells(self, guess: Floats | None) -> HullCells:
        """Return the cells of a guess at all vertices if none is empty, or else those of a bowl."""
        if guess is not None:
            heights = np.where(self.vertices.on_boundary, self.vertices.values, guess)
            cells = self.cells(heights[self.is_site])
            if (cells.masses > 1e-6 * self.wanted)[~self.fixed].all():
                return cells
        return self.cells(self._bowl())

    def values(self, cells: HullCells) -> Floats:
        """Return u at every vertex."""
        values = np.empty(len(self.is_site))
        values[self.is_site] = cells.heights
        values[~self.is_site] = cells.diagram.values_at(self.vertices.points[~self.is_site])
        return values

    def misfit(self, cells: HullCells) -> float:
        """Return Σ|A − m| / Σm beyond round-off, times the share of u's range that Σm causes."""
        if self.fixed.all():
            return 0.0
        sums = np.bincount(cells.edges.ravel(), np.repeat(cells.weights, 2), len(self.fixed))
        noise = 16 * np.finfo(float).eps * np.abs(cells.heights).max() * sums
        defect = np.maximum(np.abs(cells.masses - self.wanted) - noise, 0)
        total = self.wanted.sum()
        return float(defect.sum() / total * (total / self._unit) ** (1 / self.dim))

    def newton_step(self, cells: HullCells, run: Run) -> Floats:
        """A large cell shrinks as the d-th power of the step, and a sliver grows in proportion."""
        free = ~self.fixed
        masses, wanted = cells.masses[free], self.wanted[free]
        self._steps += 1
        power = self.dim if self._steps <= _BOLD_STEPS else 1
        shrinking = np.minimum(wanted / masses, 1) ** (1 / power)
        load = np.zeros(len(free))
        load[free] = power * masses * (1 - shrinking) - np.maximum(wanted - masses, 0)
        change = solve_laplacian(run, cells.edges, cells.weights, load, self.fixed, self.dim)
        if self._tilt is None:
            return self._foreseen(cells, change)
        # Steep slopes hold little curvature, so a step that turns an edge far would run away.
        first, second = cells.edges.T
        chords = np.hypot(*cells.diagram.lengths_and_rises(self._tilt))
        return change / max(1, np.max(np.abs(change[second] - change[first]) / chords))

    def first_length(self, last_length: float) -> float:
        return 1.0

    def accepts(self, trial: HullCells, length: float, before: HullCells, start: HullCells) -> bool:
        """Ask only that the cells stay open. The misfit may rise while slivers widen."""
        least = _KEPT_OPEN * np.minimum(before.masses, self.wanted)
        return bool((trial.masses > least)[~self.fixed].all())

    def shortened(self, before: HullCells, refused: HullCells) -> Floats:
        """Go most of the way to the hull of the refused heights.

        A mean of two convex functions keeps every cell open. Shortening Newton's step instead takes
        a number of steps that grows as 1/h where the cells are slivers, as on a cone.
        """
        everywhere = np.ones(len(self.fixed), dtype=bool)
        convex = self._lowered(refused.diagram, everywhere, refused.heights)
        return self._damping * (convex - before.heights)

    def _flipped(self, heights: Floats) -> LowerHull | None:
        """Return the hull that the last open one turns into, unless it lacks a site."""
        hull = self._open_hull and self._open_hull.flipped_to(heights)
        if hull is None:
            return None
        is_left_out = np.bincount(hull.simplices.ravel(), minlength=len(heights)) == 0
        is_left_out &= self._is_reentrant
        if not is_left_out.any():
            return hull
        is_above = heights[is_left_out] >= hull.values_at(self._sites[is_left_out])
        return hull if is_above.all() else None

    @cached_property
    def _is_reentrant(self) -> Mask:
        """Flag the boundary's sites that lie among the others, where a step can make them count."""
        boundary = self._sites[self.fixed] - self._sites[0]
        sides = scipy.spatial.ConvexHull(boundary).equations
        depths = -(boundary @ sides[:, :-1].T + sides[:, -1]).max(axis=1)
        flags = self.fixed.copy()
        flags[flags] = depths > 1e-9 * np.ptp(boundary)
        return flags

    def _foreseen(self, cells: HullCells, change: Floats) -> Floats:
        """Shorten a step beforehand if it closes cells near those that the last one closed.

        Mostly it closes no others, and a hull of those few sites then saves that of all.
        """
        near, (first, second) = self._closed.copy(), cells.edges.T
        for _ in range(2):
            is_touching = (near & ~self.fixed)[cells.edges].any(axis=1)
            near[first[is_touching]] = near[second[is_touching]] = True
        if not near.any() or near.mean() > _MOST_FORESEEN:
            return change
        near |= self.fixed
        heights = cells.heights + change
        convex = self._lowered(LowerHull(self._sites[near], heights[near]), near, heights)
        return self._damping * (convex - cells.heights) if self._closed.any() else change

    def _lowered(self, hull: LowerHull, among: Mask, heights: Floats) -> Floats:
        """Return the heights with those that lie above the hull of some sites lowered to it."""
        self._closed = among & ~self.fixed
        self._closed[np.flatnonzero(among)[hull.simplices]] = False
        convex = heights.copy()
        convex[self._closed] = hull.values_at(self._sites[self._closed])
        return convex

    def _lightest(self, masses: Floats) -> float:
        """Return the mass up to which a vertex is left out."""
        ordered = np.sort(masses)
        light = ordered[np.cumsum(ordered) <= _NEGLIGIBLE * ordered.sum()]
        # The factor treats vertices alike whose masses differ by round-off.
        return float(max(light.max(initial=0) * (1 - 1e-6), _INVISIBLE * self._unit))

    def _bowl(self) -> Floats:
        """Return q + the convex envelope of g − q, for a quadratic q shaped like the domain."""
        fixed = self.fixed
        heights = self.vertices.values[self.is_site]
        if fixed.all():
            return heights
        boundary = self._sites[fixed]
        round_points = np.linalg.solve(self._spread, (self._sites - boundary.mean(axis=0)).T).T
        volume = scipy.spatial.ConvexHull(round_points[fixed]).volume
        # The added mass keeps the cells far above round-off, however small the source is.
        mass = self.wanted.sum() + 1e-4 * self._unit
        scale = (mass * np.linalg.det(self._spread) / volume) ** (1 / self.dim)
        bowl = scale * np.sum(round_points**2, axis=1) / 2
        envelope = LowerHull(boundary, (heights - bowl)[fixed])
        heights[~fixed] = bowl[~fixed] + envelope.values_at(self._sites[~fixed])
        return heights


class CautiousHullSystem(HullSystem):
    """The same equations with the published damping, which is slower and sure to converge."""

    newton_step = LaguerreSystem.newton_step
    first_length = LaguerreSystem.first_length
    shortened = LaguerreSystem.shortened

    def accepts(self, trial: HullCells, length: float, before: HullCells, start: HullCells) -> bool:
        """Ask for a lower misfit, and for cells that keep a share of their first masses."""
        is_lower = self.misfit(trial) <= (1 - length / 2) * self.misfit(before)
        return is_lower and super().accepts(trial, length, start, start)
