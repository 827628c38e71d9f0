"""Solutions as upper envelopes of pyramids. The construction is fnpde's own.

For any apexes c, the function u(x) = max over c of d(c) − |x − c|₁ has slopes of ±1 wherever it
has any. With d a subsolution it stays below d, and with apexes that crowd towards the boundary it
tends to g there.
"""

import math
from dataclasses import replace

import numpy as np

from fnpde.core.method import Method, Report
from fnpde.core.run import Run
from fnpde.equations.eikonal.discretisation.stars import cells_by_vertex
from fnpde.equations.eikonal.distances.whole import WholeMesh
from fnpde.equations.eikonal.system import thresholds
from fnpde.equations.eikonal.system.lattice import lattice_solution
from fnpde.equations.eikonal.system.problem import EikonalSystem
from fnpde.equations.eikonal.system.verdict import coarseness_for_folds
from fnpde.support.arrays import Floats
from fnpde.support.kernels import compiled
from fnpde.support.parallel import global_min, on_root

# Heights that differ by less than this share of the depth count as equal.
_NOISE = 1e-6


class Pyramids(Method[EikonalSystem]):
    """An envelope of pyramids, just below the largest subsolution or around the target."""

    name = "pyramids"
    dimensions = (2, 3)
    gains_from_initial = False

    def start(self, problem: EikonalSystem, run: Run) -> "PyramidSolver":
        return PyramidSolver(problem, run)


class PyramidSolver:
    """One construction, which counts as one iteration."""

    def __init__(self, problem: EikonalSystem, run: Run) -> None:
        self._problem = problem
        self._run = run
        self._u = problem.aim

    def converge(self) -> str:
        problem = self._problem
        on_lattice = lattice_solution(problem)
        self._u = _envelope(problem) if on_lattice is None else on_lattice
        if problem.target is None and problem.g.constant is not None:
            # Only the last cells can dip below g, and the nearly maximal solutions do not.
            self._u = np.maximum(self._u, problem.sign * float(problem.g.constant))
        self._run.record({"residual": problem.misfit(self._u)[0]})
        if on_lattice is None:
            return "converged: u is an envelope of pyramids"
        return "converged: u is an envelope of pyramids whose folds follow the grid"

    def report(self) -> Report:
        report = self._problem.report(self._u, splitting_steps=0)
        misfit = report.diagnostics["residual"]
        if misfit <= thresholds.MEANINGLESS_MISFIT:
            return report
        doubt = (
            f"the folds cross the cells, so that the slopes there miss ±1 by {misfit:.2g} on "
            "average. Use finer or rounder cells"
        )
        return replace(report, doubt=doubt)


def _envelope(problem: EikonalSystem) -> Floats:
    """Start from the lower bound, and add pyramids until u is nowhere too deep. Rank 0 works."""
    scheme, lower, upper = problem.scheme, problem.bounds.lower, problem.bounds.upper
    unit = scheme.width * math.sqrt(coarseness_for_folds(problem))
    depth = thresholds.DEPTH[problem.mesh.topology.dim] * unit
    # Pyramids hang from their ceiling, so that of a target lies above it.
    ceiling = np.minimum(problem.aim + depth, upper)
    depths = np.minimum(ceiling - problem.aim + depth, thresholds.SHARE_OF_GAP * (ceiling - lower))
    # A pyramid within one cell would be all folds.
    depths = np.maximum(depths, scheme.least_spans)
    # Heights are counted from the least, so that a large g costs no digits.
    offset = global_min(scheme.comm, lower)
    whole = WholeMesh(problem)
    columns = whole.at_vertices(np.stack([lower - offset, ceiling - offset, depths], axis=1))
    floor, ceiling, depths = columns.T.copy()
    u = on_root(scheme.comm, lambda: _raised(whole, floor, ceiling, depths, _NOISE * depth))
    return np.minimum(whole.scattered(u) + offset, upper)


def _raised(whole: WholeMesh, u: Floats, ceiling: Floats, depths: Floats, noise: float) -> Floats:
    """Raise u in place, on rank 0. The kernel is imported here, since it brings in Numba."""
    from fnpde.equations.eikonal.kernel.vectors import OPTIONS
    from fnpde.equations.eikonal.system.envelope import Ground, raise_pyramids

    count = len(u)
    is_fixed = np.isfinite(whole.given)
    first, around = cells_by_vertex(whole.cells, count)
    flooded, is_flooded = np.empty(count, dtype=np.int64), np.zeros(count, dtype=bool)
    ground = Ground(whole.points, whole.cells, first, around, is_fixed, flooded, is_flooded)
    # From the top down, since a pyramid serves all that lies beneath it.
    order = np.argsort(np.rint(-ceiling / noise), kind="stable")
    apexes = order[~is_fixed[order]]
    compiled(raise_pyramids, **OPTIONS)(ground, apexes, ceiling, depths + noise, u, noise)
    return u
