"""Solving on a refined copy of the mesh, where the problem's own cannot hold its data."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from dolfinx import fem

from fnpde.core.method import Differentiable, MethodSolver, Report, Reusable, Wanted
from fnpde.core.run import NotConverged, Run, Stalled
from fnpde.data.derivative.sensitivities import ByValues, Sensitivity
from fnpde.data.scanning import NOTABLE
from fnpde.equations.obstacle.problem import BoundedProblem
from fnpde.meshes.functions.spaces import function_from, owned_values
from fnpde.numerics.adjoint import load_on
from fnpde.support.arrays import Floats
from fnpde.support.errors import warn
from fnpde.support.parallel import global_max, global_range

WORKING_MESH = "working mesh"


class OnWorkingMesh[P: BoundedProblem]:
    """Runs a method on ``problem.working``, and reports on the problem's own vertices.

    Args:
        start: Sets the method's solver up.
    """

    def __init__(self, start: Callable[[P, Run], MethodSolver], problem: P, run: Run) -> None:
        self._start = start
        self._problem = problem
        self._run = run
        self._solver = start(self._working(problem), run)

    def update(self, problem: P) -> bool:
        """Keep the set-up, if the method can and the working mesh is the same."""
        if self._working(problem).mesh is not self._problem.working.mesh:
            return False
        self._problem = problem
        return isinstance(self._solver, Reusable) and self._solver.update(problem.working)

    def converge(self) -> str:
        """Solve, judge a result on the copy, and warn of what even that could not hold."""
        message = self._converged()
        problem = self._problem
        if problem.working is not problem:
            fault = problem.working.verdict(self._solver.report())
            if fault:
                raise Stalled(fault)
        if problem.refinement.warning:
            warn(problem.refinement.warning)
        if problem.refinement.resolution.doubt > NOTABLE:
            problem.refinement.resolution.warn(self._gap_between_means())
        return message

    def report(self) -> Report:
        """Return the method's report, with its functions read at the problem's vertices."""
        report, problem = self._solver.report(), self._problem
        if problem.working is problem:
            return report
        fields = {name: self._restricted(each) for name, each in report.fields.items()}
        return replace(
            report,
            u=self._restricted(report.u),
            fields=fields,
            snapshots=[(time, self._restricted(u)) for time, u in report.snapshots],
            working_mesh=problem.working.mesh,
        )

    def sensitivities(self, load: Floats, names: Wanted) -> Iterable[Sensitivity] | ByValues:
        """Return the derivatives of J by these arguments."""
        assert isinstance(self._solver, Differentiable)
        problem = self._problem
        if problem.working is not problem:
            load = load_on(problem.working.nodal.space, problem.nodal.space, load)
        return self._solver.sensitivities(load, names)

    def _converged(self) -> str:
        """Run the method's solver."""
        return self._solver.converge()

    def _working(self, problem: P) -> P:
        problem.keep_to(self._run.chosen(WORKING_MESH, lambda: problem.refinement.mesh))
        return problem.working

    def _restricted(self, function: fem.Function) -> fem.Function:
        if self._problem.working is self._problem:
            return function
        values = self._problem.refinement.halo.fetch(owned_values(function))
        return function_from(self._problem.nodal.space, values, function.name)

    def _gap_between_means(self) -> float | None:
        """Solve again with the diffusion's other mean, and return the share by which u moves."""
        twin = copy.copy(self._problem.working)
        twin.nodal = twin.nodal.with_other_mean()
        run = Run(self._run.comm, tol=self._run.tol, petsc_options=self._run.petsc_options)
        with run.cleanup:
            solver = self._start(twin, run)
            try:
                solver.converge()
            except NotConverged:
                return None
            other = owned_values(self._restricted(solver.report().u))
        u = owned_values(self.report().u)
        return global_max(run.comm, np.abs(other - u)) / (global_range(run.comm, u) or 1.0)
