"""The lifted scheme for a user's F, with the checks of ellipticity and resonance.

A small residual proves nothing by itself: u_xx − u_yy/2 = f is solved in one step.
"""

import math
from collections.abc import Iterable

import numpy as np
from dolfinx import fem

from fnpde.core.method import Report, Wanted
from fnpde.core.run import NotConverged, Run, Stalled
from fnpde.data.data import Data
from fnpde.data.derivative.sensitivities import Sensitivity
from fnpde.equations.elliptic import thresholds
from fnpde.equations.elliptic.lifted.continuation import bend_first_guess, continue_from_iterate
from fnpde.equations.elliptic.lifted.derivative import sensitivities
from fnpde.equations.elliptic.lifted.extension import extended
from fnpde.equations.elliptic.lifted.stage import Stage, Stages
from fnpde.equations.elliptic.problems.base import EllipticProblem
from fnpde.equations.elliptic.problems.jets import trace
from fnpde.equations.elliptic.working_mesh.grading import Grader, WorkingMesh
from fnpde.equations.elliptic.working_mesh.interpolation import interpolated_onto, keep_in_range
from fnpde.equations.elliptic.working_mesh.roughness import warn_of_unresolved_data
from fnpde.meshes.cells.geometry import centroids
from fnpde.meshes.functions.spaces import owned_values
from fnpde.support.arrays import Floats
from fnpde.support.errors import warn
from fnpde.support.parallel import (
    global_any,
    global_max,
    global_min,
    global_range,
    global_sum,
    largest_place,
)

# A ratio λmin/max|λ| of ∂F/∂D²u down to this may be 0 but for rounding.
_ROUNDING = -1e-8
_CHOICE = "lifted mesh and side"
_BRANCH = (
    "If F is elliptic only for some functions, as det D²u is for convex ones, `initial` picks the "
    "branch: give a first guess at which F is elliptic"
)
_AS_BELLMAN = "If F is a max or min of linear operators, pose it as a Bellman problem"


