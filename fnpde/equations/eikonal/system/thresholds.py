"""The numbers by which the system's default chooses and builds, and its verdict judges.

The coarseness is h / width: the share of the cells that one fold crosses, and so of the misfit.
"""

# A slope this near to ±1 counts as exact. It allows for coordinates of single precision.
SLOPE_TOLERANCE = 1e-3

# The projection is reweighted, at most so often, while slopes miss ±1 by the second number on more
# than the third's share of the domain. On all but coarse meshes, folds cross less.
REWEIGHTINGS = 30
SPREAD_MISFIT = 0.01
SPREAD_SHARE = 0.3
# A step that leaves more than this share of the mean misfit shows that it will not gather.
WORTHWHILE_FALL = 0.995

# Off a grid, u may lie this many √(h · width) from its aim. More pyramids would bring it
# nearer, but each adds folds that cross cells. With the root, both errors vanish with h.
# It goes by the dimension, since a pyramid has more folds in 3D.
DEPTH = {2: 0.5, 3: 0.8}
# Near the boundary it may lie this share of the way down to the lower bound, and so it tends to g.
SHARE_OF_GAP = 0.5

# The few folds of a largest solution explain a misfit of the first number, plus the second times
# the coarseness, but never one above the third.
FEW_FOLDS_FLOOR = 0.04
FEW_FOLDS_PER_COARSENESS = 2.5
FEW_FOLDS_MOST = 0.25
# Folds that get finer towards the boundary explain a misfit of the first number, plus the second
# times the root of the coarseness.
MISFIT_FLOOR = 0.04
MISFIT_PER_ROOT = {2: 2.5, 3: 3.5}
# Beyond this misfit the slopes are worse than those of a constant, whatever the mesh explains.
MEANINGLESS_MISFIT = 1.0
# Away from the folds, the slopes may miss ±1 by this much: the penalty of the splitting does so.
SMOOTH_MISFIT = 0.05
# Or those regions may add so much to the mean misfit, and this share of it: its folds are blurred.
BLUR_FLOOR = 0.015
BLUR_SHARE = 0.1
# A derivative must exceed this to count as positive where folds are sought.
LEAST_SLOPE = 0.01

# Besides one cell, u may pass a bound by this share of the widest gap between the bounds.
OVERSHOOT = 0.02
# Besides one cell, u may miss its aim by this share of that gap, both on average. A solution that
# ignores its branch misses by half. The fractal of the paper misses by 0.07.
MISSED_AIM = 0.2
