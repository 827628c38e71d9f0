"""The strategy of ``adapt`` for both problems."""

from fnpde.numerics.bulk_refinement import BulkRefinement


class CreaseRefinement(BulkRefinement):
    """Gradient recovery, which sees tips, creases and steep rims alike."""
