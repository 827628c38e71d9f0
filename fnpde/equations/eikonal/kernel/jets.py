"""How u bends along an edge, from the values and gradients, the jets, at its ends."""

import math
from typing import Any

from fnpde.equations.eikonal.kernel.records import BOUNDARY
from fnpde.equations.eikonal.kernel.vectors import Vector, dot, jit

# Rays that close in on each other by this angle belong to two waves.
_SHOCK = 0.2


@jit
def _slope(wave: Any, e: Vector, most: float) -> float:
    # Beyond a jump of the metric a gradient can be far steeper than this cell allows.
    return min(max(dot((wave.gx, wave.gy, wave.gz), e), -most), most)


@jit
def bend(start: Any, end: Any, e: Vector, cost: float) -> tuple[float, bool]:
    """Return the bend of a Profile along the edge e of this cost, and whether a shock crosses it.

    Each end gives an estimate. The monotonised central limiter of the two is their mean where u
    is smooth, and 0 where they disagree in sign.
    """
    if start.label != end.label:
        return 0.0, True
    if not (start.has_gradient or end.has_gradient):
        return 0.0, False
    rise = end.u - start.u
    early, late = rise - _slope(start, e, 1.5 * cost), _slope(end, e, 1.5 * cost) - rise
    early, late = early if start.has_gradient else late, late if end.has_gradient else early
    is_shock = early + late < -_SHOCK * cost
    if start.label != BOUNDARY:
        early, late = 2 * (start.u - start.sigma) * early, 2 * (end.u - end.sigma) * late
    if (early > 0) != (late > 0):
        return 0.0, is_shock
    size = min(abs(early + late) / 2, 2 * min(abs(early), abs(late)))
    return math.copysign(size, early), is_shock


@jit
def continued(wave: Any, e: Vector, cost: float) -> float:
    """Return the value that one vertex's wave, a cone or a plane, has at the end of its edge e."""
    slope = _slope(wave, e, cost)
    if wave.label == BOUNDARY:
        return wave.u + slope
    age = wave.u - wave.sigma
    return wave.sigma + math.sqrt(max(age * age + 2 * age * slope + cost * cost, 0.0))
