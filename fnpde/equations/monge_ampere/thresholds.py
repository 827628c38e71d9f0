"""The numbers by which a scheme is chosen or a result is judged, each with its reason."""

# By dimension, the most vertices whose convex hull is made without the user's asking. It is made on
# one rank, and takes minutes beyond this.
HULL_LIMITS = {2: 300_000, 3: 20_000}

# A jump of the source that cuts through cells leaves the fitted scheme with an erratic error of
# first order. Vertex values then misplace a share of the source that is above this times the
# relative cell size; for a continuous source the share falls faster.
JUMP_SHARE = 0.05
# No pass thins a point's mass out, and these place it to a sixteenth of a cell.
REFINING_PASSES = 4

# The fitted scheme converges on creases and tips too, but to a wrong u, and the error has the right
# mass, so no verdict sees it. The sign is a Hessian that is far from the mean of its neighbours'.
# The gap may be this share of that mean, plus this share of the Hessian's mean over the domain.
LOCAL_HESSIAN_GAP = 0.06
GLOBAL_HESSIAN_GAP = 0.15
# Where det H nearly vanishes, the equation holds no curvature in place and errors spread. Where its
# root is below the first share of the Hessian, only the second share of the gap is allowed.
DEGENERATE_DETERMINANT = 0.02
DEGENERATE_GAP = 0.3
# An iterate with this defect is allowed twice the gap, since it is no solution yet.
UNSETTLED_DEFECT = 1e-3

# Capped slopes solve another equation, and the forms of degrees 2 and 3 have roots that are not
# convex. Such a result stands only up to this relative residual of the trace form.
LARGEST_RESIDUAL = 0.1

# The verdict's shares of the range of u, and of the mass. They leave room for a first-order scheme.
LARGEST_BULGE = 0.05
LARGEST_MASS_ERROR = 0.2
