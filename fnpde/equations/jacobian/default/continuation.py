"""The default method: L-BFGS on the least-squares energy, while the regulariser is lowered.

The constant operator K + ε K M⁻¹ K is a good preconditioner while ε is large, which is when the
smooth changes that keep det ∇u are settled. If it proves slow in the last stage, the Gauss–Newton
matrix takes over, where its factors fit in memory. Least squares does not forbid inverted cells,
so where its map fails the verdict, the barrier method goes on.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fnpde.core.method import Method
from fnpde.core.run import NotConverged, Run, Stalled
from fnpde.equations.jacobian.barrier.method import Barrier, BarrierSolver
from fnpde.equations.jacobian.default.gauss_newton import GaussNewton
from fnpde.equations.jacobian.diagnostics import with_caveats
from fnpde.equations.jacobian.least_squares import LeastSquaresSolver
from fnpde.equations.jacobian.matrices import determinant
from fnpde.equations.jacobian.nearest_matrix.projection import project
from fnpde.equations.jacobian.problem import PrescribedJacobian
from fnpde.equations.jacobian.verdict import ADVICE, fault_of
from fnpde.meshes.spaces import dof_count
from fnpde.numerics.p1 import P1
from fnpde.numerics.quasi_newton import minimise
from fnpde.support.arrays import Floats
from fnpde.support.errors import InputError, positive_number
from fnpde.support.parallel import global_min, global_sum

# ε starts near this share of the domain's area, and ends at this share of each vertex's area: on
# a uniform mesh, a tenth of the longest edge squared. Less lets cells flip where f is small.
_FIRST_EPSILON, _LAST_EPSILON, _EPSILON_RATIO = 0.003, 0.2, 10
_STAGE_TOLERANCE, _STAGE_LIMIT = 0.1, 30
_TOLERANCE, _LIMIT = 1e-2, 500
# About as many steps with the constant operator as cost one Gauss–Newton factorisation.
_STEPS_PER_FACTORISATION = 20
_REFRESH_EVERY = 15
_GAUSS_NEWTON_VERTICES = {2: 100_000, 3: 5_000}
# The barrier method factorises its matrix every few steps.
_BARRIER_VERTICES = {2: math.inf, 3: 30_000}
# Below this share of the energy, the regulariser is not what keeps det ∇u from f.
_HARMLESS_BENDING = 0.01
# The energy of a misfit that is round-off, as a share of ∫|∇u|².
_ENERGY_FLOOR = 1e-12


@dataclass(frozen=True, kw_only=True)
class Continuation(Method[PrescribedJacobian]):
    """Preconditioned L-BFGS on the least-squares energy, with continuation in ε.

    Attributes:
        epsilon: The last weight ε > 0 of the regulariser, an area. None follows the cells' sizes.
        preconditioner: That of the last stage. "auto" starts with "constant", which needs far less
            memory, and turns to "gauss-newton" after 20 steps unless the mesh is large.
    """

    name = "default"
    dimensions = (2, 3)

    epsilon: float | None = None
    preconditioner: Literal["auto", "gauss-newton", "constant"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.epsilon is not None:
            positive_number("epsilon", self.epsilon)

    def start(self, problem: PrescribedJacobian, run: Run) -> "_Stages":
        """Set up the stages."""
        return _Stages(self, P1(problem.mesh, run), problem)


class _Stages(LeastSquaresSolver):
    def __init__(self, method: Continuation, p1: P1, problem: PrescribedJacobian) -> None:
        super().__init__(p1, problem.target)
        self._method, self._problem = method, problem
        # What the last call of _energy found.
        self._p: Floats = np.empty(0)
        self._misfit: Floats = np.empty(0)
        self._distance = self._bending = self._floor = 0.0

    def converge(self) -> str:
        p1, message, stall = self.p1, "the energy is at a minimum", None
        try:
            self._minimise()
        except Stalled as failure:
            stall = failure
        if (fault := self._fault(strict=False)) and (barrier := self._barrier()):
            self._go_on_with(barrier, fault)
            if left := self._fault(strict=True):
                raise NotConverged(f"even by the barrier method, {left}. {ADVICE}")
            message += f"; the barrier method took over, since by least squares {fault}"
        elif stall:
            raise stall
        return with_caveats(message, p1, self.target, self.u)

    def _fault(self, *, strict: bool) -> str | None:
        det = determinant(self.p1.gradient(self.u))
        return fault_of(self.p1.mesh, self._problem.f, self.target, det, strict=strict)

    def _barrier(self) -> BarrierSolver | None:
        """Set up the barrier method, if it applies."""
        p1, f = self.p1, self.target.f
        if self.target.inequality:
            # A solution of the equation, with the spare area shared out evenly, will do.
            f, det = np.maximum(f, 0), determinant(p1.gradient(self.u))
            if (spare := global_sum(p1.comm, p1.cell_volumes @ (det - f))) > 0:
                f = f + spare / p1.volume
        if global_min(p1.comm, f) <= 0 or dof_count(p1.space) > _BARRIER_VERTICES[p1.dim]:
            return None
        target = replace(self.target, f=f, inequality=False)
        return BarrierSolver(Barrier(), p1, target, is_identity=self._problem.g is None)

    def _go_on_with(self, barrier: BarrierSolver, fault: str) -> None:
        try:
            barrier.set_first_iterate()
        except InputError as refusal:
            raise NotConverged(f"{fault}, and {refusal}") from None
        try:
            barrier.descend()
        finally:
            self.u = barrier.u

    def _minimise(self) -> None:
        self.u = self.first_guess()
        self._floor = _ENERGY_FLOOR * self.typical_stretch() ** 2 * self.p1.volume
        epsilon = self._lower_epsilon()
        tol, limit = self.run.tol or _TOLERANCE, self.run.max_iterations or _LIMIT
        choice = self._method.preconditioner
        if choice == "gauss-newton":
            self._descend_with_gauss_newton(epsilon, tol, limit)
        elif choice == "constant" or not self._gauss_newton_fits():
            self._descend_with_constant_operator(tol, limit)
        else:
            try:
                self._descend_with_constant_operator(tol, _STEPS_PER_FACTORISATION)
            except Stalled:
                self._descend_with_gauss_newton(epsilon, tol, limit)

    def _lower_epsilon(self) -> float | Floats:
        """Go through the stages before the last, then set and return the last stage's ε."""
        p1, run, chosen = self.p1, self.run, self._method.epsilon
        power = 2 / p1.dim
        last = chosen or _LAST_EPSILON * p1.lumped_mass**power
        typical = chosen or _LAST_EPSILON * (p1.volume / dof_count(p1.space)) ** power
        span = math.log(_FIRST_EPSILON * p1.volume**power / typical, _EPSILON_RATIO)
        epsilon = last
        stages = max(round(span), 1)
        for remaining in range(stages, 0, -1):
            epsilon = np.maximum(typical * _EPSILON_RATIO**remaining, last)
            self.biharmonic.set_weight(epsilon)
            if run.initial is None and remaining == stages:
                self._take_isotropic_step()
            if run.initial is not None and run.iterations == 0 and self._is_too_sharp_for_stage():
                continue
            with contextlib.suppress(Stalled):
                self._descend_with_constant_operator(_STAGE_TOLERANCE, _STAGE_LIMIT)
        # A smaller ε would then only let the mesh's pattern pull u away from the smooth solution.
        if chosen is None and self._bending < _HARMLESS_BENDING * self._distance**2 / 2:
            return epsilon
        self.biharmonic.set_weight(last)
        return last

    def _take_isotropic_step(self) -> None:
        """Sweep once, shrinking cells alike in all directions.

        The matrix nearest to the identity with a small determinant is flat in an arbitrary
        direction, which would break the symmetry of the data.
        """
        p1, f = self.p1, self.target.f
        gradient = p1.gradient(self.u)
        p, det = project(gradient, f, inequality=self.target.inequality), determinant(gradient)
        if not self.target.inequality:
            shrinking = (f * det >= 0) & (np.abs(f) < np.abs(det))
            factors = (f[shrinking] / det[shrinking]) ** (1 / p1.dim)
            p[shrinking] = gradient[shrinking] * factors[:, None, None]
        self.u += self.biharmonic.solve(p1.gradient_load(p - gradient))

    def _is_too_sharp_for_stage(self) -> bool:
        """Tell whether this stage's ε would undo the user's first guess."""
        self._energy(self.u)
        return self._bending > self._distance**2 / 2

    def _gauss_newton_fits(self) -> bool:
        # Multigrid does not solve with that matrix, so a user who asks for it keeps the other.
        factorises = self.biharmonic.poisson.linear.ksp.getType() == "preonly"
        return factorises and dof_count(self.p1.space) <= _GAUSS_NEWTON_VERTICES[self.p1.dim]

    def _descend_with_gauss_newton(self, epsilon: float | Floats, tol: float, limit: int) -> None:
        matrix = GaussNewton(self.p1, epsilon)

        def refresh(_: Floats) -> None:
            active = self._misfit.any(axis=(1, 2)) if self.target.inequality else True
            matrix.refresh(self._p, active)

        self._descend(
            precondition=matrix.solve,
            refresh=refresh,
            refresh_every=_REFRESH_EVERY,
            memory=_REFRESH_EVERY,
            tol=tol,
            limit=limit,
        )

    def _descend_with_constant_operator(self, tol: float, limit: int) -> None:
        self._descend(precondition=self.biharmonic.solve, scaled=True, tol=tol, limit=limit)

    def _descend(self, **settings: Any) -> None:
        minimise(self.run, self.u, energy=self._energy, measure=self._measure, **settings)

    def _energy(self, u: Floats) -> tuple[float, Floats]:
        p1, target = self.p1, self.target
        self._misfit = p1.gradient(u)
        self._p = project(self._misfit, target.f, inequality=target.inequality)
        self._misfit -= self._p
        self._distance = p1.cell_norm(self._misfit)
        self._bending, load = self.biharmonic.bending(u)
        load += p1.gradient_load(self._misfit)
        load[p1.on_boundary] = 0
        return self._distance**2 / 2 + self._bending, load

    def _measure(self, u: Floats, load: Floats, step: Floats) -> dict[str, float]:
        """The residual, squared, is the share of the energy that a full step expects to remove."""
        gain = abs(global_sum(self.p1.comm, np.vdot(load, step)))
        whole = self._distance**2 + 2 * self._bending + self._floor
        return {"residual": math.sqrt(gain / whole), "misfit": self._distance}
