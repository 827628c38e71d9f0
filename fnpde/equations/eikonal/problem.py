"""The Eikonal equation."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from fnpde.core.method import Method, Report
from fnpde.core.solution import Solution
from fnpde.data.conversion import DataLike, as_data
from fnpde.data.resolution import Resolution, resolution
from fnpde.data.scanning import NOTABLE
from fnpde.equations.eikonal.bounds import Bounds
from fnpde.equations.eikonal.discretisation.seeds import (
    Seeds,
    Sources,
    checked_points,
    with_lines,
    with_sources,
)
from fnpde.equations.eikonal.discretisation.stars import facets_by_position
from fnpde.equations.eikonal.distances.copies import WALLS, RefinedCopy
from fnpde.equations.eikonal.distances.exact import ExactDistance
from fnpde.equations.eikonal.distances.whole import WholeMesh
from fnpde.equations.eikonal.interval import Line
from fnpde.equations.eikonal.kernel.records import JETS, KernelMesh, Records
from fnpde.equations.eikonal.path_problem import Branch, PathProblem
from fnpde.equations.eikonal.starts import SourceValues, starting_values
from fnpde.equations.eikonal.thresholds import HELD_MEDIUM, MOST_COPIED_CELLS
from fnpde.equations.eikonal.verdict import boundary_fault
from fnpde.meshes.boundary.boundary_parts import BoundaryLike, carried_boundary, chosen_facets
from fnpde.meshes.building.numbering import grid_of
from fnpde.meshes.cells.geometry import cell_count, exterior_facets
from fnpde.meshes.cells.order import RectangularGrid
from fnpde.meshes.functions.locating import cells_holding
from fnpde.meshes.functions.spaces import owned_values
from fnpde.support.arrays import Indices
from fnpde.support.errors import InputError, held_warnings
from fnpde.support.parallel import global_sum


class GridReport(Report):
    """A result of differences along a grid's axes, which long and thin boxes do not harm."""


