"""Solving again on copies of the mesh that follow the fronts and the boundary layers of u."""

import copy
import itertools
from typing import Protocol, cast

from dolfinx.mesh import Mesh

from fnpde.core.method import MethodSolver
from fnpde.core.run import NotConverged, Stalled
from fnpde.data.finite_element import FiniteElementData
from fnpde.data.resolution import is_cheap_to_refine
from fnpde.data.scanning import NOTABLE, warn_of_doubt
from fnpde.equations.obstacle.features.bends import bends_at_fronts
from fnpde.equations.obstacle.features.layers import Layers, layers_in
from fnpde.equations.obstacle.problem import BoundedProblem
from fnpde.equations.obstacle.refined_copy import WORKING_MESH, OnWorkingMesh
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.equations.obstacle.thresholds import FRONT_PASSES, TOLERATED_LAYER_ERROR
from fnpde.meshes.functions.cellwise import mean_at_nodes, with_neighbours
from fnpde.meshes.functions.spaces import owned_values
from fnpde.meshes.refine.refinement import refined
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_any, global_max, largest_place

_CUT = "mesh cut along the layers"


class _SolverOfSystem(MethodSolver, Protocol):
    system: ObstacleSystem

    @property
    def u(self) -> Floats: ...


class FollowingLayers[P: BoundedProblem](OnWorkingMesh[P]):
    """Runs a method of the streamline scheme, and judges the mesh by its result. Collective."""

    _solver: _SolverOfSystem

    def _converged(self) -> str:
        self._message, self._remark = self._solver.converge(), ""
        system = self._solver.system
        # On the thin cells of a cut, u does not tell a layer's height.
        if system.scheme == "fitted" or system.p1.mesh is self._run.choices.get(_CUT):
            return self._message
        layers = layers_in(system, self._solver.u)
        if system.operator.streamlines is not None and not system.step.end:
            layers = self._follow_fronts(layers)
        if layers is not None:
            self._follow_layers(layers)
        return self._message + self._remark

    def _follow_fronts(self, layers: Layers | None) -> Layers | None:
        """Refine at fronts while that is cheap, remark on what stays, and return the new layers."""
        for passes in itertools.count():
            system, u = self._solver.system, self._solver.u
            bends = bends_at_fronts(system, u, False if layers is None else layers.at_outlets)
            mesh, marked = system.p1.mesh, with_neighbours(system.p1.mesh, bends > 0)
            if not global_any(mesh.comm, marked):
                return layers
            if passes == FRONT_PASSES or self._run.is_pinned:
                break
            if not (is_cheap_to_refine(mesh, marked) and self._solves_on(refined(mesh, marked))):
                break
            layers = layers_in(self._solver.system, self._solver.u)
        # A vertex in a front is off by about as much as u bends around it.
        around = mean_at_nodes(system.space, bends[:, None], system.p1.cell_volumes[:, None])
        errors = owned_values(self._restricted(system.p1.function(around)))
        if (doubt := global_max(mesh.comm, errors)) > NOTABLE:
            # It gets no warning, since u may truly jump there, and then no mesh does better.
            self._remark = (
                f"; u may be off by {doubt:.0%} at a front that is thinner than the cells, near "
                + largest_place(mesh.comm, errors, self._problem.nodal.points)
            )
        return layers

    def _follow_layers(self, layers: Layers) -> None:
        """Solve on a copy that is cut along layers which put u off, or else warn of them."""
        run, p1 = self._run, self._solver.system.p1
        errors = layers.errors()
        doubt = global_max(run.comm, errors)
        is_needed = doubt > TOLERATED_LAYER_ERROR[p1.dim] and not run.is_pinned
        if is_needed and self._solves_on(layers.cut_mesh()):
            run.choices[_CUT] = self._problem.working.mesh
        else:
            warn_of_doubt("u", largest_place(run.comm, errors, p1.points), doubt)

    def _solves_on(self, mesh: Mesh | None) -> bool:
        """Go on from the result on another copy. If that fails, keep the result as it is."""
        run, p1, before = self._run, self._solver.system.p1, (self._problem, self._solver)
        if mesh is None or mesh is p1.mesh:
            return False
        guess = FiniteElementData("u", p1.function(self._solver.u), p1.mesh)
        # The user's problem stays as it is, for other methods.
        self._problem = copy.copy(self._problem)
        self._problem.keep_to(mesh)
        self._solver = cast(_SolverOfSystem, self._start(self._problem.working, run))
        try:
            with run.starting_from(guess):
                self._message = self._solver.converge()
        except NotConverged as failure:
            if not (isinstance(failure, Stalled) or run.iterations == run.max_iterations):
                raise
            self._problem, self._solver = before
            return False
        run.choices[WORKING_MESH] = mesh
        return True
