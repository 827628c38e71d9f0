"""The way to the heights at which each site's cell holds the site's mass. On one rank.

The start comes from a solve on fewer sites. If the relaxed steps stall, the published damping takes
over. It needs every cell to hold some mass, so a uniform background is added and then lowered.
"""

import numpy as np
import scipy

from fnpde.core.run import Run, Stalled
from fnpde.equations.transport.density import gaussian_map
from fnpde.equations.transport.semi_discrete.partition import PiecewiseLinearDensity
from fnpde.equations.transport.semi_discrete.system import PartitionSystem, RelaxedSystem
from fnpde.numerics.laguerre.diagram import Diagram
from fnpde.numerics.laguerre.envelope import upper_envelope
from fnpde.numerics.laguerre.newton import DampedNewton, Steps
from fnpde.support.arrays import Floats, components

_COARSEST = 300
_COARSE_TOLERANCE = 1e-2
_FIRST_BACKGROUND = 0.5
_LEAST_BACKGROUND = 1e-7
# A cell with less than this share of its due lies in a gap.
_STARVED = 1e-3
_QUADRATIC_SHARE = 0.001


class Multilevel:
    """The state of the solve, which is that of a coarser level until the last one begins.

    Attributes:
        sites, masses: Those of the present level.
        cells: Their partition of the target.
        background: The share of the uniform density.
    """

    def __init__(
        self, target: PiecewiseLinearDensity, sites: Floats, masses: Floats, run: Run
    ) -> None:
        self._target = target
        self._run = run
        self._levels = [(sites, masses)]
        while len(self._levels[0][0]) > _COARSEST:
            self._levels.insert(0, _merged(*self._levels[0]))
        self.sites, self.masses = self._levels[0]
        self._diagram = Diagram(self.sites)
        self.cells = target.partition(self._diagram, self._quadratic(self.sites))
        self.background = _FIRST_BACKGROUND

    def resume(self, sites: Floats, masses: Floats) -> bool:
        """Go on from the solved heights, with sites that moved a little, unless a cell closes."""
        moves = self.cells.centres(self.background) * (sites - self.sites)
        diagram = Diagram(sites)
        cells = self._target.partition(diagram, self.cells.heights + moves.sum(axis=1))
        if not (cells.masses(self.background) > _STARVED * masses).all():
            return False
        self._levels, self._diagram = [(sites, masses)], diagram
        self.sites, self.masses, self.cells = sites, masses, cells
        return True

    def steps(self, tol: float) -> Steps:
        """Yield the numbers of each Newton step, until ‖cells' masses − masses‖₁ <= tol."""
        for level, (sites, masses) in enumerate(self._levels):
            heights = self.cells.heights
            if level:
                heights, self._diagram = self._carried_to(sites), Diagram(sites)
            last = tol if level == len(self._levels) - 1 else max(tol, _COARSE_TOLERANCE)
            self.sites, self.masses = sites, masses
            try:
                yield from self._relaxed_steps(heights, last)
            except Stalled:
                yield from self._published_steps(last)

    def extended(self, points: Floats, *, smooth: bool) -> Floats:
        """Return a convex extension of the heights and its gradient at points, (n, 1 + d).

        It is the largest of the sites' tangent planes, or a soft maximum that is strictly convex.
        """
        slopes = self.cells.centres(self.background)
        offsets = self.cells.heights - (slopes * self.sites).sum(axis=1)
        softness = 0.0
        if smooth:
            first, second = self.cells.neighbours.T
            gaps = (self.sites[first] - self.sites[second]) * (slopes[first] - slopes[second])
            softness = float(np.median(gaps.sum(axis=1) / 2))
            offsets = offsets + softness * np.log(self.masses)
        return upper_envelope(points, slopes, -offsets, softness)

    def _quadratic(self, sites: Floats) -> Floats:
        """Return a quadratic whose gradient takes every site into the target's hull."""
        target, offsets = self._target, sites - sites.mean(axis=0)
        spread = offsets.T @ offsets / len(sites)
        images = offsets @ gaussian_map(spread + 1e-6 * np.eye(len(spread)), target.covariance)
        normals = target.walls[:, :-1]
        reach = target.walls[:, -1] - normals @ target.mean
        excess = max((images @ each).max() for each in normals / reach[:, None])
        return (images * offsets).sum(axis=1) / (2 * max(excess, 1)) + offsets @ target.mean

    def _carried_to(self, sites: Floats) -> Floats:
        carried = self.extended(sites, smooth=True)[:, 0]
        return carried + _QUADRATIC_SHARE * (self._quadratic(sites) - carried)

    def _relaxed_steps(self, heights: Floats, tol: float) -> Steps:
        system = RelaxedSystem(self._target, self._diagram, self.masses)
        start = system.cells(heights)
        if not (start.masses > 0).all():
            raise Stalled("a cell stays empty")
        self.cells, self.background = start.diagram, 0.0
        yield from self._steps_of(system, tol)

    def _published_steps(self, tol: float) -> Steps:
        def stage(stage_tol: float) -> Steps:
            system = PartitionSystem(self._target, self._diagram, self.masses, self.background)
            return self._steps_of(system, stage_tol)

        self.cells = self._target.partition(self._diagram, self._quadratic(self.sites))
        self.background = _FIRST_BACKGROUND
        while self._has_gaps() and self.background >= _LEAST_BACKGROUND:
            yield from stage(max(self.background, tol))
            self.background /= 10
        if not self._has_gaps():
            self.background = 0
        yield from stage(tol)

    def _has_gaps(self) -> bool:
        """Tell whether, without the background, a cell is starved or the cells fall apart."""
        cells = self.cells
        if (cells.masses(0) <= _STARVED * np.minimum(self.masses, cells.masses(1))).any():
            return True
        joined = cells.pairs[cells.weights[0] > _STARVED * _LEAST_BACKGROUND * cells.weights[1]]
        return bool(components(len(self.sites), joined).any())

    def _steps_of(self, system: PartitionSystem, tol: float) -> Steps:
        newton = DampedNewton(system, system.cells_of(self.cells), self._run)
        for numbers in newton.steps(tol):
            self.cells = newton.cells.diagram
            yield numbers | {"sites": len(self.sites), "background": self.background}


def _merged(sites: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Join the sites in groups of about 2ᵈ, at their centres of mass."""
    seeds = sites[scipy.spatial.KDTree(sites, leafsize=1).indices[:: 2 ** sites.shape[1]]]
    groups = scipy.spatial.KDTree(seeds).query(sites)[1]
    totals = np.bincount(groups, masses)
    return np.column_stack([np.bincount(groups, masses * x) / totals for x in sites.T]), totals
