"""Adaptation for both problems."""

from fnpde.numerics.bulk_refinement import BulkRefinement


class GradientRefinement(BulkRefinement):
    """Refines where ∇u jumps most between cells, which needs no knowledge of the equation."""
