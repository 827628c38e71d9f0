"""The lifted scheme: find a continuous u of degree k, equal to g where that is given, with

    ∫ γ F(x, u, ∇u, H(u)) v = 0    for all v that vanish there,

where H is the lifted Hessian of forms.py. With A = ∂F/∂D²u, the factor γ = tr A/|A|² of each cell
brings γA nearest to the identity, as in Cordes's theory. So the Poisson matrix K preconditions
every Newton step, and measures the equations r in the norm √(r·K⁻¹r). γ has the sign of A, which
makes F and −F alike. For a best of linear operators, Newton's method is Howard's.

With bounds, a node's equation becomes u = bound where u − r/Kᵢᵢ would pass one.

In two rings of cells around a re-entrant corner F sees only the trace of H. Its other parts are
huge there and far from the truth, and would lead to a false solution. These rings are fnpde's own.
"""

import math
from dataclasses import dataclass, replace

from petsc4py import PETSc

import numpy as np

from fnpde.core.run import Run
from fnpde.equations.elliptic import thresholds
from fnpde.equations.elliptic.lifted.forms import LiftedForms
from fnpde.equations.elliptic.problems.base import EllipticProblem
from fnpde.equations.elliptic.problems.jets import (
    Jet,
    Linearisation,
    PointwiseOperator,
    squared_size,
    trace,
)
from fnpde.equations.elliptic.working_mesh.corners import reentrant_cells
from fnpde.equations.elliptic.working_mesh.grading import WorkingMesh
from fnpde.meshes.cells.geometry import domain_size
from fnpde.meshes.functions.cellwise import in_cells, with_neighbours
from fnpde.meshes.functions.spaces import dof_count
from fnpde.numerics.bounds.nested import contact_rows
from fnpde.numerics.matrices import with_eigenvalues
from fnpde.numerics.solvers.linear import LinearSolver, cholesky_options
from fnpde.numerics.solvers.system import DiscreteSystem
from fnpde.numerics.solvers.two_level import TWO_LEVELS, add_linear_level, suits_two_levels
from fnpde.support.arrays import Floats, Mask
from fnpde.support.parallel import global_any, global_max, global_sum

# γ follows u for the first steps, and then only through large changes: it jumps where F has kinks,
# and Newton's method would cycle.
_FREE_STEPS = 4
_GUARDED_STEPS = 25
# Poisson's equation only gives first guesses.
_START_RTOL = 1e-4


@dataclass(frozen=True)
class State:
    """The equation at one iterate.

    Attributes:
        sign: 1 if F mostly increases with D²u, or else −1.
        gamma: The γ that would suit this iterate. For A ≡ 0 it is NaN.
    """

    jet: Jet
    F: Linearisation
    sign: int
    gamma: Floats