class OwnEquationSolver:
    """Solves on a working mesh, and gives the result on the user's. Everything is collective."""

    _stage: Stage

    def __init__(self, problem: EllipticProblem, run: Run) -> None:
        self._problem, self._run, self._comm = problem, run, run.comm
        self._grader = run.chosen("lifted grader", lambda: Grader(problem.mesh))
        self._stages = Stages(run)
        self._largest_misfit = thresholds.LARGEST_MISFIT[problem.mesh.topology.dim]

    def update(self, problem: EllipticProblem) -> bool:
        """Take other data, or another F."""
        self._problem = problem
        return True

    def converge(self) -> str:
        """Solve, on finer meshes while the result is in doubt."""
        with self._stages.one_solve():
            self._is_pinned = self._run.is_pinned and _CHOICE in self._run.choices
            if self._is_pinned:
                self._solve_as_before(*self._run.choices[_CHOICE])
            elif not self._grader.try_fitted(self._problem, self._solves_without_doubt):
                self._solve_on(self._grader.graded(self._problem), self._run.initial)
                self._refine_while_in_doubt()
            self._judge_ellipticity()
            if not self._stage.misfit() <= self._largest_misfit:
                place = self._place(self._stage.indicators())
                raise NotConverged(
                    f"the result misses the equation widely near {place}. There may be no "
                    "solution, or a layer that is thinner than the cells: refine there"
                )
            self._rule_out_resonance()
        self._run.choices[_CHOICE] = self._stage.working, self._side
        return "converged"

    def report(self) -> Report:
        """Describe the iterate, in the space that was asked for."""
        u, sign = self._result(), self._stage.state.sign
        diagnostics = {
            "residual": self._stage.residual(),
            "ellipticity": global_min(self._comm, self._ratios()),
            "sign": sign,
        }
        if not self._problem.broken_bound(u, sign):
            keep_in_range(self._problem, u, self._stage.working.mesh, sign)
        working_mesh = self._grader.if_refined(self._stage.working.mesh)
        return Report(u, diagnostics, self._problem.contact_fields(u), working_mesh=working_mesh)

    def sensitivities(self, load: Floats, wanted: Wanted) -> Iterable[Sensitivity]:
        """Return the derivatives of J by these arguments."""
        problem, stage, coarse = self._problem, self._stage, self._grader.coarse
        return sensitivities(
            problem, stage, coarse, self._run, load, wanted, is_extended=self._side != 0
        )

    def _solve_as_before(self, working: WorkingMesh, side: int) -> None:
        """Solve on this mesh, and in the same form: F = 0, or its extension on this side."""
        warn_of_unresolved_data(self._problem, working.mesh)
        self._stage = self._stages.get(self._problem, working, self._run.degree)
        self._stage.start(self._run.initial)
        self._require_a_step()
        self._side = side
        if side:
            self._solve_extension(side)
        elif self._is_elliptic():
            self._solve()
        else:
            self._solve_towards_branch()

    def _result(self) -> fem.Function:
        u = self._stage.function()
        return interpolated_onto(self._problem, u, self._grader.coarse, self._run.degree)

    def _solves_without_doubt(self, working: WorkingMesh) -> bool:
        self._solve_on(working, self._run.initial)
        return not self._is_in_doubt()

    def _is_in_doubt(self) -> bool:
        if not self._stage.misfit() <= self._largest_misfit:
            return True
        return bool(self._problem.broken_bound(self._result(), self._stage.state.sign))

    def _refine_while_in_doubt(self) -> None:
        for _ in range(thresholds.RETRIES):
            if not self._is_in_doubt():
                return
            stage = self._stage
            finer = self._grader.finer(stage.working, stage.indicators())
            if finer is None:
                return
            self._solve_on(finer, stage.as_guess())

    def _rule_out_resonance(self) -> None:
        """If F may have magnified a small misfit into a large error, ask finer meshes to agree."""
        sensitivity, settled = self._stage.sensitivity(), thresholds.SETTLED_CHANGE
        if sensitivity * self._stage.misfit() <= self._largest_misfit:
            return
        if self._is_pinned:
            warn(f"F magnifies errors {sensitivity:.2g} times. Compare with a finer mesh.")
            return
        for _ in range(thresholds.RETRIES):
            finer = self._grader.halved(self._stage.working)
            if finer is None:
                break
            before, earlier = owned_values(self._result()), sensitivity
            self._solve_on(finer, self._stage.as_guess())
            u, sensitivity = owned_values(self._result()), self._stage.sensitivity()
            # u alone can settle on a wrong multiple of a mode whose eigenvalue is still unresolved.
            is_resolved = abs(sensitivity - earlier) < 2 * settled * sensitivity
            change = global_max(self._comm, np.abs(u - before))
            if is_resolved and change <= settled * global_range(self._comm, u):
                return
        raise NotConverged(
            f"F grows with u so that it magnifies errors {sensitivity:.2g} times, and no finer "
            "mesh confirms the result. At such a resonance there may be no solution. Near "
            "one, refine the mesh"
        )

    def _solve_on(self, working: WorkingMesh, guess: Data | None) -> None:
        self._stage = stage = self._stages.get(self._problem, working, self._run.degree)
        stage.start(guess)
        self._side = 0
        is_bent = self._require_a_step()
        if guess is None and not is_bent:
            self._solve()
            return
        # The harmonic part of a first guess can spoil its ellipticity beside the boundary.
        start, is_elliptic = stage.u.copy(), self._is_elliptic()
        if is_elliptic:
            attempts = [self._solve, self._solve_extension]
        else:
            attempts = [self._solve_extension, self._solve_towards_branch]
        try:
            attempts[0]()
        except Stalled:
            stage.u[:], self._side = start, 0
            stage.system.update(self._problem)
            attempts[1]()

    def _solve_extension(self, side: int = 0) -> None:
        """Solve on the branch, convex or concave, that is given or to which the iterate leans."""
        system, hessian = self._stage.system, self._stage.state.jet.hessian
        weights = system.forms.weights
        self._side = side = side or (
            1 if global_sum(self._comm, weights * trace(hessian)) >= 0 else -1
        )
        curvature = system.norm(hessian) / math.sqrt(global_sum(self._comm, weights))
        system.operator = extended(system.operator, side, curvature)
        self._solve()

    def _solve_towards_branch(self) -> None:
        self._stage.system.branch = self._stage.state.sign
        self._solve()

    def _require_a_step(self) -> bool:
        """Refuse a first guess from which Newton's method cannot move, or bend it and say so."""
        F = self._stage.state.F
        undefined = ~np.isfinite(F.value + F.by_hessian.sum(axis=(2, 3))).all(axis=1)
        if global_any(self._comm, undefined):
            raise NotConverged(
                f"F is not finite at the first guess, near {self._place(undefined)}. {_BRANCH}"
            )
        if global_any(self._comm, F.by_hessian):
            return False
        if not bend_first_guess(self._stage):
            warn("F is degenerate at the first guess: it does not change with D²u there.")
            raise NotConverged(f"F is not elliptic anywhere at the first guess. {_BRANCH}")
        return True

    def _solve(self) -> None:
        """Try full steps, and then a continuation. A failure leaves the last sound iterate."""
        stage, comm = self._stage, self._comm
        start = stage.u.copy()
        try:
            stage.solve()
        except Stalled as failure:
            # On the way to a constant solution, the residual never falls relative to u.
            is_constant = global_max(comm, abs(stage.u)) < 1e-10 * global_max(comm, abs(start))
            stage.u[:] = 0 if is_constant else start
            stage.system.rescale(stage.u, 0)
            if not is_constant:
                self._continue(failure)
            stage.solve()
        if not self._is_elliptic():
            raise Stalled(f"F is not elliptic at the result, {self._worst()}. {_BRANCH}")

    def _continue(self, failure: Stalled) -> None:
        if not self._is_elliptic():
            raise Stalled(
                f"{failure}. F is not elliptic at the first guess, {self._worst()}. {_BRANCH}"
            )
        reached = continue_from_iterate(self._stage)
        if reached < 1:
            raise Stalled(
                f"Newton's method failed, and a continuation removed only {reached:.0%} of the "
                "first guess's misfit. There may be no solution; else give `initial` nearer it"
            )

    def _judge_ellipticity(self) -> None:
        """Warn of weak ellipticity. Without any, only a smooth solution can be trusted."""
        stage, comm = self._stage, self._comm
        least = global_min(comm, self._ratios())
        is_smooth = not stage.working.has_corners and stage.misfit() <= thresholds.SMALL_MISFIT
        sizes = np.abs(stage.state.F.by_hessian).max(axis=(2, 3)).min(axis=1)
        if least < thresholds.DEGENERATE_RATIO:
            if not stage.residual() <= thresholds.SMOOTH_RESIDUAL:
                raise NotConverged(
                    f"F is degenerate {self._worst()}, and the result is not smooth, so it may be "
                    f"far off, or there may be no solution. {_AS_BELLMAN}"
                )
            warn(f"F is degenerate {self._worst()}. The result may be wrong. {_AS_BELLMAN}.")
        elif global_min(comm, sizes) < thresholds.DEGENERATE_RATIO**2 * global_max(comm, sizes):
            if not is_smooth:
                warn(
                    f"F is nearly degenerate: ∂F/∂D²u almost vanishes near {self._place(-sizes)}. "
                    "Compare the result with one on a finer mesh."
                )
        elif least < thresholds.ANISOTROPIC_RATIO and not is_smooth:
            has_corners = stage.working.has_corners
            cause = "a re-entrant corner" if has_corners else "a corner, layer or rough data"
            warn(
                f"F is strongly anisotropic {self._worst()}. With {cause} the result may be "
                f"wrong. {_AS_BELLMAN}."
            )

    def _is_elliptic(self) -> bool:
        return global_min(self._comm, self._ratios()) >= _ROUNDING

    def _ratios(self) -> Floats:
        """Return each cell's least λmin/max|λ| of ±∂F/∂D²u, with the sign that holds mostly."""
        state = self._stage.state
        values = np.linalg.eigvalsh(np.nan_to_num(state.sign * state.F.by_hessian))
        largest = np.abs(values).max(axis=2)
        return (values[..., 0] / np.where(largest > 0, largest, 1)).min(axis=1)

    def _worst(self) -> str:
        ratios = self._ratios()
        return (
            f"near {self._place(-ratios)}, where the least eigenvalue of ∂F/∂D²u is "
            f"{global_min(self._comm, ratios):.2g} times the largest"
        )

    def _place(self, cellwise: np.ndarray) -> str:
        return largest_place(self._comm, cellwise, centroids(self._stage.working.mesh))
