"""Preconditioned L-BFGS with Armijo's backtracking, on the arrays that each rank owns.

The two-loop recursion is that of Nocedal, Math. Comp. 35 (1980). The preconditioner is linear, so
its products with the gradients are kept, and an iteration applies it once.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fnpde.core.run import Run, Stalled
from fnpde.numerics.line_search import backtrack
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_sum

type Energy = Callable[[Floats], tuple[float, Floats]]
type Measure = Callable[[Floats, Floats, Floats], Mapping[str, float]]

_SUFFICIENT_DECREASE = 1e-4
# A shorter step shows that the quadratic model is poor.
_TRUSTED_STEP = 0.25
_ROUND_OFF = 1e-14


def minimise(
    run: Run,
    u: Floats,
    *,
    energy: Energy,
    precondition: Callable[[Floats], Floats],
    measure: Measure,
    tol: float,
    limit: int,
    refresh: Callable[[Floats], None] | None = None,
    refresh_every: int | None = None,
    memory: int = 8,
    scaled: bool = False,
) -> None:
    """Lower an energy until the ``residual`` that ``measure`` returns is at most tol.

    ``measure`` and ``refresh`` always follow a call of ``energy`` at the same u, so they may use
    what it computed.

    Args:
        u: This rank's unknowns, of any shape. They hold the last iterate however the call ends.
        energy: Returns the energy, summed over the ranks, and its gradient, shaped as u and 0 at
            fixed unknowns. Where the energy is +inf the step is shortened and the gradient unread.
        precondition: Applies a symmetric positive definite approximation of the inverse Hessian.
            It returns a new array, 0 at fixed unknowns.
        measure: Gets u, the gradient and the preconditioned gradient, at the start and after each
            step, and returns the step's numbers for the history. It may raise Stalled.
        refresh: Rebuilds the preconditioner at u: at the start, after a step shorter than 1/4, and
            after ``refresh_every`` steps. The memory is cleared each time.
        memory: The number of steps that correct the preconditioner.
        scaled: Multiply the preconditioner H by s·y / y·Hy, for the last step s and the change y
            that it made in the gradient.

    Raises:
        Stalled: The limit was reached, the start's energy is not finite, or no step lowers it.
    """
    descent = _Descent(
        run, u, energy, precondition, measure, refresh, refresh_every, scaled, deque(maxlen=memory)
    )
    if not descent.begin()["residual"] <= tol:
        run.iterate(descent.step, tol=tol, limit=limit)


class _Pair(NamedTuple):
    """A step s, the change y that it made in the gradient, Hy, and s·y."""

    step: Floats
    change: Floats
    preconditioned_change: Floats
    curvature: float


@dataclass
class _Descent:
    """The state of ``minimise`` between its steps."""

    run: Run
    u: Floats
    energy: Energy
    precondition: Callable[[Floats], Floats]
    measure: Measure
    refresh: Callable[[Floats], None] | None
    refresh_every: int | None
    scaled: bool
    pairs: deque[_Pair]
    value: float = field(init=False)
    gradient: Floats = field(init=False)
    preconditioned: Floats = field(init=False)
    age: int = 0
    restart_is_due: bool = False

    def begin(self) -> Mapping[str, float]:
        """Start from u with no memory, and return its numbers."""
        self.value, self.gradient = self.energy(self.u)
        if not math.isfinite(self.value):
            raise Stalled("the energy of the first guess is not finite")
        self._restart()
        return self.measure(self.u, self.gradient, self.preconditioned)

    def step(self) -> Mapping[str, float]:
        """Take one step, and return its numbers."""
        if self.restart_is_due:
            self._restart()
        old_gradient, old_preconditioned = self.gradient, self.preconditioned
        direction = self._direction()
        length = self._advance(direction)
        if length is None:
            if self.age == 0:
                raise Stalled("no step lowers the energy")
            self.begin()
            return self.step()
        self.age += 1
        self.restart_is_due = length < _TRUSTED_STEP or self.age == self.refresh_every
        self.preconditioned = self.precondition(self.gradient)
        step, change = length * direction, self.gradient - old_gradient
        if (curvature := self._dot(step, change)) > 0:
            preconditioned_change = self.preconditioned - old_preconditioned
            self.pairs.append(_Pair(step, change, preconditioned_change, curvature))
        return self.measure(self.u, self.gradient, self.preconditioned)

    def _restart(self) -> None:
        if self.refresh is not None:
            self.refresh(self.u)
        self.preconditioned = self.precondition(self.gradient)
        self.pairs.clear()
        self.age, self.restart_is_due = 0, False

    def _direction(self) -> Floats:
        remainder, direction = -self.gradient, -self.preconditioned
        weights = []
        for pair in reversed(self.pairs):
            weights.append(self._dot(pair.step, remainder) / pair.curvature)
            remainder -= weights[-1] * pair.change
            direction -= weights[-1] * pair.preconditioned_change
        if self.scaled and self.pairs:
            last = self.pairs[-1]
            if (size := self._dot(last.change, last.preconditioned_change)) > 0:
                direction *= last.curvature / size
        for pair, weight in zip(self.pairs, reversed(weights), strict=True):
            direction += (weight - self._dot(pair.change, direction) / pair.curvature) * pair.step
        return direction

    def _advance(self, direction: Floats) -> float | None:
        """Move u along the direction, and return the length of the step, if a good one exists."""
        before, slope = self.value, self._dot(self.gradient, direction)

        def take_if_good(length: float) -> bool:
            trial = self.u + length * direction
            value, gradient = self.energy(trial)
            # Near the minimum a full step's gain is below the energy's round-off.
            noise = _ROUND_OFF * abs(before) if length == 1 else 0
            if is_good := value < before + _SUFFICIENT_DECREASE * length * slope + noise:
                self.u[...], self.value, self.gradient = trial, value, gradient
            return is_good

        return backtrack(take_if_good) if slope < 0 else None

    def _dot(self, first: Floats, second: Floats) -> float:
        return global_sum(self.run.comm, np.vdot(first, second))
