"""The lifted scheme for a best of linear operators, judged by its gap to the next degree.

The scheme is of high order but not monotone. With a strong anisotropy and a solution that is not
smooth, Newton's method can converge to a false solution, and the residual does not show it. The
next degree does not share that solution, so the two are compared wherever u may not be smooth.
"""

import contextlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fnpde.core.method import Report, Wanted
from fnpde.core.run import Run, Stalled
from fnpde.data.data import Data
from fnpde.data.derivative.sensitivities import Sensitivity
from fnpde.equations.elliptic import thresholds
from fnpde.equations.elliptic.lifted.derivative import sensitivities
from fnpde.equations.elliptic.lifted.stage import Stage, Stages
from fnpde.equations.elliptic.problems.base import ControlProblem
from fnpde.equations.elliptic.problems.pucci import Pucci
from fnpde.equations.elliptic.reports import Reporter, remark_on
from fnpde.equations.elliptic.working_mesh.grading import Grader, WorkingMesh
from fnpde.equations.elliptic.working_mesh.interpolation import interpolated_onto, keep_in_range
from fnpde.equations.elliptic.working_mesh.roughness import warn_of_unresolved_data
from fnpde.meshes.functions.cellwise import sum_at_nodes
from fnpde.meshes.functions.spaces import node_points
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_max, global_range, largest_place

# Enough for a result that serves only to start the next degree and to be compared with it.
_COMPARISON_TOL = 1e-5
_CHOICE = "lifted mesh and degree"


