"""From a solution of the discrete system to a report."""

import numpy as np

from fnpde.core.method import Report
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.equations.obstacle.thresholds import DOMINANT_PECLET
from fnpde.meshes.cells.geometry import centroids
from fnpde.support.arrays import Floats
from fnpde.support.parallel import first_place, global_any, global_max, global_sum


def report_on(system: ObstacleSystem, u: Floats) -> Report:
    """Describe u as a solution of what the system poses. Collective."""
    p1, mass = system.p1, system.p1.lumped_mass
    within = np.clip(u, *system.range)
    below, above = system.touching(within, *system.nodal.bounds(system.step.end))
    contact = below | above
    force = system.residual(u)
    is_cut = global_any(p1.comm, within != u)
    return Report(
        p1.function(within),
        {
            "residual": system.relative_size(u, force),
            "imbalance": system.imbalance(u),
            "bound_violation": violation(system, u),
            "contact_fraction": global_sum(p1.comm, mass[contact]) / p1.volume,
        },
        {
            "contact_set": p1.function(contact),
            "multiplier": p1.function(np.where(contact, system.operator.unit * force / mass, 0)),
        }
        | ({"overshoot": p1.function(u - within)} if is_cut else {}),
        doubt=_smearing(system),
    )


def violation(system: ObstacleSystem, u: Floats) -> float:
    """Return the farthest that u lies beyond a bound. Collective."""
    return global_max(system.comm, np.abs(u - system.project(u)))


def _smearing(system: ObstacleSystem) -> str | None:
    """Say where the fitted scheme's own diffusion exceeds the problem's."""
    nodal = system.nodal
    if system.scheme != "fitted" or not nodal.has_drift:
        return None
    peclet = nodal.coefficients(system.step.end).peclet
    place = first_place(system.comm, peclet > DOMINANT_PECLET, centroids(nodal.mesh))
    if place is None:
        return None
    return (
        f"the drift outweighs the diffusion in the cell at {place}, where the fitted scheme smears "
        "u across the flow. Compare with a finer mesh"
    )
