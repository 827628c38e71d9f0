"""The numbers by which the obstacle problems judge a result, or choose a stage or a solver."""

import math

# The verdict.

# A u with a larger ``imbalance`` is no solution, whatever tolerance was asked for.
MOST_IMBALANCE = 0.05
# Where u is level, the only forces are what an iterative solve leaves: at most this share of u.
FORCE_NOISE = 1e-8
# Passing a bound by less than this share of u's size is no fault, with or without a penalty.
HARMLESS_EXCESS = 1e-3
# A larger excess must be a penalty's: this share of the forces there may depart from its law.
MOST_PENALTY_MISFIT = 0.05
# The share of u that round-off may leave uncertain.
MOST_UNCERTAINTY = 1e-4

# The drift.

# Above this Péclet number of a cell, plain Galerkin oscillates and fitting smears.
DOMINANT_PECLET = 1.0
# The flow crosses a facet where b·n exceeds this share of |b|. Less is a polygon's misfit.
CROSSING_SHARE = 0.1
# From about this one on, an equation beside a boundary layer may give up its diffusion.
STRONG_PECLET = 3.0
# So many widths from the boundary, the layer is below 1% of its height.
FADED_LAYER = 5.0
# Twice the stabilisation hardly changes a solution that exists, and halves one that does not.
MOST_STABILISATION_EFFECT = 1.5

# The way to the contact set. These change the cost, and not the result.

# A guess is given up for the penalty path after this many Newton steps.
TRIAL_STEPS = 6
# The path's first length, as a share of the domain's width.
PATH_START = 1 / 8
# If the length is halved, the contact set falls behind it and Newton's dearer steps must catch up.
PATH_SHRINKAGE = 1.75
# The path's last length, in cells.
PATH_END = 0.6
# Below this condition number, an incomplete factorisation beats building multigrid for each solve.
MILD_CONDITION = 4000

# Narrow features.

# The budget of a copy that is refined at a narrow obstacle: passes, and cells added.
MOST_PASSES = 10
SPARE_CELLS = 60_000
# A boundary layer is not looked at where a cell is at most this share of its width.
RESOLVED_LAYER = 0.3
# The depths, in widths of a layer, at which a copy is cut. They come in passes, the middle
# first, so that few new edges are cut again. After three passes exp(−z) is linear to 1% between
# them, which will do if the fourth is over the budget.
LAYER_LEVELS = (
    (1.5,),
    (0.6, 3.3),
    (0.28, 1.0, 2.2, 5.2),
    (0.13, 0.43, 0.8, 1.24, 1.8, 2.7, 4.1, 7.5),
)
# A layer along which the drift flows has grown over about this share of the domain's size.
RUN_ALONG_WALL = 0.5
# Beside such a layer, far thinner than the cells, u overshoots by about this share of its height.
GRAZING_ERROR = 0.22
# A copy is cut if the layers' error exceeds this share of u's range. The aim is 2%, but on a curved
# wall the test may see a sixth of the error. Cuts of tetrahedra cost more, and leave about 1%.
TOLERATED_LAYER_ERROR = {1: 0.005, 2: 0.005, 3: 0.01}
# A layer that is lower than this share of the highest one is not followed.
NOTABLE_LAYER = 0.25
# Above this Péclet number of a cell, a front keeps its shape over many cells.
CARRYING_PECLET = 0.5
# A front is not resolved where u departs from a plane, within a cell, by this share of its range.
SHARP_BEND = 0.015
# A smooth u bends all over. In a layer or a front it does so this many times as much as on average.
RARE_BEND = 4
# How often the cells of a small mesh are halved there.
FRONT_PASSES = 3
# A triangle is flat beyond this angle. It is long if its length is so many times its height, and
# this share of the domain's width.
FLAT_ANGLE = math.radians(150)
NEEDLE = 4
LONG_CELL = 1 / 6
# A mesh with this share of its area in such cells is cut, in so many passes, until this is left.
THIN_SHARE = 0.1
THIN_PASSES = 16
THIN_SHARE_LEFT = 0.005
# Such a copy is also halved so often at each re-entrant corner.
CORNER_PASSES = 4
# An error of first order is about 1% of u's range where cells have this share of the domain's size.
COARSE_SPOT = 0.015
