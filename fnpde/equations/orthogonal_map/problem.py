"""The problem ∇u ∈ O(2), with u = g on the boundary."""

import copy
from typing import Self

from dolfinx.mesh import Mesh

from fnpde.core.problem import Problem
from fnpde.data.conversion import DataLike, as_data
from fnpde.equations.orthogonal_map.stretching import require_no_stretch
from fnpde.meshes.polygons import boundary_polygons
from fnpde.meshes.spaces import boundary_nodes, lagrange_space


class OrthogonalMap(Problem):
    """A flat folding of the domain: ∇u ∈ O(2), with u = g on the boundary.

    The map u is continuous, and rigid between its folds, at which det ∇u changes sign.

    Args:
        g: Where the boundary goes. It may not increase any distance along the sheet.
        target: A map that selects among several solutions: the nearer to it, the better.

    Example:
        >>> mesh = fnpde.meshes.square(1 / 32)
        >>> problem = fnpde.OrthogonalMap(mesh, g="min(x, 1 - x), y")
        >>> solution = fnpde.solve(problem)
    """

    name = "orthogonal-map"
    has_many_solutions = True
    value_shape = (2,)

    def __init__(self, mesh: Mesh, g: DataLike, *, target: DataLike | None = None) -> None:
        super().__init__(mesh)
        self.g = as_data(g, "g", mesh, (2,))
        self.target = None if target is None else as_data(target, "target", mesh, (2,))

        space = lagrange_space(mesh)
        if self.target is not None:
            self.target.at_nodes(space)
        on_boundary, boundary = boundary_nodes(space), boundary_polygons(space)
        values = boundary.gather(space, on_boundary, self.g.at_nodes(space, on_boundary))
        require_no_stretch(mesh.comm, boundary, values)

    def on(self, mesh: Mesh) -> Self:
        # Not checked again: a g given at one mesh's vertices may stretch slightly between them.
        posed = copy.copy(self)
        posed.mesh = mesh
        return posed
