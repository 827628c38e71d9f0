"""An iterate of the lifted scheme on one mesh and at one degree, and how well it fits."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from dolfinx import fem

from fnpde.core.run import Run, Stalled
from fnpde.data.data import Data
from fnpde.data.finite_element import FiniteElementData
from fnpde.equations.elliptic.lifted.system import LiftedSystem, State
from fnpde.equations.elliptic.problems.base import ControlProblem, EllipticProblem
from fnpde.equations.elliptic.problems.jets import Jet, trace
from fnpde.equations.elliptic.working_mesh.grading import WorkingMesh
from fnpde.equations.elliptic.working_mesh.roughness import rough_boundary
from fnpde.meshes.cells.geometry import cell_corners, longest_edges
from fnpde.meshes.functions.spaces import dof_count, function_from, lagrange_space
from fnpde.numerics.adjoint import adjoint_of
from fnpde.numerics.bounds.nested import solve_holding
from fnpde.numerics.solvers.newton import Newton
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_any, global_max, global_sum

TOL = 1e-9
_STEP_LIMIT = 50
_PATIENCE = 12
# F has kinks, so a Newton step seldom gains more digits than this, however exactly it is solved.
_TIGHTEST_RTOL = 1e-3


class Stage:
    """A system with its Newton iteration and PETSc objects. Everything here is collective.

    Attributes:
        u: The iterate less the problem's offset.
        is_solved: The iterate solves the equations, for these data or for earlier ones.
        is_singular: The cells at a corner or a jump of g, where no mesh makes the misfit small.
    """

    system_class = LiftedSystem

    def __init__(
        self, problem: EllipticProblem, working: WorkingMesh, degree: int, run: Run
    ) -> None:
        self.degree, self._run = degree, run
        self._cleanup = contextlib.ExitStack()
        try:
            with run.cleaned_up_by(self._cleanup):
                self.system = self.system_class(problem, working, degree, run)
        except BaseException:
            self.close()
            raise
        self._newton = Newton(self.system, run)
        self.u = np.zeros(len(self.system.constraints.fixed))
        self.is_solved = False
        self._note(problem, working)

    def update(self, problem: EllipticProblem, working: WorkingMesh) -> None:
        """Take other data on the same mesh."""
        self.u += self.system.offset - problem.offset
        self.system.update(problem)
        self._note(problem, working)

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._cleanup.close()

    @property
    def state(self) -> State:
        """The equation at the iterate."""
        return self.system.state(self.u)

    def start(self, guess: Data | None) -> None:
        """Take a first guess, or 0, and add the harmonic function that makes it meet g.

        In a further solve, this stage's own last result stands in for the guess.
        """
        system, comm = self.system, self.system.comm
        is_blank = False
        if not (self._run.resumes and self.is_solved):
            system.branch, is_blank = 0, guess is None
            self.u[:] = 0 if guess is None else guess.at_nodes(system.space) - system.offset
        self.is_solved = False
        gap = np.where(system.constraints.fixed, system.constraints.values - self.u, 0)
        with_flux = is_blank and system.parts.has_walls
        if with_flux or global_max(comm, np.abs(gap)) > 1e-13 * global_max(comm, np.abs(self.u)):
            gap = system.solve_poisson(gap, with_flux=with_flux)
        self.u += gap

    def start_from_poisson(self) -> None:
        """Solve the equation as if D²u were a multiple of the identity, as a first iteration."""
        system, fixed = self.system, self.system.constraints.fixed
        self._run.require_budget()
        shape, dim = system.forms.weights.shape, system.forms.dim
        zeros = (np.zeros(shape + (dim,) * rank) for rank in range(3))
        flat = system.operator(Jet(*zeros))
        laplacian = -dim * flat.value / trace(flat.by_hessian)
        g = np.where(fixed, system.constraints.values, 0)
        self.u[:] = system.solve_poisson(g, laplacian, with_flux=True)
        system.rescale(self.u, 0)
        size = system.relative_size(self.u, system.residual(self.u))
        self._run.record({"residual": size, "gmres_iterations": 0})

    def solve(self, tol: float | None = None, limit: int | None = None) -> None:
        """Take Newton steps, to the user's tolerance or to the one given if that is looser."""
        run, system, self.is_solved = self._run, self.system, False
        tol, spare = max(tol or 0, run.tol or TOL), 0
        if system.constraints.bounds is not None:
            # The edge of the contact set may move by only one node a step.
            spare = round(dof_count(system.space) ** (1 / system.forms.dim))

        def iterate() -> None:
            self._newton.solve(
                self.u,
                tol=tol,
                limit=limit or run.max_iterations or _STEP_LIMIT + spare,
                patience=_PATIENCE + spare // 4,
                watch=partial(self._after_step, tol),
            )

        with run.cleaned_up_by(self._cleanup):
            if system.constraints.bounds is None:
                iterate()
            else:
                self._solve_within_bounds(iterate, *system.constraints.bounds)
        self.is_solved = True

    def adjoint(self, load: Floats) -> Floats:
        """Return the solution of the adjoint equations, and keep the equations as they are."""
        self.system.keeps_gamma = True
        with self._run.cleaned_up_by(self._cleanup):
            return adjoint_of(
                self._newton, self.u, load, self._run, rtol=10 * (self._run.tol or TOL)
            )

    def function(self) -> fem.Function:
        """Return the iterate."""
        return function_from(self.system.space, self.u + self.system.offset, "u")

    def as_guess(self) -> Data:
        """Return the iterate as a datum."""
        return FiniteElementData("u", self.function(), self.system.mesh)

    def choices(self) -> fem.Function:
        """Return the choice that F makes at most of each cell's points."""
        choice = np.asarray(self.state.F.choice)
        votes = (choice[:, :, None] == choice[:, None, :]).sum(axis=2)
        commonest = choice[np.arange(len(choice)), votes.argmax(axis=1)]
        return function_from(lagrange_space(self.system.mesh, 0), commonest, "control")

    def residual(self) -> float:
        """Return ‖γF‖ relative to ‖H‖ + ‖∇u‖/size. It falls with h if u is in H²."""
        system, state = self.system, self.state
        curvature = system.norm(state.jet.hessian) + self._gradient_size() / system.size
        return system.norm(system.defect(self.u)) / (curvature or 1)

    def indicators(self) -> Floats:
        """Return ‖hγF‖² on each cell, h the nodes' spacing, which measures the error of ∇u."""
        system = self.system
        spacings = longest_edges(cell_corners(system.mesh)) / self.degree
        spacings[self.is_singular] = 0
        return spacings**2 * (system.forms.weights * system.defect(self.u) ** 2).sum(axis=1)

    def misfit(self) -> float:
        """Return ‖hγF‖/‖∇u‖, without the singular cells."""
        error = math.sqrt(global_sum(self.system.comm, self.indicators()))
        return error / (self._gradient_size() or 1)

    def sensitivity(self) -> float:
        """Return how many times F magnifies an error: ‖∇w‖/‖∇u‖, where J w = u ∂F/∂u.

        J is the Jacobian. This is 1 if F falls with u, and has no bound towards a resonance.
        """
        system, state = self.system, self.state
        growth = system.gamma[:, None] * state.F.by_u
        if not global_any(system.comm, growth > 0):
            return 1
        load = system.forms.equations(growth * (state.jet.u - system.offset))
        load[system.contact(self.u)] = 0
        try:
            response = self._newton.linearised(self.u).solve(load, rtol=1e-2, count=False)
        except Stalled:
            return math.inf
        size = system.norm(system.forms.jet(response).gradient)
        return max(size / (self._gradient_size() or 1), 1)

    def _solve_within_bounds(
        self, iterate: Callable[[], None], lower: Floats, upper: Floats
    ) -> None:
        """Revise both contact sets at each step, and hold the opposing one only if that cycles.

        A node that is held against its force is a point load, which this scheme takes badly.
        """
        u, start = self.u, self.u.copy()
        try:
            iterate()
        except Stalled:
            u[:] = start
            solve_holding(self.system, u, iterate, side=self._sense)
        nearest = np.where(u - lower <= upper - u, lower, upper)
        u[:] = np.where(self.system.contact(u), nearest, np.clip(u, lower, upper))

    def _after_step(self, tol: float, u: Floats, size: float) -> dict[str, float]:
        linear, needed = self._newton.linear, 0.1 * tol / max(size, tol)
        linear.set_rtol(max(linear.ksp.getTolerances()[0], needed, _TIGHTEST_RTOL))
        return {"gmres_iterations": linear.ksp.getIterationNumber()}

    def _gradient_size(self) -> float:
        system, jet = self.system, self.state.jet
        level = 0 if system.parts.is_all_given else 1e-6 * system.norm(jet.u) / system.size
        return system.norm(jet.gradient) + system.least_size + level

    def _note(self, problem: EllipticProblem, working: WorkingMesh) -> None:
        self._sense = problem.sign if isinstance(problem, ControlProblem) else 1
        self.working = working
        self.is_singular = self.system.at_corners
        if working.is_rough:
            self.is_singular = self.is_singular | rough_boundary(problem, working.mesh)


class Stages:
    """The stages of a solver, kept for as long as each solve uses them."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._used: list[Stage] = []
        self._idle: list[Stage] = []
        run.cleanup.callback(self._close_all)

    @contextlib.contextmanager
    def one_solve(self) -> Iterator[None]:
        """Offer the last solve's stages to the block, and close those that it does not take."""
        self._idle, self._used = self._used, []
        try:
            yield
        finally:
            while self._idle:
                self._idle.pop().close()

    def get(self, problem: EllipticProblem, working: WorkingMesh, degree: int) -> Stage:
        """Return a stage with the problem's data. Collective."""
        for stage in self._used:
            if stage.working is working and stage.degree == degree:
                return stage
        for stage in self._idle:
            fits = stage.working.mesh is working.mesh and stage.degree == degree
            if fits and problem.parts(working.mesh).same_as(stage.system.parts, working.mesh):
                stage.update(problem, working)
                self._idle.remove(stage)
                break
        else:
            stage = Stage(problem, working, degree, self._run)
        self._used.append(stage)
        return stage

    def _close_all(self) -> None:
        while self._used:
            self._used.pop().close()
