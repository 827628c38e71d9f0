"""The elliptic and the parabolic obstacle problem."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.core.method import Method, Report
from fnpde.core.problem import Problem
from fnpde.core.solution import Solution
from fnpde.data.conversion import DataLike, as_boundary_data, as_data, as_scalar_or_matrix
from fnpde.equations.obstacle.features.refinement import Refinement, untouched
from fnpde.equations.obstacle.nodal_data import NodalData, Terms
from fnpde.equations.obstacle.verdict import fault_of
from fnpde.equations.obstacle.well_posedness import require_well_posed
from fnpde.meshes.boundary.boundary_parts import BoundaryLike, carried_boundary
from fnpde.meshes.functions.spaces import owned_values
from fnpde.numerics.conditions import fixed_facets
from fnpde.numerics.time.pulses import MOST_SCANNED_STEPS, find_pulses
from fnpde.numerics.time.stepping import bdf2_length
from fnpde.numerics.time.system import Step
from fnpde.numerics.time.time_grid import TimeGrid, require_few_steps, sample_times, step_count
from fnpde.support.arrays import Mask
from fnpde.support.errors import InputError, held_warnings, positive_number, warn
from fnpde.support.parallel import first_place, global_any, global_max

_ROUND_OFF = 1e-9


@dataclass(eq=False, repr=False)
class BoundedProblem(Problem):
    """What both problems share: the operator, its load, the boundary conditions and the bounds.

    The fields are the arguments as the user gave them. Methods read ``terms`` and ``nodal``.
    """

    mesh: Mesh
    f: DataLike = 0
    g: DataLike = 0
    _: KW_ONLY
    lower: DataLike | None = None
    upper: DataLike | None = None
    diffusion: DataLike = 1
    reaction: DataLike = 0
    drift: DataLike | None = None
    boundary: BoundaryLike | None = None
    flux: DataLike = 0
    robin: DataLike = 0

    def __post_init__(self) -> None:
        mesh, drift = self.mesh, self.drift
        super().__init__(mesh)
        self.terms = Terms(
            f=as_data(self.f, "f", mesh),
            g=as_data(self.g, "g", mesh),
            lower=as_data(-math.inf if self.lower is None else self.lower, "lower", mesh),
            upper=as_data(math.inf if self.upper is None else self.upper, "upper", mesh),
            diffusion=as_scalar_or_matrix(self.diffusion, "diffusion", mesh),
            reaction=as_data(self.reaction, "reaction", mesh),
            drift=None if drift is None else as_data(drift, "drift", mesh, (mesh.geometry.dim,)),
            flux=as_boundary_data(self.flux, "flux", mesh),
            robin=as_boundary_data(self.robin, "robin", mesh),
        )

    @cached_property
    def refinement(self) -> Refinement:
        """The mesh that holds the bounds and the diffusion. Collective."""
        return Refinement(self.nodal, self._times)

    def keep_to(self, mesh: Mesh) -> None:
        """Work on this mesh, which was chosen for other data, however well it holds these."""
        if "refinement" not in vars(self) or self.refinement.mesh is not mesh:
            self.refinement = Refinement(self.nodal, self._times, kept=mesh)
            vars(self).pop("_refined", None)

    @property
    def working(self) -> Self:
        """The problem on that mesh, which is this one unless the data hide something."""
        return self if self.refinement.mesh is self.mesh else self._refined

    @cached_property
    def _refined(self) -> Self:
        # This problem has given the same warnings.
        with held_warnings():
            problem = self.on(self.refinement.mesh)
        problem.refinement = self.refinement.on_its_mesh(problem.nodal)
        return problem

    def _judged(self, report: Report) -> Mask:
        """Flag the vertices whose equations were not solved on a refined copy instead."""
        return untouched(self.nodal.space, report.working_mesh or self.refinement.mesh)

    def _read(self, times: list[float]) -> None:
        """Place the data on the mesh. Those that depend on time are judged at these times."""
        self._times = times
        self.nodal = NodalData(self.mesh, self.terms, self.boundary, times)

    def on(self, mesh: Mesh, **changes: Any) -> Self:
        """Pose the same problem on another mesh of the domain, with any arguments changed."""
        facets, boundary = fixed_facets(self.mesh, self.boundary), self.boundary
        if global_any(mesh.comm, len(facets)):
            boundary = carried_boundary(self.mesh, boundary, facets, mesh)
        return replace(self, mesh=mesh, boundary=boundary, **self.terms._asdict(), **changes)

    def _arguments(self) -> Mapping[str, Any]:
        return {**super()._arguments(), **self.terms._asdict()}


@dataclass(eq=False, repr=False)
class Obstacle(BoundedProblem):
    """reaction u − div(diffusion ∇u) + drift·∇u = f wherever lower < u < upper.

    Args:
        lower, upper: The bounds on u. Each may be left out, or be infinite in places.
        diffusion: A scalar or a symmetric matrix, at least 0. It may vanish where a drift, a
            reaction or time determines u.
        reaction: It may be negative, as long as the problem stays stable.
        drift: A vector.
        boundary: Where u = g: tags, a predicate, facet indices, or "none". By default everywhere.
        flux, robin: (diffusion ∇u)·n + robin u = flux on the rest of the boundary, with n pointing
            out. Each may be a dictionary by boundary tag, and is 0 on the tags left out.

    Example:
        >>> problem = fnpde.Obstacle(fnpde.meshes.disk(0.05), f=4, upper="1 - r")
        >>> solution = fnpde.solve(problem)
        >>> solution.diagnostics["contact_fraction"]
    """

    name = "obstacle"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._read([0.0])
        self.nodal.check()
        require_well_posed(self.nodal)

    def verdict(self, report: Report) -> str | None:
        """Ask for the boundary values, the bounds, and forces that are in balance."""
        return fault_of(self.nodal, report, self._judged(report))


@dataclass(eq=False, repr=False, kw_only=True)
class ParabolicObstacle(BoundedProblem):
    """∂u/∂t + reaction u − div(diffusion ∇u) + drift·∇u = f wherever lower < u < upper.

    The other arguments are those of ``Obstacle``, and all their data may depend on t.

    Args:
        u0: u at t = 0.
        dt: The time step. The last step is shortened to end at t_end.
        t_end: The final time, or ``math.inf`` for the steady state.

    Example:
        >>> mesh = fnpde.meshes.disk(0.05)
        >>> problem = fnpde.ParabolicObstacle(mesh, f=4, upper="1 - r", u0=0, dt=0.01, t_end=0.3)
        >>> fnpde.solve(problem).snapshots
    """

    name = "parabolic-obstacle"

    u0: DataLike
    dt: float
    t_end: float

    def __post_init__(self) -> None:
        super().__post_init__()
        u0 = as_data(self.u0, "u0", self.mesh)
        self.u0 = u0
        self.dt = positive_number("dt", self.dt)
        steady = isinstance(self.t_end, numbers.Real) and self.t_end == math.inf
        self.t_end = math.inf if steady else positive_number("t_end", self.t_end)
        if not steady:
            require_few_steps(self.dt, self.t_end, ", or give t_end = inf for the steady state")
        changing = self.terms.changing()
        if steady and changing:
            raise InputError(
                f"{changing[0]} depends on t, so there may be no steady state. Give a finite t_end."
            )
        self._read(sample_times(self.dt, self.t_end) if changing else [0.0])
        self._check_data()
        first_state = u0.at_nodes(self.nodal.space)
        outside = self.nodal.beyond_bounds(first_state)
        place = first_place(self.mesh.comm, outside, self.nodal.points)
        if place:
            warn(f"u0 is beyond a bound at {place}. It is moved onto the bound.")
        self.first_state = np.clip(first_state, *self.nodal.bounds())

    def verdict(self, report: Report) -> str | None:
        """Ask for a start from u0, and for a last step whose forces are in balance."""
        judged = self._judged(report)
        if math.isinf(self.t_end):
            return fault_of(self.nodal, report, judged)
        if report.snapshots:
            gaps = np.abs(owned_values(report.snapshots[0][1]) - self.first_state)
            differs = gaps > _ROUND_OFF * global_max(self.mesh.comm, np.abs(self.first_state))
            place = first_place(self.mesh.comm, differs & judged, self.nodal.points)
            if place:
                return f"the first snapshot is not u0 at {place}"
        return fault_of(self.nodal, report, judged, self._last_step(report))

    def finer(self, mesh: Mesh) -> Self:
        """Pose the problem on a mesh of half the cell size, with half the time step."""
        return self.on(mesh, dt=min(self.dt, self.t_end) / 2)

    def default_like(self, solution: Solution) -> Method[Any]:
        """Return the default method, with the time scheme that gave this solution."""
        second_order = solution.diagnostics.get("time_order") == 2
        return self.method(scheme="bdf2") if second_order else self.method()

    def _last_step(self, report: Report) -> Step:
        stops = self.nodal.pulses.stops
        begin = max([(step_count(self.dt, self.t_end) - 1) * self.dt, *stops.get(self.t_end, [])])
        length = self.t_end - begin
        if begin == 0:
            return Step(self.t_end, self.first_state, length)
        is_smooth = self.t_end not in stops and begin not in stops
        if is_smooth and report.diagnostics.get("time_order") == 2:
            length = bdf2_length(length, self.dt)
        return Step(self.t_end, owned_values(report.fields.get("step_start", report.u)), length)

    def _check_data(self) -> None:
        nodal, times = self.nodal, self._times
        nodal.constraints()
        changing = {name: getattr(self.terms, name) for name in self.terms.changing()}
        grid = TimeGrid(self.dt, self.t_end)
        if changing and len(grid) <= MOST_SCANNED_STEPS:
            places = {"g": nodal.fixed, "lower": ~nodal.fixed, "upper": ~nodal.fixed}
            nodal.pulses = find_pulses(changing, nodal.space, list(grid), places, ["g"])
        longest_step = math.inf if math.isinf(self.t_end) else min(self.dt, self.t_end)
        operator_changes = {"diffusion", "drift", "reaction", "robin"} & set(changing)
        for time in times:
            nodal.check(time)
            if operator_changes or time == times[0]:
                require_well_posed(nodal, time, longest_step)