class LiftedSystem(DiscreteSystem):
    """The scheme on one mesh. The unknowns are u less ``offset``. Everything here is collective.

    Attributes:
        gamma: The γ in force, which only ``rescale`` changes.
        keeps_gamma: γ is part of the equations, so it stays once a gradient has been taken.
        at_corners: The cells in the two rings around a re-entrant corner or edge.
        least_size: A ‖∇u‖ below this is lost in the rounding of the offset, or of g.
        branch: If ±1, the Jacobian treats A as definite of that sign where it is not, which draws
            the iterate towards the functions at which F is elliptic.
    """

    has_contact_rows = True

    def __init__(
        self, problem: EllipticProblem, working: WorkingMesh, degree: int, run: Run
    ) -> None:
        mesh, dim = working.mesh, working.mesh.topology.dim
        self.mesh, self.comm, self.size = mesh, mesh.comm, domain_size(mesh)
        self.forms = forms = LiftedForms(problem, mesh, degree, run)
        self.parts = problem.parts(mesh)
        # Without g on the whole boundary the Poisson matrix may be singular.
        self._shift = 0.0 if self.parts.is_all_given else 1 / self.size**2
        if self._shift:
            forms.weigh(1, self._shift)
        self.space = forms.space
        self.at_corners = np.zeros(len(forms.weights), dtype=bool)
        if working.has_corners:
            self.at_corners = with_neighbours(mesh, reentrant_cells(mesh, self.parts))
        # An edge in 3D cannot be refined enough to make the rings harmless.
        self._rings = self.at_corners & (dim == 2)
        is_direct = dof_count(self.space) <= thresholds.MOST_FOR_POISSON[dim]
        factors = {}
        if suits_two_levels(self.space):
            is_direct, factors = False, TWO_LEVELS
        elif is_direct and dim == 2:
            factors = cholesky_options(forms.stiffness, reused=True)
        self.linear = LinearSolver(
            run,
            forms.jacobian,
            spd=True,
            direct=is_direct,
            # Unlike GMRES, its flexible form needs no further substitution at its end.
            options={"ksp_type": "fgmres"} | factors,
            approximation=forms.stiffness,
        )
        add_linear_level(self.linear, self.space, run)
        self.gamma: Floats = np.ones(len(forms.weights))
        self.keeps_gamma = False
        self.branch = 0
        self._last: tuple[Floats, State] | None = None
        self.update(problem)

    def update(self, problem: EllipticProblem) -> None:
        self.offset, self.constraints = problem.offset, problem.constraints(self.space)
        self.forms.update(problem)
        least = 1e-5 * abs(self.offset) + problem.g_noise
        self.least_size = least * self.size ** (self.forms.dim / 2 - 1)
        self.operator = problem.operator(self.mesh, self.forms.points)

    @property
    def operator(self) -> PointwiseOperator:
        """F at the quadrature points. A continuation, or a time step, may put another here."""
        return self._operator

    @operator.setter
    def operator(self, operator: PointwiseOperator) -> None:
        self._operator, self._last = operator, None

    def residual(self, u: Floats) -> Floats:
        return self._rows(u)[1]

    def contact(self, u: Floats) -> Mask:
        """Flag the nodes whose equation is u = bound."""
        if self.constraints.bounds is None:
            return np.zeros(len(u), dtype=bool)
        return self._rows(u)[0] & ~self.constraints.fixed

    def defect(self, u: Floats) -> Floats:
        """Return γF at the points, less what a bound can carry in the cells that touch it."""
        defect = self.gamma[:, None] * self.state(u).F.value
        if self.constraints.bounds is None:
            return defect
        in_contact, (lower, upper) = self.contact(u), self.constraints.bounds
        is_low = u - lower <= upper - u
        on_lower, on_upper = (
            in_cells(self.space, in_contact & each).any(axis=1) for each in (is_low, ~is_low)
        )
        defect[on_lower] = np.maximum(defect[on_lower], 0)
        defect[on_upper] = np.minimum(defect[on_upper], 0)
        return defect

    def linearise(self, u: Floats) -> None:
        F = self.state(u).F
        if self.branch:
            by_hessian = self.branch * with_eigenvalues(self.branch * F.by_hessian, np.abs)
            F = replace(F, by_hessian=by_hessian)
        if self._rings.any():
            F = replace(F, by_hessian=self._isotropic_in_rings(F.by_hessian.copy()))
        self.forms.linearise(F, self.gamma, self.contact(u))

    def relative_size(self, u: Floats, residual: Floats) -> float:
        state = self.state(u)
        with np.errstate(all="ignore"):
            square = global_sum(self.comm, residual @ self.linear.precondition(residual))
            # Where F levels off, an old γ would make a u that runs away look like a solution.
            lag = max(global_max(self.comm, np.abs(state.gamma / self.gamma)) / 2, 1)
        size = lag * math.sqrt(abs(square))
        if not math.isfinite(size):
            return math.inf
        # Between walls u may be constant, at a level that the offset does not take away.
        level = 1e-2 * math.sqrt(self._shift) * self.norm(state.jet.u) if self._shift else 0
        return size / (size + self.norm(state.jet.gradient) + self.least_size + level or 1)

    def rescale(self, u: Floats, steps: int) -> bool:
        if steps >= _GUARDED_STEPS or self.keeps_gamma:
            return False
        gamma = self.state(u).gamma
        with np.errstate(all="ignore"):
            change = global_max(self.comm, np.abs(np.log2(gamma / self.gamma)))
        if change < (1e-12 if steps < _FREE_STEPS else 1):
            return False
        self.gamma = gamma
        return True

    def can_factorise(self) -> bool:
        return dof_count(self.space) <= thresholds.MOST_FOR_JACOBIAN[self.forms.dim]

    def assembled_jacobian(self, earlier: PETSc.Mat | None = None) -> PETSc.Mat:
        return self.forms.assembled_jacobian(earlier)

    def state(self, u: Floats) -> State:
        """Return the equation at u. The last answer is kept, and must not be changed."""
        if self._last is None or global_any(self.comm, u != self._last[0]):
            jet = self.forms.jet(u)
            jet.u += self.offset
            self._isotropic_in_rings(jet.hessian)
            with np.errstate(all="ignore"):
                F = self._operator(jet)
                self._last = u.copy(), State(jet, F, *self._sign_and_gamma(F.by_hessian))
        return self._last[1]

    def solve_poisson(
        self, u: Floats, laplacian: Floats | float = 0, *, with_flux: bool = False
    ) -> Floats:
        """Return the function with the fixed values of u and this Laplacian at the points.

        If there are walls, a small reaction sets its level, and their flux is 0 unless asked for.
        """
        forms, jet = self.forms, self.forms.jet(u, with_flux=with_flux)
        poisson = Linearisation(u, np.eye(forms.dim), by_u=-self._shift)
        forms.linearise(poisson, np.ones(len(forms.weights)))
        load = forms.equations(trace(jet.hessian) - self._shift * jet.u - laplacian)
        return u - np.where(forms.fixed, 0, self.linear.solve(load, rtol=_START_RTOL))

    def norm(self, values: Floats) -> float:
        """Return the L2 norm of values of any shape at the quadrature points."""
        flat = values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
        with np.errstate(all="ignore"):
            square = np.einsum("cq,cqk,cqk->", self.forms.weights, flat, flat)
        return math.sqrt(global_sum(self.comm, square))

    def _rows(self, u: Floats) -> tuple[Mask, Floats]:
        diagonal, bounds = self.forms.diagonal, self.constraints.bounds
        with np.errstate(all="ignore"):
            residual = self.forms.equations(self.gamma[:, None] * self.state(u).F.value)
            in_contact, gaps = contact_rows(u, residual / diagonal, bounds)
        return in_contact, np.where(in_contact, diagonal * gaps, residual)

    def _sign_and_gamma(self, by_hessian: Floats) -> tuple[int, Floats]:
        """Where F is not elliptic, 1/|A| stands in for γ."""
        weights, traces = self.forms.weights, trace(by_hessian)
        sign = 1 if global_sum(self.comm, weights * np.nan_to_num(np.sign(traces))) >= 0 else -1
        shares = weights / weights.sum(axis=1, keepdims=True)
        mean_trace = sign * (shares * traces).sum(axis=1)
        square = (shares * squared_size(by_hessian)).sum(axis=1)
        square[self._rings] = mean_trace[self._rings] ** 2 / self.forms.dim
        square = np.maximum(square, 1e-24 * global_max(self.comm, square))
        return sign, sign * np.maximum(mean_trace, np.sqrt(square)) / square

    def _isotropic_in_rings(self, matrices: Floats) -> Floats:
        dim = self.forms.dim
        matrices[self._rings] = trace(matrices[self._rings])[..., None, None] * np.eye(dim) / dim
        return matrices
