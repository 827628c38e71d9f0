"""Solving on a refined copy of the mesh, where the problem's own cannot hold its data."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol, cast

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from fnpde.core.method import Differentiable, MethodSolver, Report, Reusable, Wanted
from fnpde.core.run import NotConverged, Run, Stalled
from fnpde.data.derivative.sensitivities import ByValues, Sensitivity
from fnpde.data.finite_element import FiniteElementData
from fnpde.data.resolution import is_cheap_to_refine
from fnpde.data.scanning import NOTABLE, warn_of_doubt
from fnpde.equations.obstacle.features.bends import cells_at_fronts
from fnpde.equations.obstacle.features.layers import Layers, layers_in
from fnpde.equations.obstacle.problem import BoundedProblem
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.equations.obstacle.thresholds import FRONT_PASSES, TOLERATED_LAYER_ERROR
from fnpde.meshes.functions.spaces import function_from, owned_values
from fnpde.meshes.refine.refinement import refined
from fnpde.numerics.adjoint import load_on
from fnpde.support.arrays import Floats
from fnpde.support.errors import warn
from fnpde.support.parallel import global_any, global_max, global_range, largest_place

_WORKING, _CUT = "working mesh", "mesh cut along the layers"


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
        problem.keep_to(self._run.chosen(_WORKING, lambda: problem.refinement.mesh))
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


class FollowingLayers[P: BoundedProblem](OnWorkingMesh[P]):
    """Also solves again on copies that follow the fronts and the boundary layers of u."""

    _solver: "_SolverOfSystem"

    def _converged(self) -> str:
        message = self._solver.converge()
        run = self._run
        # On the thin cells of a cut, u does not tell a layer's height.
        is_cut = self._solver.system.p1.mesh is run.choices.get(_CUT)
        if is_cut or self._solver.system.scheme == "fitted":
            return message
        layers = layers_in(self._solver.system, self._solver.u)
        for _ in range(FRONT_PASSES):
            finer = self._finer_at_fronts(layers)
            if finer is None:
                break
            message = self._converged_on(finer)
            layers = layers_in(self._solver.system, self._solver.u)
        if layers is None:
            return message
        system = self._solver.system
        errors = owned_values(self._restricted(system.p1.function(layers.errors())))
        doubt = global_max(run.comm, errors)
        is_needed = doubt > TOLERATED_LAYER_ERROR[system.p1.dim] and not run.is_pinned
        finer = layers.cut_mesh() if is_needed else None
        if finer is not None and finer is not system.p1.mesh:
            run.choices[_CUT] = finer
            return self._converged_on(finer)
        warn_of_doubt("u", largest_place(run.comm, errors, self._problem.nodal.points), doubt)
        return message

    def _finer_at_fronts(self, layers: Layers | None) -> Mesh | None:
        """Return a copy that is refined at the fronts of a steady u, if that is cheap."""
        system = self._solver.system
        if system.operator.streamlines is None or self._run.is_pinned or system.step.end:
            return None
        in_layers = False if layers is None else layers.is_near
        mesh, marked = system.p1.mesh, cells_at_fronts(system, self._solver.u, in_layers)
        is_worthwhile = global_any(mesh.comm, marked) and is_cheap_to_refine(mesh, marked)
        return refined(mesh, marked) if is_worthwhile else None

    def _converged_on(self, mesh: Mesh) -> str:
        run, p1 = self._run, self._solver.system.p1
        guess = FiniteElementData("u", p1.function(self._solver.u), p1.mesh)
        run.choices[_WORKING] = mesh
        # The user's problem stays as it is, for other methods.
        self._problem = copy.copy(self._problem)
        self._problem.keep_to(mesh)
        self._solver = cast(_SolverOfSystem, self._start(self._problem.working, run))
        with run.starting_from(guess):
            return self._solver.converge()


class _SolverOfSystem(MethodSolver, Protocol):
    system: ObstacleSystem

    @property
    def u(self) -> Floats: ...
