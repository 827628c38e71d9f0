"""The Eikonal equation and the Eikonal system."""

from typing import ClassVar, Literal, Self

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from fnpde.core.problem import Problem
from fnpde.core.run import Run
from fnpde.data.conversion import DataLike, as_data
from fnpde.data.data import Data
from fnpde.equations.eikonal.lengths import Euclidean, Length, Manhattan
from fnpde.equations.eikonal.sources import checked_sources, source_values
from fnpde.meshes.boundary_parts import BoundaryLike, carried_boundary, chosen_facets
from fnpde.meshes.geometry import exterior_facets, owned_cell_count, physical_points
from fnpde.meshes.spaces import boundary_nodes, function_from, lagrange_space, node_points
from fnpde.support.arrays import Floats, Indices
from fnpde.support.errors import format_point, unknown_name, warn
from fnpde.support.parallel import global_max, refuse_where

type Branch = Literal["maximal", "minimal"]

_SIGNS = {"maximal": 1, "minimal": -1}
_CENTROID = np.full((1, 2), 1 / 3)


class PathProblem(Problem):
    """A problem whose maximal solution is bounded by the cost of paths from where g is given.

    The minimal solution is minus the maximal one for −g, so the methods find sign · u.

    Attributes:
        slowness: f on each owned cell.
        fixed: The vertices on the part of the boundary that carries g.
        given: sign · g there, what the sources bring to their cells, and infinity elsewhere.
        is_too_steep: Whether the user has been warned about g.
    """

    length: ClassVar[Length]
    is_system: ClassVar[bool] = False

    def __init__(self, mesh: Mesh, g: DataLike, branch: Branch) -> None:
        super().__init__(mesh)
        if not isinstance(branch, str) or branch not in _SIGNS:
            raise unknown_name("branch", branch, _SIGNS)
        self.g, self.branch, self.sign = as_data(g, "g", mesh), branch, _SIGNS[branch]
        self.space = lagrange_space(mesh)

    def guess(self, run: Run) -> Floats | None:
        """Return sign times the user's first guess, if there is one."""
        return None if run.initial is None else self.sign * run.initial.at_nodes(self.space)

    def _pose(self, f: Data, facets: Indices) -> None:
        self.slowness = _checked_slowness(self.space, f)
        self._facets, self.fixed = facets, boundary_nodes(self.space, facets)
        values = self.sign * self.g.at_nodes(self.space, self.fixed)
        self.given = np.where(self.fixed, values, np.inf)
        self.is_too_steep = self.g.constant is None and self._warn_if_too_steep(f, values)

    def _warn_if_too_steep(self, f: Data, g: Floats) -> bool:
        """Compare the change of g along each of its edges with the cost of that edge."""
        mesh, space = self.mesh, self.space
        mesh.topology.create_connectivity(2, 1)
        cells = owned_cell_count(mesh)
        edges = mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[:cells]
        cell, side = np.nonzero(np.isin(edges, self._facets))
        # A triangle's edge i lies opposite its vertex i.
        ends = space.dofmap.list[cell[:, None], (side[:, None] + [1, 2]) % 3]
        points = node_points(space, ghosts=True)[ends]
        values = function_from(space, g, "g").x.array[ends]
        at_ends = function_from(space, f.at_nodes(space, self.fixed, finite=False), "f").x.array
        slowness = np.fmax(self.slowness[cell], np.fmax(*at_ends[ends].T))
        lengths = self.length.of(points[:, 1] - points[:, 0])
        slopes = np.abs(values[:, 1] - values[:, 0]) / lengths
        # The allowance is for the samples of f, and for chords that are shorter than their arcs.
        steep = slopes > 1.02 * slowness + 1e-12 * global_max(mesh.comm, np.abs(g)) / lengths
        found = np.column_stack([points.mean(axis=1), slopes, slowness])[steep].tolist()
        firsts = [each for each in mesh.comm.allgather(min(found, default=None)) if each]
        if firsts:
            *place, slope, most = min(firsts)
            warn(
                f"g is too steep: its slope along the boundary is {slope:.3g} at "
                f"{format_point(place)}, where the equation allows {most:.3g}. No continuous "
                "solution takes these boundary values, so u will jump at the boundary."
            )
        return bool(firsts)


