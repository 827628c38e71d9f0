"""From a problem to its P1 systems, and from their solutions to a report."""

from dataclasses import replace

import numpy as np

from fnpde.core.method import Report
from fnpde.core.run import Run
from fnpde.equations.obstacle.problem import BoundedProblem, Obstacle
from fnpde.numerics.bounded_system import BoundedSystem, Laplacian
from fnpde.numerics.p1 import P1
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_max, global_sum

# A vertex this near a bound, relative to the size of u, touches it.
_TOUCH = 1e-12


class Discretisation:
    """A problem's systems, with lumped mass, divided by the diffusion coefficient."""

    def __init__(self, problem: BoundedProblem, run: Run, diffusion: float = 1.0) -> None:
        self.p1 = P1(problem.mesh, run)
        self.laplacian = Laplacian(self.p1)
        self.nodal, self.diffusion = problem.nodal(), diffusion
        self._latest: tuple[float, BoundedSystem] | None = None

    def steady(self, time: float = 0.0) -> BoundedSystem:
        """Return the system of −Δu = f, with the data of this time."""
        time = time if self.nodal.uses_time else 0.0
        if self._latest is None or self._latest[0] != time:
            f = self.nodal.means(self.nodal.f, time) / self.diffusion
            lower, upper = self.nodal.constraints(time)
            self._latest = time, BoundedSystem(self.laplacian, 0 * f, f, lower, upper)
        return self._latest[1]

    def elliptic(self, problem: Obstacle) -> BoundedSystem:
        """Return the system of reaction u − diffusion Δu = f."""
        return replace(self.steady(), reaction=self.nodal.means(problem.reaction) / self.diffusion)

    def backward_euler(self, previous: Floats, time: float, dt: float) -> BoundedSystem:
        """Return the system of the step of length dt that ends at this time."""
        steady = self.steady(time)
        return replace(steady, reaction=steady.reaction + 1 / dt, f=steady.f + previous / dt)

    def guess(self) -> Floats | None:
        """Return the user's first guess at the vertices, if there is one."""
        initial = self.p1.run.initial
        return None if initial is None else initial.at_nodes(self.p1.space)

    def report(self, system: BoundedSystem, u: Floats, time: float = 0.0) -> Report:
        """Describe u as a solution of the system, whose data are those of this time."""
        p1, mass = self.p1, self.laplacian.mass
        lower, upper = self.nodal.bounds(time)
        reach = _TOUCH * system.scale(u)
        contact = (u <= lower + reach) | (u >= upper - reach)
        force = system.force(u)
        return Report(
            p1.function(u),
            {
                "residual": system.residual(u, force),
                "bound_violation": self.violation(system, u),
                "contact_fraction": global_sum(p1.comm, mass[contact]) / p1.volume,
            },
            {
                "contact_set": p1.function(contact),
                "multiplier": p1.function(np.where(contact, self.diffusion * force / mass, 0)),
            },
        )

    def violation(self, system: BoundedSystem, u: Floats) -> float:
        """Return the farthest that u lies beyond a bound."""
        return global_max(self.p1.comm, np.abs(u - system.project(u)))
