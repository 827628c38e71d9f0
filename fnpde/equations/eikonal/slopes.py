"""How well a piecewise linear function solves an Eikonal problem, cell by cell."""

from functools import cached_property

import numpy as np

from fnpde.core.method import Report
from fnpde.equations.eikonal.problem import PathProblem
from fnpde.meshes.boundary_parts import facet_corners
from fnpde.meshes.geometry import exterior_facets, owned_cell_count
from fnpde.meshes.spaces import function_from, lagrange_space, node_points
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_sum


class Slopes:
    """Gradients straight from the vertices, since a matrix would cost more than the solve.

    Attributes:
        areas: The area of each owned cell.
    """

    def __init__(self, problem: PathProblem) -> None:
        self._problem, self._comm = problem, problem.mesh.comm
        cells = problem.space.dofmap.list[: owned_cell_count(problem.mesh)]
        self._vertices = cells.T.astype(np.intp, order="C")
        x, y = node_points(problem.space, ghosts=True).T
        self._dx, self._dy = self._differences(x), self._differences(y)
        self._determinant = self._dx[0] * self._dy[1] - self._dx[1] * self._dy[0]
        self.areas = np.abs(self._determinant) / 2
        self._mean_slowness = self.mean(problem.slowness) or 1.0

    @cached_property
    def width(self) -> float:
        """4 · area / perimeter: the side of a square, or the diameter of a disk."""
        mesh = self._problem.mesh
        ends = facet_corners(mesh, exterior_facets(mesh))
        perimeter = global_sum(self._comm, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))
        return 4 * global_sum(self._comm, self.areas) / perimeter

    @cached_property
    def kink_allowance(self) -> float:
        """h / width: the order of the misfit that the kinks of an exact solution cause."""
        return self.mean(np.sqrt(2 * self.areas)) / self.width

    def is_small(self, misfit: float) -> bool:
        """Tell whether kinks and the penalty's bias can account for a misfit."""
        return misfit <= min(0.04 + 2.5 * self.kink_allowance, 0.25)

    def mean(self, values: Floats) -> float:
        """Return the mean of cellwise values over the domain."""
        return global_sum(self._comm, self.areas @ values) / global_sum(self._comm, self.areas)

    def gradient(self, u: Floats) -> Floats:
        """Return ∇u on each cell, (cells, 2)."""
        du = self._differences(function_from(self._problem.space, u, "u").x.array)
        along_x = (du[0] * self._dy[1] - du[1] * self._dy[0]) / self._determinant
        along_y = (du[1] * self._dx[0] - du[0] * self._dx[1]) / self._determinant
        return np.stack([along_x, along_y], axis=1)

    def misfit(self, gradient: Floats) -> float:
        """Return the mean of ||∇u| − f|, or of ||∂ᵢu| − 1|, over the mean of f."""
        problem = self._problem
        return self.mean(problem.length.misfit(gradient, problem.slowness)) / self._mean_slowness

    def report(self, u: Floats, **diagnostics: float) -> Report:
        """Describe sign · u. The residual is the misfit, unless the diagnostics give another."""
        problem = self._problem
        values = problem.sign * u + 0.0
        gradient = self.gradient(values)
        misfit = self.misfit(gradient)
        cell_vectors = lagrange_space(problem.mesh, 0, (2,))
        return Report(
            function_from(problem.space, values, "u"),
            {"residual": misfit, "gradient_misfit": misfit} | diagnostics,
            {"grad_u": function_from(cell_vectors, gradient, "grad_u")},
        )

    def _differences(self, values: Floats) -> Floats:
        at_corners = values[self._vertices]
        return at_corners[1:] - at_corners[0]
