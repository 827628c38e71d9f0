"""What the solution of an obstacle problem must satisfy, whichever method gave it."""

import numpy as np

from fnpde.core.method import Report
from fnpde.core.run import Run
from fnpde.equations.obstacle import thresholds
from fnpde.equations.obstacle.nodal_data import NodalData
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.meshes.functions.spaces import owned_values
from fnpde.numerics.time.system import Step
from fnpde.support.arrays import Floats, Mask
from fnpde.support.parallel import first_place, global_max, global_min, global_sum

_ROUND_OFF = 1e-9
_MEND = "Try the default method, without tol and petsc_options"


def fault_of(
    nodal: NodalData, report: Report, judged: Mask, step: Step | None = None
) -> str | None:
    """Say which condition u fails, as a steady state or at the end of a step. Collective.

    Args:
        judged: The vertices whose equations count. The others were solved for on a refined copy.
    """
    comm, u = nodal.mesh.comm, owned_values(report.u)
    uncut = u
    if "overshoot" in report.fields:
        # Only the extremes of u may have been cut off.
        overshoot = owned_values(report.fields["overshoot"])
        extremes = np.where(overshoot > 0, global_max(comm, u), global_min(comm, u))
        uncut = u + np.where(u == extremes, overshoot, 0)
    excess = np.abs(u - nodal.constraints(step.end if step else 0.0)[0])
    misses_g = nodal.fixed & (excess > _ROUND_OFF * global_max(comm, np.abs(u)))
    place = first_place(comm, misses_g, nodal.points, excess)
    if place:
        return f"u − g is not 0 at {place}. {_MEND}"
    run = Run(comm)
    with run.cleanup:
        fault = _fault_in(ObstacleSystem(nodal, run, "streamline", step), u, uncut, judged)
        # Where a drift outweighs the diffusion, two sound schemes balance different forces.
        if fault and nodal.has_drift:
            return _fault_in(ObstacleSystem(nodal, run, "fitted", step), u, uncut, judged) and fault
    return fault


def undue_excess(system: ObstacleSystem, u: Floats, judged: Mask | bool = True) -> str | None:
    """Return a place where u passes a bound, unless a penalty explains that. Collective."""
    excess = np.where(judged, u - np.clip(u, *system.nodal.bounds(system.step.end)), 0)
    is_far = np.abs(excess) > thresholds.HARMLESS_EXCESS * system.size_of(u)
    place = first_place(system.comm, is_far, system.nodal.points, np.abs(excess))
    return None if place is None or _is_penalised(system, u, excess) else place


def _fault_in(system: ObstacleSystem, u: Floats, uncut: Floats, judged: Mask) -> str | None:
    place = undue_excess(system, u, judged)
    if place:
        return f"the distance beyond a bound is too large at {place}. {_MEND}"
    imbalance = system.imbalance(uncut, judged)
    if imbalance > thresholds.MOST_IMBALANCE:
        return (
            f"{imbalance:.0%} of the forces in the domain are out of balance, so u fails the "
            f"equation or clings to a bound. {_MEND}"
        )
    return None


def _is_penalised(system: ObstacleSystem, u: Floats, excess: Floats) -> bool:
    """Tell whether u is pushed back by the force excess²/ε, with one ε > 0 for all vertices."""
    if not system.is_poisson:
        # The penalty method takes no other operator.
        return False
    beyond = (excess != 0) & ~system.nodal.fixed
    push = -(np.sign(excess) * system.residual(u))[beyond]
    law = (system.p1.lumped_mass * excess**2)[beyond]
    total = global_sum(system.comm, push)
    if total <= 0:
        return False
    misfit = global_sum(system.comm, np.abs(push / total - law / global_sum(system.comm, law)))
    return misfit <= thresholds.MOST_PENALTY_MISFIT
