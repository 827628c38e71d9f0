"""The strategy of ``adapt`` for the steady problem."""

from fnpde.numerics.bulk_refinement import BulkRefinement


class ContactRefinement(BulkRefinement):
    """Gradient recovery, which sees corners, layers and the obstacle's own curvature alike."""