class TwoDegreeSolver:
    """Solves on a working mesh, and gives the result on the user's. Everything is collective."""

    _stage: Stage

    def __init__(self, problem: ControlProblem, run: Run) -> None:
        self._problem, self._run = problem, run
        self._grader = run.chosen("lifted grader", lambda: Grader(problem.mesh))
        self._stages = Stages(run)
        self._reporter = Reporter(self._grader.coarse, run.degree)
        self._doubt: str | None = None
        self._report: Report | None = None

    def update(self, problem: ControlProblem) -> bool:
        """Take other data."""
        self._problem = problem
        return True

    def converge(self) -> str:
        """Solve, on finer meshes while the result is in doubt."""
        self._report, self._doubt = None, None
        with self._stages.one_solve():
            if self._run.is_pinned and _CHOICE in self._run.choices:
                self._solve_as_before(*self._run.choices[_CHOICE])
            else:
                if not self._grader.try_fitted(self._problem, self._solves_without_doubt):
                    self._solve_from(self._grader.graded(self._problem))
                self._run.choices[_CHOICE] = self._stage.working, self._stage.degree
        return "converged" if self._doubt else "converged" + remark_on(self.report())

    def report(self) -> Report:
        """Describe the iterate, in the space that was asked for."""
        if self._report is None:
            problem, stage = self._problem, self._stage
            u = interpolated_onto(problem, stage.function(), self._grader.coarse, self._run.degree)
            keep_in_range(problem, u, stage.working.mesh)
            report = self._reporter.report(problem, u, stage)
            working_mesh = self._grader.if_refined(stage.working.mesh)
            self._report = replace(report, doubt=self._doubt, working_mesh=working_mesh)
        return self._report

    def sensitivities(self, load: Floats, wanted: Wanted) -> Iterable[Sensitivity]:
        """Return the derivatives of J by these arguments."""
        coarse = self._grader.coarse
        return sensitivities(self._problem, self._stage, coarse, self._run, load, wanted)

    def _solve_as_before(self, working: WorkingMesh, degree: int) -> None:
        """Judge the result as usual, but keep to this mesh and to the result of this degree."""
        warn_of_unresolved_data(self._problem, working.mesh)
        lower = self._solve_and_compare(working, self._run.initial)
        if degree == lower.degree:
            self._stage = lower
        elif self._stage is lower:
            self._stage = self._stages.get(self._problem, working, degree)
            self._stage.start(lower.as_guess())
        self._stage.solve()

    def _solves_without_doubt(self, working: WorkingMesh) -> bool:
        self._solve_and_compare(working, self._run.initial)
        return self._doubt is None

    def _solves_on_rounder_cells(self) -> bool:
        """Try them, and keep the present result unless they leave no doubt."""
        before = self._stage, self._doubt
        has_served = self._grader.try_rounder(self._problem, self._solves_without_doubt)
        if not has_served:
            self._stage, self._doubt = before
        return has_served

    def _solve_from(self, working: WorkingMesh) -> None:
        """Try sharper corners, then rounder cells; halve all after a failure, some in doubt."""
        sharper = self._grader.sharper(self._problem, working)
        # The tiny cells at a corner can keep Newton's method from settling.
        with contextlib.suppress(Stalled):
            if sharper is not None and self._solves_without_doubt(sharper):
                return
        retries = thresholds.RETRIES
        try:
            lower = self._solve_and_compare(working, self._run.initial)
            if self._doubt and self._solves_on_rounder_cells():
                return
        except Stalled:
            if self._solves_on_rounder_cells():
                return
            halved = self._grader.halved(working)
            if halved is None:
                raise
            lower = self._solve_and_compare(halved, self._run.initial)
            # After a failure and then a wide miss, the layer is too thin for one more pass.
            retries = 0 if _misses_widely(lower) else retries - 1
        for _ in range(retries):
            finer = self._grader.finer(lower.working, lower.indicators()) if self._doubt else None
            if finer is None:
                return
            lower = self._solve_and_compare(finer, lower.as_guess())

    def _solve_and_compare(self, working: WorkingMesh, guess: Data | None) -> Stage:
        """Set the stage to report and the doubt, and return the stage of the lower degree."""
        problem, degree = self._problem, self._run.degree
        is_smooth = self._grader.is_convex and not (working.is_rough or working.has_corners)
        self._doubt = None
        self._stage = lower = self._stages.get(problem, working, degree)
        if guess is None and isinstance(problem, Pucci):
            lower.start_from_poisson()
        else:
            lower.start(guess)
        lower.solve(None if is_smooth else _COMPARISON_TOL)
        if is_smooth and lower.misfit() <= thresholds.SMALL_MISFIT:
            return lower
        if _misses_widely(lower):
            lower.solve()
            self._doubt = "the mesh does not resolve the solution well enough for the lifted scheme"
            return lower
        self._stage = higher = self._stages.get(problem, working, degree + 1)
        higher.start(lower.as_guess())
        try:
            higher.solve(_COMPARISON_TOL)
            gap, place = _gap(lower, higher, problem)
            if is_smooth and gap <= thresholds.NEGLIGIBLE_GAP:
                self._stage = lower
                return lower
            higher.solve()
        except Stalled as failure:
            self._stage = lower
            lower.solve()
            self._doubt = f"degree {degree + 1} does not confirm the result ({failure})"
            return lower
        if gap > thresholds.ACCEPTED_GAP:
            self._doubt = (
                f"the degrees {degree} and {degree + 1} differ by {gap:.0%} of u's range at {place}"
            )
        else:
            u = interpolated_onto(problem, higher.function(), self._grader.coarse, degree)
            self._doubt = problem.broken_bound(u)
        return lower


def _misses_widely(stage: Stage) -> bool:
    return stage.misfit() > thresholds.LARGEST_MISFIT[stage.working.mesh.topology.dim]


def _gap(lower: Stage, higher: Stage, problem: ControlProblem) -> tuple[float, str]:
    """Return the largest difference outside the singular cells, over u's range, and its place."""
    space, comm = lower.system.space, lower.system.comm
    values = higher.as_guess().at_nodes(space) - problem.offset
    is_left_out = lower.system.constraints.fixed
    is_left_out = is_left_out | (sum_at_nodes(space, lower.is_singular[:, None]) > 0)
    gaps = np.where(is_left_out, 0, np.abs(values - lower.u))
    spread = global_range(comm, values) + 1e-9 * abs(problem.offset) + problem.g_noise
    spread += _COMPARISON_TOL * global_max(comm, np.abs(values))
    return global_max(comm, gaps) / (spread or 1), largest_place(comm, gaps, node_points(space))
