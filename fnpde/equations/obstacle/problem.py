"""The elliptic and the parabolic obstacle problem."""

import math
import numbers

from dolfinx.mesh import Mesh

from fnpde.core.problem import Problem
from fnpde.data.conversion import DataLike, as_data
from fnpde.equations.obstacle.nodal_data import NodalData
from fnpde.equations.obstacle.time_grid import sample_times
from fnpde.support.errors import InputError, positive_number, warn
from fnpde.support.parallel import refuse_where

_MOST_STEPS = 1e9


class BoundedProblem(Problem):
    """What both problems share: a load, boundary values, and bounds on u."""

    def __init__(
        self, mesh: Mesh, f: DataLike, g: DataLike, lower: DataLike | None, upper: DataLike | None
    ) -> None:
        super().__init__(mesh)
        self.f, self.g = as_data(f, "f", mesh), as_data(g, "g", mesh)
        self.lower = as_data(-math.inf if lower is None else lower, "lower", mesh)
        self.upper = as_data(math.inf if upper is None else upper, "upper", mesh)

    def nodal(self) -> NodalData:
        """Return the data at the vertices. It is built anew, since a Function may have changed."""
        return NodalData(self.mesh, self.f, self.g, self.lower, self.upper)


class Obstacle(BoundedProblem):
    """reaction u − diffusion Δu = f wherever lower < u < upper, with u = g on the boundary.

    Args:
        lower, upper: The bounds on u. Each may be left out, or be infinite in places.
        diffusion: A positive number.
        reaction: Data, at least 0.

    Example:
        >>> problem = Obstacle(fnpde.meshes.disk(0.05), f=4, upper="1 - r")
        >>> solution = fnpde.solve(problem)
        >>> solution.diagnostics["contact_fraction"]
    """

    name = "obstacle"

    def __init__(
        self,
        mesh: Mesh,
        f: DataLike = 0,
        g: DataLike = 0,
        *,
        lower: DataLike | None = None,
        upper: DataLike | None = None,
        diffusion: float = 1,
        reaction: DataLike = 0,
    ) -> None:
        super().__init__(mesh, f, g, lower, upper)
        self.diffusion = positive_number("diffusion", diffusion)
        self.reaction = as_data(reaction, "reaction", mesh)
        nodal = self.nodal()
        nodal.constraints()
        nodal.means(self.f)
        values = nodal.means(self.reaction)
        mend = "Give reaction >= 0, which makes the solution unique."
        refuse_where(mesh.comm, values < 0, nodal.points, "reaction is negative", mend, values)


class ParabolicObstacle(BoundedProblem):
    """∂u/∂t − Δu = f wherever lower < u < upper, with u = g on the boundary and u = u0 at t = 0.

    The data f, g, lower and upper may depend on t.

    Args:
        dt: The time step. The last step is shortened to end at t_end.
        t_end: The final time, or ``math.inf`` for the steady state.
        lower, upper: The bounds on u. Each may be left out, or be infinite in places.

    Example:
        >>> mesh = fnpde.meshes.disk(0.05)
        >>> problem = ParabolicObstacle(mesh, f=4, upper="1 - r", u0=0, dt=0.01, t_end=0.3)
        >>> fnpde.solve(problem).snapshots
    """

    name = "parabolic-obstacle"

    def __init__(
        self,
        mesh: Mesh,
        f: DataLike = 0,
        g: DataLike = 0,
        *,
        u0: DataLike,
        dt: float,
        t_end: float,
        lower: DataLike | None = None,
        upper: DataLike | None = None,
    ) -> None:
        super().__init__(mesh, f, g, lower, upper)
        self.u0 = as_data(u0, "u0", mesh)
        self.dt = positive_number("dt", dt)
        steady = isinstance(t_end, numbers.Real) and t_end == math.inf
        self.t_end = math.inf if steady else positive_number("t_end", t_end)
        if not steady and self.t_end > _MOST_STEPS * self.dt:
            raise InputError(
                f"t_end = {self.t_end:g} is more than {_MOST_STEPS:g} steps of dt = {self.dt:g}. "
                "Raise dt, or give t_end = inf for the steady state."
            )
        changing = [each for each in (self.f, self.g, self.lower, self.upper) if each.uses_time]
        if steady and changing:
            raise InputError(
                f"{changing[0].name} depends on t, so there may be no steady state. "
                "Give a finite t_end."
            )
        nodal = self.nodal()
        nodal.constraints()
        for time in sample_times(self.dt, self.t_end) if changing else [0.0]:
            nodal.constraints(time)
            nodal.means(self.f, time)
        outside = nodal.beyond_bounds(self.u0.at_nodes(nodal.space))
        try:
            mend = "It is moved onto the bound."
            refuse_where(mesh.comm, outside, nodal.points, "u0 is beyond a bound", mend)
        except InputError as fault:
            warn(str(fault))
