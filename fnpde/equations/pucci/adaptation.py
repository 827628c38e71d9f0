"""Adaptation for Pucci's equation: refine the cells that hold half of the squared estimator."""

import bisect

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.core.adaptation import Goal
from fnpde.core.solution import Solution
from fnpde.meshes.geometry import cell_corners, domain_size, longest_edges
from fnpde.meshes.refinement import refined
from fnpde.meshes.spaces import dof_count, lagrange_space, owned_values
from fnpde.support.arrays import Floats, Indices
from fnpde.support.parallel import global_max

_BULK = 0.5
# The budgets without a user's: alone, and as a bound on the way to a tolerance.
_USUAL_DOFS, _MOST_DOFS = 20_000, 500_000
# A mesh that has this share of the budget is the last.
_FULL = 0.95
# Relative to the domain. At a jump of g the estimator grows however small the cells become.
_SMALLEST_CELL = 1e-5
_CLASSES_PER_OCTAVE, _CLASSES = 16, 1024


class BulkRefinement:
    """Dörfler's marking; the last refinement marks fewer cells, to fit the budget."""

    coarsens = False

    def __init__(self, goal: Goal) -> None:
        self.max_dofs = goal.max_dofs or (_USUAL_DOFS if goal.tol is None else _MOST_DOFS)
        self.later_method, self._degree = goal.method, goal.degree
        self._filled = False

    def estimate(self, solution: Solution) -> float:
        """Return η."""
        return solution.diagnostics["eta"]

    def remesh(self, solution: Solution) -> Mesh | None:
        """Return the refined mesh, or None if the budget is spent or nothing is left to gain."""
        mesh, dofs = solution.u.function_space.mesh, dof_count(solution.u.function_space)
        if self._filled or not solution.converged or dofs > _FULL * self.max_dofs:
            return None
        squares = _squared_indicators(solution)
        if (largest := global_max(mesh.comm, squares)) <= 0:
            return None
        classes = _classes(squares / largest)
        shares = np.cumsum(mesh.comm.allreduce(np.bincount(classes, squares, _CLASSES)))
        # Symmetric cells can hold exactly the bulk, and rounding must not decide that.
        last = int(np.argmax(shares >= (_BULK - 1e-6) * shares[-1]))
        if self._fits(fine := refined(mesh, classes <= last)):
            return fine
        self._filled = True
        fitting = bisect.bisect(
            range(last), False, key=lambda each: not self._fits(refined(mesh, classes <= each))
        )
        return refined(mesh, classes < fitting) if fitting else None

    def _fits(self, mesh: Mesh) -> bool:
        return dof_count(lagrange_space(mesh, self._degree)) <= self.max_dofs


def _squared_indicators(solution: Solution) -> Floats:
    """Return η² for each owned cell, and 0 for those too small to refine."""
    values, mesh = owned_values(solution.fields["eta"]), solution.u.function_space.mesh
    return values**2 * (longest_edges(cell_corners(mesh)) > _SMALLEST_CELL * domain_size(mesh))


def _classes(ratios: Floats) -> Indices:
    """Rank numbers in [0, 1] from the largest, by their logarithms, so that no rank must sort."""
    with np.errstate(divide="ignore"):
        octaves = -np.log2(ratios)
    return np.minimum(np.rint(_CLASSES_PER_OCTAVE * octaves), _CLASSES - 1).astype(int)
