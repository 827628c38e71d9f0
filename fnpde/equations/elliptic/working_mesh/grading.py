"""The mesh that a scheme works on: the user's, refined at re-entrant corners and at rough data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.core.run import Stalled
from fnpde.data.jumps import CUTTING_PASSES, jumps_on_edges
from fnpde.equations.elliptic import thresholds
from fnpde.equations.elliptic.problems.base import EllipticProblem
from fnpde.equations.elliptic.working_mesh.corners import reentrant_cells
from fnpde.equations.elliptic.working_mesh.roughness import (
    rough_boundary,
    unresolved_cells,
    warn_of_unresolved_data,
)
from fnpde.meshes.builtin.refilling import refilled
from fnpde.meshes.cells.geometry import (
    cell_corners,
    cell_count,
    cell_volumes,
    exterior_facets,
    is_convex,
    is_curved,
    longest_edges,
)
from fnpde.meshes.functions.cellwise import with_neighbours
from fnpde.meshes.refine.refinement import curved, cut, refined
from fnpde.support.arrays import Floats, Mask
from fnpde.support.errors import held_warnings, warn
from fnpde.support.parallel import global_any, global_max


@dataclass(frozen=True)
class WorkingMesh:
    """A refined mesh, and the reasons for it.

    Attributes:
        has_corners: There is a re-entrant corner or edge, or g meets a wall at a wide angle.
        is_rough: The user's mesh does not resolve the data.
    """

    mesh: Mesh
    has_corners: bool
    is_rough: bool


@dataclass(frozen=True)
class _Pass:
    mesh: Mesh
    divide: Callable[[Mesh, Any], Mesh]
    where: Any
    finer: Mesh


class Grader:
    """Refines one mesh, and returns the same Mesh objects while the data ask for the same cells.

    Everything here is collective.

    Attributes:
        coarse: The user's mesh, with its cells curved along the arcs of a built-in domain.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.coarse = curved(mesh)
        self._dim = mesh.topology.dim
        self._spare = thresholds.SPARE_CELLS[self._dim]
        self._budget = thresholds.GROWTH[self._dim] * cell_count(mesh) + self._spare
        self._passes: list[_Pass] = []

    @cached_property
    def is_convex(self) -> bool:
        """Whether the domain is."""
        return not self._has_corners and is_convex(self.coarse)

    def try_fitted(self, problem: EllipticProblem, solves: Callable[[WorkingMesh], bool]) -> bool:
        """Offer a mesh that is cut along the data's jumps, if any matter. Tell whether it served.

        It needs far fewer cells than ``graded``, but its thin ones may defeat a scheme.
        """
        mesh, _ = self._cut_along_jumps(problem, self.coarse)
        return mesh is not self.coarse and self._serves(problem, mesh, solves)

    def try_rounder(self, problem: EllipticProblem, solves: Callable[[WorkingMesh], bool]) -> bool:
        """Offer a new mesh of the domain, if the user's has thin cells. Tell whether it served.

        Refinement keeps the shapes of cells, and on thin ones Newton's method may not settle.
        """
        inner = np.setdiff1d(problem.parts(self.coarse).given, exterior_facets(self.coarse))
        if global_any(self.coarse.comm, len(inner)) or self._rounder is None:
            return False
        return self._serves(problem, self._rounder, solves)

    @cached_property
    def _rounder(self) -> Mesh | None:
        mesh = self.coarse
        if self._dim != 2 or is_curved(mesh):
            return None
        aspects = longest_edges(cell_corners(mesh)) ** 2 / (2 * cell_volumes(mesh))
        if global_max(mesh.comm, aspects) < thresholds.THIN_CELL:
            return None
        return refilled(mesh, self._budget // 2)

    def _serves(
        self, problem: EllipticProblem, mesh: Mesh, solves: Callable[[WorkingMesh], bool]
    ) -> bool:
        try:
            with held_warnings() as warnings:
                has_served = solves(self._graded(problem, mesh))
        except Stalled:
            return False
        for message in warnings if has_served else ():
            warn(message)
        return has_served

    def graded(self, problem: EllipticProblem) -> WorkingMesh:
        """Refine where the data and the corners need it."""
        return self._graded(problem, self.coarse)

    def _graded(self, problem: EllipticProblem, mesh: Mesh) -> WorkingMesh:
        is_rough = is_cut = mesh is not self.coarse
        has_spikes = False
        for turn in range(thresholds.DATA_PASSES + 1):
            if is_cut:
                mesh, marked = self._cut_along_jumps(problem, mesh)
            else:
                marked = unresolved_cells(problem, mesh, self.coarse)
            spikes = problem.spikes(mesh, is_strict=has_spikes).any(axis=0)
            has_spikes = global_any(mesh.comm, spikes)
            marked |= spikes
            if turn < thresholds.BOUNDARY_PASSES:
                marked |= rough_boundary(problem, mesh)
            if not global_any(mesh.comm, marked):
                break
            is_rough = True
            finer = self._within_budget(mesh, marked) if turn < thresholds.DATA_PASSES else None
            if finer is None:
                warn_of_unresolved_data(problem, mesh)
                break
            mesh = finer
        parts = problem.parts(self.coarse)
        has_corners = self._has_corners
        if parts.has_walls:
            has_corners = global_any(mesh.comm, reentrant_cells(self.coarse, parts))
        if has_corners:
            mesh = self._refined_at_corners(problem, mesh)
        return WorkingMesh(mesh, has_corners, is_rough)

    def sharper(self, problem: EllipticProblem, working: WorkingMesh) -> WorkingMesh | None:
        """Refine further at the sharp corners of a plane domain, if there are any."""
        if self._dim != 2 or not working.has_corners:
            return None
        mesh = working.mesh
        for _ in range(thresholds.SHARP_CORNER_PASSES):
            marked = reentrant_cells(mesh, problem.parts(mesh), thresholds.SHARP_CORNER)
            if not global_any(mesh.comm, marked):
                break
            finer = self._within_budget(mesh, with_neighbours(mesh, marked))
            if finer is None:
                break
            mesh = finer
        return None if mesh is working.mesh else replace(working, mesh=mesh)

    def finer(self, working: WorkingMesh, indicators: Floats) -> WorkingMesh | None:
        """Refine around the cells with the largest indicators, unless that is over the budget."""
        largest = global_max(working.mesh.comm, indicators)
        marked = with_neighbours(working.mesh, indicators > thresholds.MARKED_SHARE * largest)
        mesh = self._within_budget(working.mesh, marked)
        return None if mesh is None else replace(working, mesh=mesh)

    def halved(self, working: WorkingMesh) -> WorkingMesh | None:
        """Halve every cell, unless the mesh is large already."""
        if cell_count(working.mesh) > self._spare:
            return None
        return replace(working, mesh=self.refined(working.mesh))

    def if_refined(self, mesh: Mesh) -> Mesh | None:
        """Return a mesh that a scheme worked on, or None if it has the user's cells."""
        return None if mesh is self.coarse else mesh

    def refined(self, mesh: Mesh, marked: Mask | None = None) -> Mesh:
        """Refine the coarse mesh or one that came from it, at the marked cells or at all."""
        return self._divided(mesh, refined, marked)

    def _divided(self, mesh: Mesh, divide: Callable[[Mesh, Any], Mesh], where: Any) -> Mesh:
        for index, earlier in enumerate(self._passes):
            if earlier.mesh is not mesh:
                continue
            is_same = divide is earlier.divide and np.array_equal(where, earlier.where)
            if not global_any(mesh.comm, not is_same):
                return earlier.finer
            del self._passes[index:]
            break
        self._passes.append(_Pass(mesh, divide, where, divide(mesh, where)))
        return self._passes[-1].finer

    def _cut_along_jumps(self, problem: EllipticProblem, mesh: Mesh) -> tuple[Mesh, Mask]:
        """Cut the cells that miss the data, and return those that still do."""
        marked = unresolved_cells(problem, mesh, self.coarse)
        for _ in range(CUTTING_PASSES):
            if not global_any(mesh.comm, marked):
                break
            data = [*problem.loads, *problem.coefficients]
            shares = jumps_on_edges(data, mesh, with_neighbours(mesh, marked))
            if not global_any(mesh.comm, shares):
                break
            finer = self._divided(mesh, cut, shares)
            if cell_count(finer) > self._budget:
                break
            mesh, marked = finer, unresolved_cells(problem, finer, self.coarse)
        return mesh, marked

    @cached_property
    def _has_corners(self) -> bool:
        return global_any(self.coarse.comm, reentrant_cells(self.coarse))

    def _within_budget(self, mesh: Mesh, marked: Mask) -> Mesh | None:
        finer = self.refined(mesh, marked)
        return finer if cell_count(finer) <= self._budget else None

    def _refined_at_corners(self, problem: EllipticProblem, mesh: Mesh) -> Mesh:
        for _ in range(thresholds.CORNER_PASSES):
            marked = reentrant_cells(mesh, problem.parts(mesh))
            # A corner costs a fixed number of cells, and an edge ever more.
            if self._dim == 2:
                mesh = self.refined(mesh, with_neighbours(mesh, marked))
            else:
                mesh = self._within_budget(mesh, marked) or mesh
        return mesh
