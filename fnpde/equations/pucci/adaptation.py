"""Adaptation for Pucci's equation, by the estimator that its methods report."""

from fnpde.core.solution import Solution
from fnpde.meshes.spaces import owned_values
from fnpde.numerics.bulk_refinement import BulkRefinement
from fnpde.support.arrays import Floats


class ResidualRefinement(BulkRefinement):
    """Refines where η, which measures the error in H², is largest."""

    def squared_indicators(self, solution: Solution) -> Floats:
        """Return η² for each owned cell."""
        return owned_values(solution.fields["eta"]) ** 2

    def estimate(self, solution: Solution) -> float:
        """Return η."""
        return solution.diagnostics["eta"]
