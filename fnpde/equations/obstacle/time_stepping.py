"""What all methods for the parabolic problem share: the first step, the snapshots, the report."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from fnpde.core.method import Report
from fnpde.equations.obstacle.maximum_principle import UNLIMITED, Range
from fnpde.equations.obstacle.problem import ParabolicObstacle
from fnpde.equations.obstacle.reporting import report_on
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.numerics.time.method import MethodInTime
from fnpde.numerics.time.stepping import TimeStepper
from fnpde.numerics.time.system import Step
from fnpde.numerics.time.time_grid import Snapshots, step_count, step_end
from fnpde.support.arrays import Floats


class SteppingMethod(MethodInTime[ParabolicObstacle]):
    """A method for the parabolic problem."""


def first_step(problem: ParabolicObstacle) -> Step:
    """Return the backward Euler step from u0."""
    end = step_end(1, problem.dt, problem.t_end)
    return Step(end, problem.first_state, end)


def stepper_for(
    problem: ParabolicObstacle,
    system: ObstacleSystem,
    solve: Callable[[Floats], Floats],
    max_snapshots: int,
    order: int = 1,
) -> TimeStepper:
    """Return the stepper at t = 0, for a system that poses the first step."""
    u0 = system.step.start
    steps = None if math.isinf(problem.t_end) else step_count(problem.dt, problem.t_end)
    snapshots = Snapshots(u0, max_snapshots, steps)
    euler_steps = 1 if order == 2 else math.inf
    return TimeStepper(
        system,
        system.p1.run,
        u0,
        solve,
        snapshots,
        euler_steps=euler_steps,
        stops=problem.nodal.pulses.stops,
    )


def summary(
    stepper: TimeStepper,
    system: ObstacleSystem,
    order: int = 1,
    ranges: Mapping[float, Range] | None = None,
) -> Report:
    """Describe the last completed step, and cut each snapshot off at the range of its time."""
    if stepper.last_step not in (None, system.step):
        # The step after it failed.
        system.pose(stepper.last_step)
    report = report_on(system, stepper.u)
    states = [(t, np.clip(u, *(ranges or {}).get(t, UNLIMITED))) for t, u in stepper.snapshots.kept]
    return replace(
        report,
        diagnostics=report.diagnostics | {"time": stepper.time, "time_order": order},
        fields=report.fields | {"step_start": system.p1.function(system.step.start)},
        snapshots=[(time, system.p1.function(u)) for time, u in states],
    )
