"""Newton's method on the fitted scheme, and the variants that converge where it stalls.

The scheme is fnpde's own. Its trace form is the identity behind the Poisson iteration of Benamou,
Froese and Oberman, ESAIM: M2AN 44 (2010), 737–758.
"""

import contextlib
import itertools
from collections.abc import Collection, Iterable
from typing import ClassVar

import numpy as np

from fnpde.core.method import Method, Report
from fnpde.core.run import NotConverged, Run, Stalled
from fnpde.data.derivative.sensitivities import Sensitivity
from fnpde.equations.monge_ampere import thresholds
from fnpde.equations.monge_ampere.fitted.derivative import sensitivities
from fnpde.equations.monge_ampere.fitted.system import FittedSystem
from fnpde.equations.monge_ampere.problem import ConvexProblem
from fnpde.numerics.adjoint import adjoint_of
from fnpde.numerics.fem.p1 import P1
from fnpde.numerics.solvers.newton import Newton
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_min

TOLERANCE = 1e-9
_STEP_LIMIT = 200
_PATIENCE = 8
_ADVICE = 'use method="monotone"'


class Fitted(Method[ConvexProblem]):
    """The trace form with a least-squares Hessian. It is of second order on smooth solutions."""

    name = "fitted"
    dimensions = (2, 3)
    differentiates = ("f", "curvature", "g")
    rings: ClassVar[int] = 1
    capped: ClassVar[bool] = False
    gives_way: ClassVar[bool] = False

    def start(self, problem: ConvexProblem, run: Run) -> "FittedSolver":
        """Fit the stencils."""
        return FittedSolver(self, problem, run)


class FittedFirst(Fitted):
    """The fitted scheme ahead of the monotone method, which is to replace a doubtful result."""

    gives_way = True


class TwoRing(Fitted):
    """The fitted scheme on two rings of neighbours: more robust, with four times the error."""

    name = "fitted-two-ring"
    replaces_doubted = False
    rings = 2


class Capped(Fitted):
    """The fitted scheme with capped slopes, for a graph that turns vertical. It is first order."""

    name = "fitted-capped"
    replaces_doubted = False
    capped = True


class TwoRingCapped(Capped):
    """The fitted scheme on two rings, with capped slopes."""

    name = "fitted-two-ring-capped"
    rings = 2


class _InDoubt(Exception):
    """Ends an iteration whose further digits nobody would see."""


class FittedSolver:
    """Solves from the first guess, or else from a Poisson problem.

    Attributes:
        unknowns: u less the affine part of g.
    """

    def __init__(self, method: Fitted, problem: ConvexProblem, run: Run) -> None:
        self._method = method
        self._problem = problem
        self._run = run
        p1 = P1(problem.mesh, run)
        self.system = FittedSystem(p1, problem, rings=method.rings, capped=method.capped)
        self._newton = Newton(self.system, run)
        self.unknowns: Floats = np.zeros(len(p1.points))

    def update(self, problem: ConvexProblem) -> bool:
        """Keep the stencils and the factors."""
        self._problem = problem
        self.system.update(problem)
        return True

    def converge(self) -> str:
        """Solve, and refuse a result that only the cap has made possible."""
        with contextlib.suppress(_InDoubt):
            self.iterate(self._run.tol or TOLERANCE)
        if self._method.capped:
            equations = self.system.equations
            left = equations.mean_defect(self.unknowns, equations.terms(self.unknowns))
            if left > thresholds.LARGEST_RESIDUAL:
                raise NotConverged(
                    "Newton's method converges only with capped slopes, and that leaves a residual "
                    f"of {left:.2g}. No graph of this curvature may reach the boundary values; "
                    f"{_ADVICE}, which finds a generalised solution"
                )
        return "converged"

    def iterate(self, tol: float) -> None:
        """Take Newton's steps down to a tolerance."""
        run, p1 = self._run, self.system.p1
        if run.initial is not None:
            guess = run.initial.at_nodes(p1.space, ~p1.on_boundary)
            self.unknowns = guess - self._problem.plane.at(p1.points)
            try:
                self._solve(tol)
                return
            except Stalled:
                # After the last solve's result, the Solver itself starts again.
                if run.resumes:
                    raise
        try:
            self.unknowns = self._poisson_start()
            self._solve(tol)
        except Stalled as stall:
            if self._newton.linear.has_failed and run.petsc_options:
                raise NotConverged(stall) from None
            raise

    def report(self) -> Report:
        """Describe the current iterate."""
        problem, system, p1 = self._problem, self.system, self.system.p1
        terms = system.equations.terms(self.unknowns) if system.cap else system.terms(self.unknowns)
        inside = self.unknowns + problem.plane.at(p1.points)
        u = np.where(p1.on_boundary, problem.boundary_values, inside)
        diagnostics = {
            "residual": system.equations.mean_defect(self.unknowns, terms),
            "min_u": global_min(p1.comm, u),
            "fit_rings": self._method.rings,
            "slope_cap": system.cap,
        }
        doubt = problem.measure.unresolved
        if doubt is None:
            place = system.equations.rough_place(self.unknowns, terms)
            doubt = place and f"the mesh does not resolve D²u near {place}"
        if doubt and not problem.affords_hull:
            doubt += f", so u may be wrong or may not reach g; {_ADVICE}"
        return Report(p1.function(u), diagnostics, doubt=doubt)

    def sensitivities(self, load: Floats, names: Collection[str]) -> Iterable[Sensitivity]:
        """Return the derivatives of J by these arguments."""
        adjoint = adjoint_of(self._newton, self.unknowns, load, self._run)
        return sensitivities(self._problem, self.system, self.unknowns, adjoint, load, names)

    def _solve(self, tol: float) -> None:
        system, steps = self.system, itertools.count()
        # Once a gradient has pinned the scheme, no other follows.
        gives_way = self._method.gives_way and not self._run.is_pinned

        def watch(u: Floats, size: float) -> None:
            # On a smooth solution each step squares the defect.
            step = next(steps)
            is_slow = gives_way and step > 2 and size > 0.5 ** (2**step)
            slack = 1 + size / thresholds.UNSETTLED_DEFECT
            if is_slow and system.equations.rough_place(u, system.terms(u), slack):
                raise _InDoubt

        self._newton.solve(
            self.unknowns, tol=tol, limit=_STEP_LIMIT, patience=_PATIENCE, watch=watch
        )

    def _poisson_start(self) -> Floats:
        try:
            return self.system.poisson_start(self._newton.linear)
        except Stalled:
            if not self._newton.factorise():
                raise
            return self.system.poisson_start(self._newton.linear)
