"""The discrete obstacle problem: a linear P1 equation between two bounds.

The residual is the force that the bounds must supply,

    R(u) = K u + (m c + r) u + M (u − start)/length − load,

which is zero between them, at least zero on the lower one and at most zero on the upper one. K is
the matrix of the diffusion and the drift, m the lumped mass, c the reaction and r = ∫robin φᵢ. The
load is ∫f φᵢ + ∫flux φᵢ. M is m, and the streamline scheme adds its terms to K, M and the load.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Literal

from petsc4py import PETSc

import numpy as np

from fnpde.core.run import Run
from fnpde.equations.obstacle import thresholds
from fnpde.equations.obstacle.maximum_principle import UNLIMITED, Range, range_of_solution
from fnpde.equations.obstacle.nodal_data import NodalData
from fnpde.equations.obstacle.operator.drift_diffusion import DriftDiffusion
from fnpde.equations.obstacle.operator.solvers import Kind, kind_for, solver_of
from fnpde.equations.obstacle.operator.streamlines import Streamlines
from fnpde.numerics.fem.assembly import diagonal_of, fix_rows, set_diagonal
from fnpde.numerics.fem.p1 import P1
from fnpde.numerics.solvers.line_search import backtrack
from fnpde.numerics.solvers.linear import LinearSolver, apply
from fnpde.numerics.solvers.system import Constraints
from fnpde.numerics.time.system import EvolvingSystem, Step
from fnpde.support.arrays import Floats, Mask
from fnpde.support.parallel import global_any, global_max, global_min, global_sum

type DriftScheme = Literal["streamline", "fitted"]

# A vertex this near a bound, relative to the size of u, touches it.
_TOUCH = 1e-12
# A constant added to u changes nothing but the round-off, so it weighs little in u's size.
_OFFSET_WEIGHT = 0.05
# A solution that decays to zero is not followed into underflow.
_NEGLIGIBLE = 1e-30
_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class ObstacleSystem(EvolvingSystem):
    """The equations of a step, or without one the steady ones, divided by ``operator.unit``.

    Attributes:
        absorption: m (c + 1/length) + r, the part of the matrix that is lumped.
        load: The load, with M start/length.
        bounds: Those of ``constraints``. Both equal g at the fixed vertices.
        range: The maximum principle's range for this step, if the scheme can pass it. A result is
            cut off there afterwards. As a bound, it would add to what the drift carries downstream.
    """

    is_linear = True

    def __init__(
        self, nodal: NodalData, run: Run, scheme: DriftScheme, step: Step | None = None
    ) -> None:
        self.p1 = P1(nodal.mesh, run)
        self.space = self.p1.space
        self.comm = self.p1.comm
        self.scheme = scheme
        self.operator = DriftDiffusion(self.p1)
        self._assembled: object = None
        self._in_jacobian: object = None
        self._solvers: dict[Kind, LinearSolver] = {}
        self.update(nodal, step)

    def fits(self, nodal: NodalData) -> bool:
        """Tell whether ``update`` can take these data and keep its matrices and solvers."""
        if nodal.has_drift != self.nodal.has_drift:
            return False
        return not global_any(self.comm, not np.array_equal(nodal.given, self.nodal.given))

    def update(self, problem: NodalData, step: Step | None = None) -> None:
        self.nodal = problem
        self.range, self._reached = UNLIMITED, Range(math.inf, -math.inf)
        self._passed = [np.zeros(len(problem.fixed), dtype=bool)] * 2
        self.pose(step or Step(0, np.zeros(len(problem.fixed)), math.inf))

    def pose(self, step: Step) -> None:
        self.step = step
        nodal, time, mass = self.nodal, step.end, self.p1.lumped_mass
        self._assemble(time)
        unit, streamlines = self.operator.unit, self.operator.streamlines
        self._rate = 1 / (step.length * unit)
        self.absorption = (mass * nodal.reaction(time) + nodal.robin(time)) / unit
        self.absorption += self._rate * mass
        source = (mass * nodal.load(time) + nodal.flux(time)) / unit
        self.load = source + self.mass(step.start) / step.length
        lower, upper = nodal.constraints(time)
        if streamlines is not None:
            self.load += streamlines.load(nodal.cell_load(time)) / unit
            lower, upper = self._needed_bounds(lower, upper)
        self.load[nodal.fixed] = 0
        self.constraints = Constraints(nodal.fixed, lower, (lower, upper))
        self.row_sizes = self.operator.row_sizes + np.abs(self.absorption)
        self.row_sizes[nodal.fixed] = 1
        self.is_well_conditioned = self._condition_is_mild()
        self.kind = kind_for(self.operator, is_well_conditioned=self.is_well_conditioned)

    def complete_step(self, u: Floats) -> None:
        """Note the step's range for the next: a peak may lie that high between the vertices."""
        self._reached = self.range
        self._passed = [self._passed[1], u != np.clip(u, *self.range)]

    def mass(self, v: Floats) -> Floats:
        product = self.p1.lumped_mass * v
        if self.operator.upwind_mass is not None:
            product += apply(self.operator.upwind_mass, v)
        return np.where(self.nodal.fixed, 0, product / self.operator.unit)

    def residual(self, u: Floats) -> Floats:
        force = self._unlumped(u) + self.absorption * u - self.load
        force[self.nodal.fixed] = 0
        return force

    def linearise(self, u: Floats, penalty: Floats | float = 0.0) -> None:
        """Fill in the Jacobian, with a penalty added to its diagonal."""
        operator, matrix = self.operator, self._jacobian
        upwind_rate = 0.0 if operator.upwind_mass is None else self._rate
        if self._in_jacobian != (self._assembled, upwind_rate):
            self._in_jacobian = self._assembled, upwind_rate
            operator.matrix.copy(matrix, _SAME_PATTERN)
            if upwind_rate:
                matrix.axpy(upwind_rate, operator.upwind_mass, _SAME_PATTERN)
            self._diagonal = diagonal_of(matrix)
            fix_rows(matrix, self.nodal.fixed)
        diagonal = self._diagonal + self.absorption + penalty
        set_diagonal(matrix, np.where(self.nodal.fixed, 1, diagonal))

    @property
    def linear(self) -> LinearSolver:  # type: ignore[override]
        """The solver that suits the step. It is made on first use; the verdict needs none."""
        if self.kind not in self._solvers:
            self._solvers[self.kind] = solver_of(self.operator, self._jacobian, self.kind)
        return self._solvers[self.kind]

    def relative_size(self, u: Floats, residual: Floats) -> float:
        """Return how far a Jacobi step, cut off at the bounds, moves u, over the size of u.

        It vanishes only if the equation, the bounds and complementarity all hold.
        """
        relaxed = self.project(u - residual / self.row_sizes)
        largest = global_max(self.comm, np.abs(u - relaxed))
        return largest / max(self.size_of(relaxed), largest, _NEGLIGIBLE)

    def step_length(self, u: Floats, step: Floats) -> float:
        """Return the first of 1, 1/2, ... at which the projected step lowers the energy, if any.

        Full steps can cycle between two bounds, or where obtuse cells break the maximum principle.
        """
        if not self.operator.is_symmetric:
            return 1.0
        force = self.residual(u)

        def lowers(length: float) -> bool:
            change = self.project(u - length * step) - u
            response = self._unlumped(change) + self.absorption * change
            return global_sum(self.comm, change @ (force + response / 2)) <= 0

        return backtrack(lowers) or 1.0

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        assert self.constraints.bounds is not None
        return self.constraints.bounds

    @property
    def is_poisson(self) -> bool:
        """Whether K is the Laplacian, with u given on the whole boundary."""
        return self.operator.is_laplacian and not self.nodal.has_flux_part

    def project(self, u: Floats) -> Floats:
        """Return the nearest values between the bounds."""
        return np.clip(u, *self.bounds)

    def flattest_guess(self) -> Floats:
        """Return the middle of the boundary values, moved within the bounds."""
        g = self.constraints.values[self.nodal.fixed]
        lowest, highest = global_min(self.comm, g), global_max(self.comm, g)
        middle = (lowest + highest) / 2 if lowest <= highest else 0.0
        return self.project(np.full_like(self.load, middle))

    def size_of(self, u: Floats) -> float:
        """Return the size of u, mostly its range."""
        lowest, highest = global_min(self.comm, u), global_max(self.comm, u)
        return highest - lowest + _OFFSET_WEIGHT * max(highest, -lowest)

    def touching(self, u: Floats, lower: Floats, upper: Floats) -> tuple[Mask, Mask]:
        """Flag the vertices on or beyond each of two bounds."""
        reach = _TOUCH * self.size_of(u)
        return u <= lower + reach, u >= upper - reach

    def imbalance(self, u: Floats, judged: Mask | bool = True) -> float:
        """Return the share of all forces that neither the equation nor a bound accounts for.

        Unlike ``relative_size``, it does not shrink with the mesh size for a smooth wrong u.

        Args:
            judged: The vertices whose equations count.
        """
        force = self.residual(u)
        below, above = self.touching(u, *self.bounds)
        is_carried = np.where(force > 0, below, above)
        forces = np.abs(self._unlumped(u)) + np.abs(self.absorption * u) + np.abs(self.load)
        noise = self.row_sizes * (thresholds.FORCE_NOISE * np.abs(u) + _NEGLIGIBLE)
        total = global_sum(self.comm, forces + noise)
        return global_sum(self.comm, np.abs(force[~is_carried & judged])) / total

    def _unlumped(self, u: Floats) -> Floats:
        product = apply(self.operator.matrix, u)
        if self.operator.upwind_mass is not None and self._rate:
            product += self._rate * apply(self.operator.upwind_mass, u)
        return product

    @cached_property
    def _jacobian(self) -> PETSc.Mat:
        return self.p1.run.destroy_at_exit(self.operator.matrix.copy())

    def _assemble(self, time: float) -> None:
        """Assemble K again, if its data are not those that it was made from."""
        nodal, operator = self.nodal, self.operator
        has_streamlines = nodal.has_drift and self.scheme == "streamline"
        names = ["diffusion", "drift"]
        if has_streamlines:
            names += ["reaction", "robin"]
        source = nodal.as_of(time, names)
        if source == self._assembled:
            return
        self._assembled = source
        if operator.is_laplacian and nodal.laplacian_factor is not None:
            operator.unit = nodal.laplacian_factor
            return
        coefficients = nodal.coefficients(time)
        operator.assemble(coefficients)
        if has_streamlines:
            streamlines = Streamlines(self.p1, coefficients, nodal.given, nodal.natural(time))
            operator.upwind(streamlines, nodal.cell_reaction(time))

    def _needed_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Find the range, and drop the bounds that the exact solution keeps to by itself."""
        start, has_passed = self.step.start, np.logical_or(*self._passed)
        start = np.where(has_passed, np.clip(start, *self._reached), start)
        self.range = range_of_solution(self.nodal, replace(self.step, start=start), self._reached)
        is_free = lower < upper
        return (
            np.where(is_free & (lower <= self.range.lowest), -np.inf, lower),
            np.where(is_free & (upper >= self.range.highest), np.inf, upper),
        )

    def _condition_is_mild(self) -> bool:
        least = global_sum(self.comm, self.absorption)
        if self.is_poisson:
            least += self.p1.volume * self.p1.dim * (math.pi / self.operator.width) ** 2
        largest = global_sum(self.comm, self.operator.row_sizes + np.abs(self.absorption))
        return largest <= thresholds.MILD_CONDITION * least
