"""The strategy of ``adapt`` for the Eikonal equation."""

from fnpde.numerics.bulk_refinement import BulkRefinement


class KinkRefinement(BulkRefinement):
    """Gradient recovery as it is: it finds the kinks, the tips of cones and the fans at corners."""
