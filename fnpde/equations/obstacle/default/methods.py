"""The active-set methods, and the defaults that choose between their schemes for the drift."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from fnpde.core.method import Default, Method, MethodSolver, Report
from fnpde.core.run import Run
from fnpde.data.derivative.sensitivities import Sensitivity
from fnpde.equations.obstacle.default.active_set import TOLERANCE, ActiveSetSolver
from fnpde.equations.obstacle.derivative.steady import ARGUMENTS, sensitivities
from fnpde.equations.obstacle.following import FollowingLayers
from fnpde.equations.obstacle.maximum_principle import Range
from fnpde.equations.obstacle.problem import Obstacle, ParabolicObstacle
from fnpde.equations.obstacle.reporting import report_on
from fnpde.equations.obstacle.system import DriftScheme, ObstacleSystem
from fnpde.equations.obstacle.time_stepping import SteppingMethod, first_step, stepper_for, summary
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_max

# The transient is over when a step moves u by this share of the largest move of any step.
_SETTLED = 0.1
_GROWTH = 4
# A step predicts the next only if it differs from the last by at most this share.
_STEADY_PACE = 0.3


class ActiveSet(Method[Obstacle]):
    """Newton's method for the variational inequality, with streamline upwinding of a drift."""

    name = "active-set"
    dimensions = (1, 2, 3)
    differentiates = ARGUMENTS
    drift_scheme: ClassVar[DriftScheme] = "streamline"

    def start(self, problem: Obstacle, run: Run) -> MethodSolver:
        """Set up the system."""
        return FollowingLayers(partial(_SteadySolver, self.drift_scheme), problem, run)


class FittedActiveSet(ActiveSet):
    """The same with the drift exponentially fitted, which is monotone but smears across it."""

    name = "fitted"
    drift_scheme: ClassVar[DriftScheme] = "fitted"


class SteadyDefault(Default[Obstacle]):
    """The active-set method, and the fitted one where a drift defeats that."""

    dimensions = (1, 2, 3)

    def attempts(self, problem: Obstacle, run: Run) -> Iterator[Method[Any]]:
        yield ActiveSet()
        if problem.nodal.has_drift:
            yield FittedActiveSet()


class _TimeScheme(SteppingMethod):
    """The parameters of the exact methods in time.

    Attributes:
        scheme: "backward-euler", of first order, or "bdf2", of second order.
    """

    dimensions = (1, 2, 3)

    scheme: Literal["backward-euler", "bdf2"] = "backward-euler"


class ActiveSetSteps(_TimeScheme):
    """Implicit steps, each solved exactly from the contact set of the one before."""

    name = "active-set"
    drift_scheme: ClassVar[DriftScheme] = "streamline"

    def start(self, problem: ParabolicObstacle, run: Run) -> MethodSolver:
        """Set up the first state."""
        return FollowingLayers(partial(_SteppingSolver, self), problem, run)


class FittedSteps(ActiveSetSteps):
    """The same with the drift exponentially fitted."""

    name = "fitted"
    drift_scheme: ClassVar[DriftScheme] = "fitted"


class SteppingDefault(Default[ParabolicObstacle], _TimeScheme):
    """The active-set method, and the fitted one where a drift defeats that."""

    def attempts(self, problem: ParabolicObstacle, run: Run) -> Iterator[Method[Any]]:
        yield ActiveSetSteps(**asdict(self))
        if problem.nodal.has_drift:
            yield FittedSteps(**asdict(self))


class _SteadySolver:
    def __init__(self, scheme: DriftScheme, problem: Obstacle, run: Run) -> None:
        self._run = run
        self.system = ObstacleSystem(problem.nodal, run, scheme)
        self._solver = ActiveSetSolver(self.system, run)

    @property
    def u(self) -> Floats:
        return self._solver.u

    def update(self, problem: Obstacle) -> bool:
        if not self.system.fits(problem.nodal):
            return False
        self.system.update(problem.nodal)
        return True

    def converge(self) -> str:
        run = self._run
        tol = run.tol or TOLERANCE
        guess = None if run.initial is None else run.initial.at_nodes(self.system.space)
        self._solver.solve(guess, tol=tol)
        return f"the equation, the bounds and complementarity hold to {tol:.3g}"

    def report(self) -> Report:
        return report_on(self.system, self._solver.u)

    def sensitivities(self, load: Floats, names: Collection[str]) -> Iterable[Sensitivity]:
        return sensitivities(self.system, self._solver.newton, self._solver.u, load, names)


class _SteppingSolver:
    def __init__(self, method: ActiveSetSteps, problem: ParabolicObstacle, run: Run) -> None:
        self._method = method
        self._run = run
        self.system = ObstacleSystem(problem.nodal, run, method.drift_scheme, first_step(problem))
        self._solver = ActiveSetSolver(self.system, run)
        self._begin(problem)

    @property
    def u(self) -> Floats:
        return self._solver.u

    def update(self, problem: ParabolicObstacle) -> bool:
        if not self.system.fits(problem.nodal):
            return False
        self.system.update(problem.nodal, first_step(problem))
        self._begin(problem)
        return True

    def _begin(self, problem: ParabolicObstacle) -> None:
        self._problem = problem
        is_bdf2 = self._method.scheme == "bdf2" and math.isfinite(problem.t_end)
        self._order = 2 if is_bdf2 else 1
        self._stepper = stepper_for(
            problem, self.system, self._solve_step, self._method.max_snapshots, self._order
        )
        self._last_bounds = self.system.bounds
        self._ranges: dict[float, Range] = {}
        self._last_move = self._trend = np.zeros_like(self._stepper.u)

    def converge(self) -> str:
        problem, stepper = self._problem, self._stepper
        if math.isfinite(problem.t_end):
            return stepper.advance_evenly(problem.dt, problem.t_end)
        # The steps grow until the transient is over; an infinite one then gives the limit.
        dt, farthest = problem.dt, 0.0
        while True:
            moved = stepper.advance(stepper.time + dt, dt)
            change = global_max(self._run.comm, moved[~problem.nodal.fixed])
            dt, farthest = _GROWTH * dt, max(farthest, change)
            if change <= _SETTLED * farthest:
                break
        stepper.advance(stepper.time + dt, math.inf)
        return f"a steady state was reached at t = {stepper.time:.6g}"

    def _solve_step(self, last: Floats) -> Floats:
        system, comm = self.system, self._run.comm
        self._solver.solve(self._guess(last), tol=self._run.tol or TOLERANCE)
        move = self._solver.u - last
        surprise = global_max(comm, np.abs(move - self._last_move))
        is_steady = surprise <= _STEADY_PACE * global_max(comm, np.abs(move))
        self._trend = move if is_steady else np.zeros_like(move)
        self._last_move, self._last_bounds = move, system.bounds
        system.complete_step(self._solver.u)
        self._ranges[system.step.end] = system.range
        return self._solver.u

    def _guess(self, last: Floats) -> Floats:
        """Move what touched a bound with it, and the rest on as before."""
        if self._stepper.last_step is None and self._run.initial is not None:
            return self._run.initial.at_nodes(self.system.space)
        guess = last + self._trend
        for before, now in zip(self._last_bounds, self.system.bounds, strict=True):
            guess = np.where(last == before, now, guess)
        return np.where(np.isfinite(guess), guess, last)

    def report(self) -> Report:
        return summary(self._stepper, self.system, self._order, self._ranges)