class Eikonal(PathProblem):
    """The Eikonal equation |∇u| = f, with u = g on the boundary or at point sources.

    Example:
        >>> mesh = fnpde.meshes.square(1 / 32)
        >>> problem = fnpde.Eikonal(mesh, f="1 / (1 + 2*y)", sources=[(0.3, 0.1)])
        >>> times = fnpde.solve(problem)

    Args:
        f: The slowness, 1/speed. With f = 1 and g = 0, u is the distance.
        g: The values on the boundary and at the sources.
        branch: "maximal" is the viscosity solution, the first arrival; "minimal" its mirror image.
        boundary: The part of the boundary that carries g: a predicate of x, this rank's facet
            indices, or a tag's name or several. By default all of it, or none if there are sources.
        sources: Points (n, 2) of the domain from which paths start, with the value of g there.
    """

    name = "eikonal"
    length = Euclidean()

    def __init__(
        self,
        mesh: Mesh,
        f: DataLike = 1,
        g: DataLike = 0,
        *,
        branch: Branch = "maximal",
        boundary: BoundaryLike | None = None,
        sources: ArrayLike | None = None,
    ) -> None:
        super().__init__(mesh, g, branch)
        self.f, self.boundary = as_data(f, "f", mesh), boundary
        self.sources = None if sources is None else checked_sources(mesh.comm, sources)
        if boundary is not None:
            self._pose(self.f, chosen_facets(mesh, boundary, as_data))
        else:
            self._pose(self.f, exterior_facets(mesh)[: None if sources is None else 0])
        if self.sources is not None:
            values = self.sign * self.g.at_points(mesh.comm, self.sources)
            offers = source_values(self.space, self.sources, values, self.slowness)
            self.given = np.where(self.fixed, self.given, offers)

    def on(self, mesh: Mesh) -> Self:
        boundary = carried_boundary(self.mesh, self.boundary, self._facets, mesh)
        return type(self)(mesh, **{**self._arguments(), "boundary": boundary})


class EikonalSystem(PathProblem):
    """The system |∂u/∂x| = |∂u/∂y| = 1, with u = g on the boundary.

    Example:
        >>> mesh = fnpde.meshes.square(1 / 32)
        >>> problem = fnpde.EikonalSystem(mesh, g="min(x, 1 - x) + min(y, 1 - y)")
        >>> pyramid = fnpde.solve(problem)

    Args:
        g: The boundary values.
        branch: The solution with the largest integral, "maximal", or the smallest, "minimal".
    """

    name = "eikonal-system"
    has_many_solutions = True
    length = Manhattan()
    is_system = True

    def __init__(self, mesh: Mesh, g: DataLike = 0, *, branch: Branch = "maximal") -> None:
        super().__init__(mesh, g, branch)
        self._pose(as_data(1, "f", mesh), exterior_facets(mesh))


def _checked_slowness(space: fem.FunctionSpace, f: Data) -> Floats:
    """Return f at the centroids, where the methods read it, and refuse negative values."""
    mesh = space.mesh
    slowness = f.cell_means(mesh, 1)
    if f.constant is None or f.constant < 0:
        # No method reads f at a vertex, so it may be singular there, but not negative.
        values = np.concatenate([slowness, f.at_nodes(space, finite=False)])
        points = np.concatenate([physical_points(mesh, _CENTROID)[:, 0], node_points(space)])
        negative = values < -1e-12 * max(global_max(mesh.comm, slowness), 0)
        mend = "It is the length of a gradient, so give f >= 0."
        refuse_where(mesh.comm, negative, points, "f is negative", mend, values)
    return np.maximum(slowness, 0)