class Eikonal(PathProblem):
    """The Eikonal equation √(∇uᵀ M⁻¹ ∇u) = f, with u = g on the boundary or at point sources.

    Without a metric M it is |∇u| = f. The mesh is of intervals, of triangles in the plane or in
    space, or of tetrahedra.

    Example:
        >>> mesh = fnpde.meshes.square(1 / 32)
        >>> problem = fnpde.Eikonal(mesh, f="1 / (1 + 2*y)", sources=[(0.3, 0.1)])
        >>> times = fnpde.solve(problem)

    Args:
        f: The slowness, 1/speed. With f = 1 and g = 0, u is the distance.
        g: The values on the boundary and at the sources, or a list of one for each source.
        branch: "maximal" is the viscosity solution, the first arrival; "minimal" its mirror image.
        boundary: The part of the boundary that carries g: a predicate of x, this rank's facet
            indices, or a tag's name or several. By default all of it, or none if there are sources.
        sources: Points (n, d) of the domain from which paths start, with the value of g there.
        metric: A symmetric positive definite matrix M, (d, d): a step dx costs f √(dxᵀ M dx).
    """

    name = "eikonal"
    takes_surfaces = True

    def __init__(
        self,
        mesh: Mesh,
        f: DataLike = 1,
        g: DataLike = 0,
        *,
        branch: Branch = "maximal",
        boundary: BoundaryLike | None = None,
        sources: ArrayLike | None = None,
        metric: DataLike | None = None,
    ) -> None:
        super().__init__(mesh, 0, branch)
        dim = mesh.geometry.dim
        self.f, self.boundary = as_data(f, "f", mesh), boundary
        self.metric = None if metric is None else as_data(metric, "metric", mesh, (dim, dim))
        self.sources = (
            None if sources is None else checked_points(mesh.comm, "sources", sources, dim)
        )
        self.g = starting_values(g, mesh, self.sources)
        facets = None
        if boundary is not None:
            facets = chosen_facets(mesh, boundary, as_data)
        elif sources is None and not global_sum(mesh.comm, len(facets := exterior_facets(mesh))):
            raise InputError("the surface is closed, so it has no boundary for g. Give sources.")
        self._pose(self.f, self.metric, facets)
        if self.sources is not None:
            holders = cells_holding(mesh, self.sources, "a source is outside the domain")
            values = self.sign * self.g.at_points(mesh.comm, self.sources)
            self.starts = Sources(self.sources, values, *holders)

    def current(self, **replaced: Any) -> Self:
        """Keep what was made of the medium, if only the starts have changed."""
        problem = super().current(**replaced)
        if problem.f is self.f and problem.metric is self.metric:
            kept = {"nodes", "grid", "scheme", "resolution"} & vars(self).keys()
            vars(problem).update({name: vars(self)[name] for name in kept})
        return problem

    @cached_property
    def grid(self) -> RectangularGrid | None:
        """The grid that the mesh was built on, if it still lies on it."""
        return grid_of(self.mesh)

    @cached_property
    def suits_marching(self) -> bool:
        """Whether the cells are well shaped, and small enough for the domain and the medium."""
        is_poor = self.scheme.is_coarse or self.scheme.has_harmful_cells
        return not is_poor and self.resolution.doubt <= HELD_MEDIUM

    @property
    def can_be_refined(self) -> bool:
        """Whether one rank can make the refined copy."""
        return cell_count(self.mesh) <= MOST_COPIED_CELLS

    @cached_property
    def whole(self) -> WholeMesh:
        """The mesh and its starts on rank 0."""
        return WholeMesh(self)

    @cached_property
    def line(self) -> Line:
        """The problem on an interval."""
        return Line(self)

    @cached_property
    def exact_distance(self) -> ExactDistance:
        """The exact distance, if the medium is constant."""
        return ExactDistance(self)

    @cached_property
    def refined_copy(self) -> RefinedCopy:
        """The problem on a copy of the mesh that suits the march."""
        return RefinedCopy(self, self.whole, self.posed_on_copy)

    def keep_copy(self, earlier: RefinedCopy) -> None:
        """Take the mesh of an earlier problem's refined copy, if it can hold these data."""
        if earlier is vars(self).get("refined_copy"):
            return
        if kept := earlier.carrying(self, self.whole, self.posed_on_copy):
            self.refined_copy = kept

    def posed_on_copy(self, mesh: Mesh) -> "Eikonal":
        """Pose the problem on a mesh whose tag ``WALLS`` has the walls."""
        g = SourceValues(self.sign * self.starts.values, self.g)
        arguments = {**self._arguments(), "g": g, "boundary": WALLS if self.has_walls else None}
        with held_warnings():  # This problem has given them.
            return Eikonal(mesh, **arguments)

    def short_seeds(self, grid: KernelMesh) -> Seeds:
        seeds = super().short_seeds(grid)
        if self.sources is None:
            return seeds
        return with_sources(seeds, self.scheme, grid, self.starts)

    @property
    def has_long_seeds(self) -> bool:
        return self.medium.is_constant and self.scheme.has_harmful_cells

    def seeds(self, grid: KernelMesh) -> Seeds:
        seeds = self.short_seeds(grid)
        if grid.scheme == JETS and self.has_long_seeds:
            lines, in_sight = self.exact_distance.straight
            seeds = with_lines(seeds, grid, in_sight, *lines)
        return seeds

    def verdict(self, report: Report) -> str | None:
        """Compare u with its neighbours where the mesh suits that, and with whole paths."""
        u = self.sign * owned_values(report.u)
        if self.mesh.topology.dim == 1:
            return self.line.fault(u)
        if fault := boundary_fault(self.scheme, u, self.given, self.fixed):
            return fault
        bounds = Bounds(self, u)
        is_regular = isinstance(report, GridReport) and not self.scheme.is_coarse
        if is_regular and self.resolution.doubt <= NOTABLE:
            return super().verdict(report) or bounds.straight_fault()
        if self._has_exact_distance():
            return bounds.exact_fault(self.exact_distance.arrivals.u) or bounds.straight_fault()
        fault = None
        has_copy = not self.suits_marching and self.can_be_refined
        if has_copy:
            fault = bounds.graph_fault(self.whole, self.refined_copy)
        if self.resolution.doubt > NOTABLE:
            return fault  # The mesh's own samples of the medium cannot judge u.
        if not has_copy or self.mesh.topology.dim == 3:
            fault = fault or super().verdict(report)
        return fault or bounds.straight_fault()

    def doubt_beyond_the_verdict(self) -> str | None:
        if self.suits_marching or self._has_exact_distance():
            return None
        if self.can_be_refined and self.mesh.topology.dim == 2:
            return None
        if doubt := self.doubt_of_the_medium():
            return doubt
        if self.scheme.has_harmful_cells:
            return "the mesh has thin cells, on which u may be off by several per cent"
        return None

    def doubt_of_the_medium(self) -> str | None:
        """Name a feature that the mesh does not hold, if there is one."""
        if self.resolution.doubt <= NOTABLE:
            return None
        name, place = self.resolution.name, self.resolution.place
        return f"{name} has a feature near {place} that is too narrow for this mesh"

    def start_fields(self, labels: Indices) -> dict[str, fem.Function]:
        """Return the fields from which ``shortest_path`` can pose the problem again.

        Bit k of ``walls`` is for the facet opposite to a cell's k-th corner by its coordinates.
        """
        owned = len(self.medium.slowness)
        values = np.where(self.fixed, self.given, np.append(self.starts.values, 0)[labels])
        walls = np.zeros(owned)
        if self.has_walls:
            is_wall = np.isin(facets_by_position(self.mesh)[:owned], self.facets)
            walls[:] = is_wall @ 2 ** np.arange(is_wall.shape[1])
        return {"start": self._field(1, self.sign * values), "walls": self._field(0, walls)}

    def path_fields(self, labels: Indices, steps: Records) -> dict[str, fem.Function]:
        fields = super().path_fields(labels, steps)
        if self.sources is not None:
            points, sources = self.scheme.points, self.sources.take(labels, 0)
            fields["origin"] = self._field(1, np.where(labels[:, None] < 0, points, sources))
        return fields

    @cached_property
    def resolution(self) -> Resolution:
        """How well the mesh holds the medium."""
        return resolution(self.mesh, [each for each in self.medium.data if each.constant is None])

    def _has_exact_distance(self) -> bool:
        if self.suits_marching or not self.medium.is_constant:
            return False
        return self.exact_distance.obstacle(within_budget=True) is None

    def default_like(self, solution: Solution) -> Method[Any]:
        is_exact = solution.solved_by == "exact" and self.mesh.topology.dim == 2
        return self.method("exact" if is_exact and self.medium.is_constant else "default")

    def on(self, mesh: Mesh) -> Self:
        boundary = carried_boundary(self.mesh, self.boundary, self.facets, mesh)
        return type(self)(mesh, **{**self._arguments(), "boundary": boundary})
