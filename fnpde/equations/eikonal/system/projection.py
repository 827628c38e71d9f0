"""The method for data whose largest subsolution, or whose target, solves the system."""

import contextlib
import math
from dataclasses import replace

import numpy as np
import ufl

from fnpde.core.method import Method, Report
from fnpde.core.run import Run
from fnpde.equations.eikonal.system import thresholds
from fnpde.equations.eikonal.system.problem import EikonalSystem
from fnpde.numerics.fem.assembly import assemble
from fnpde.numerics.fem.p1 import P1, DirichletSolver
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_any, global_sum

# A derivative below this is round-off, and has no sign.
_FLAT = 1e-6


class Projection(Method[EikonalSystem]):
    """The largest u with |∂ᵢu| <= 1, or the target; then the u whose gradient is next its signs."""

    name = "projection"
    dimensions = (2, 3)
    gains_from_initial = False

    def start(self, problem: EikonalSystem, run: Run) -> "ProjectionSolver":
        return ProjectionSolver(problem, run)


class ProjectionSolver:
    """Linear problems that sharpen the folds which the ℓ1 paths blur. They are one iteration."""

    def __init__(self, problem: EikonalSystem, run: Run) -> None:
        self._problem = problem
        self._run = run
        self._u = problem.aim

    def converge(self) -> str:
        problem = self._problem
        self._u = self._projected(problem.aim)
        self._run.record({"residual": problem.misfit(self._u)[0]})
        if problem.target is None:
            return "converged: the ℓ1 paths solve the system"
        return "converged: the target solves the system"

    def report(self) -> Report:
        report = self._problem.report(self._u, splitting_steps=0)
        misfit = report.diagnostics["residual"]
        if self._problem.is_solved(misfit):
            return report
        doubt = f"the residual is {misfit:.3g}, so u solves the system only roughly"
        return replace(report, doubt=doubt)

    def _projected(self, u: Floats) -> Floats:
        """Return a v with the same boundary values whose gradient is near its own signs.

        The first step is least squares: ∫∇v·∇φ = ∫sign(∇u)·∇φ. It spreads the misfit of the cells
        that a fold crosses over the others. If they get a notable share, further steps weigh each
        derivative by the reciprocal of its misfit, and so lower the misfit's mean, not its square.
        """
        comm, defects = self._run.comm, self._defects(u)
        if not global_any(comm, np.abs(defects) > _FLAT):
            return u
        p1, start = P1(self._problem.mesh, self._run), u
        u = u + DirichletSolver(p1, p1.stiffness, reused=False).solve(p1.gradient_load(defects))
        mean = math.inf
        for _ in range(thresholds.REWEIGHTINGS):
            defects = self._defects(u)
            before, mean = mean, global_sum(comm, p1.cell_volumes @ np.abs(defects))
            if _is_gathered(p1, defects):
                return u
            if mean > thresholds.WORTHWHILE_FALL * before:
                break
            weights = 1 / np.maximum(np.abs(defects), thresholds.SPREAD_MISFIT / 10)
            flux = ufl.elem_mult(p1.cell_function(weights), ufl.grad(p1.trial))
            with contextlib.ExitStack() as cleanup, self._run.cleaned_up_by(cleanup):
                matrix = assemble(self._run, ufl.inner(flux, ufl.grad(p1.test)) * ufl.dx)
                u += DirichletSolver(p1, matrix, reused=False).solve(
                    p1.gradient_load(weights * defects)
                )
        # A fold that runs between two rows of vertices costs as much spread as it does gathered.
        return start if _is_gathered(p1, self._defects(start)) else u

    def _defects(self, u: Floats) -> Floats:
        """Return sign(∇u) − ∇u on each cell."""
        gradient = self._problem.misfit(u)[1]
        return np.where(np.abs(gradient) > _FLAT, np.sign(gradient), 0) - gradient


def _is_gathered(p1: P1, defects: Floats) -> bool:
    """Tell whether the slopes miss ±1 only on as much of the domain as folds may cross."""
    is_missed = np.abs(defects).mean(axis=1) > thresholds.SPREAD_MISFIT
    return global_sum(p1.comm, p1.cell_volumes[is_missed]) <= thresholds.SPREAD_SHARE * p1.volume
