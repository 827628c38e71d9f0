"""The range that the maximum principle gives to the solution of an obstacle problem."""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from fnpde.equations.obstacle.nodal_data import NodalData
from fnpde.numerics.time.system import Step
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_any, global_max

_ROUND_OFF = 1e-14


class Range(NamedTuple):
    """Two numbers, which may be infinite."""

    lowest: float
    highest: float


UNLIMITED = Range(-math.inf, math.inf)


def range_of_solution(nodal: NodalData, step: Step, reached: Range) -> Range:
    """Return constants between which u lies at the end of a step. Collective.

    Each is a bound if it is one for the equation, for Robin's condition, for g and for the opposite
    obstacle.

    Args:
        reached: A range that the state before the step is taken to fill.
    """
    comm, time = nodal.mesh.comm, step.end
    lower, upper = nodal.constraints(time)
    # Where the bounds are equal, no equation holds.
    free = np.tile(lower < upper, 2)
    absorption = np.concatenate([nodal.reaction(time) + 1 / step.length, nodal.robin(time)])[free]

    def load(start: Floats) -> Floats:
        inertia = start / step.length if math.isfinite(step.length) else 0
        return np.concatenate([nodal.load(time) + inertia, nodal.flux(time)])[free]

    least = load(np.minimum(step.start, reached.lowest))
    most = load(np.maximum(step.start, reached.highest))
    lowest = -_least_supersolution(comm, absorption, -least, -upper)
    highest = _least_supersolution(comm, absorption, most, lower)
    return Range(min(lowest, highest), max(lowest, highest))


def _least_supersolution(comm: MPI.Comm, absorption: Floats, load: Floats, lower: Floats) -> float:
    """Return the least constant above the lower bound with absorption × constant ≥ load, or inf."""
    absorbs = absorption > 0
    constant = max(global_max(comm, lower), global_max(comm, load[absorbs] / absorption[absorbs]))
    if math.isinf(constant):
        return math.inf
    others = load[~absorbs]
    is_exceeded = others - absorption[~absorbs] * constant > _ROUND_OFF * np.abs(others)
    return math.inf if global_any(comm, is_exceeded) else constant
