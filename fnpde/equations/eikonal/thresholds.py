"""The numbers by which Eikonal's default chooses a method, and its verdict judges a result.

d is the diagonal of the domain's bounding box.
"""

# A triangle is thin if its longest edge is this many times its least height. Beyond that, the
# gradients at the ends of a long edge can ask for more curvature than any wave has.
THIN_TRIANGLE = 4.0
# Good generators leave tetrahedra of about this shape, and the march copes with them.
THIN_TETRAHEDRON = 10.0
# Thin cells do harm if one is longer than this share of d, or they are the second share of all.
LONG_THIN_EDGE = 1 / 200
MANY_THIN = 0.05
# An edge longer than this share of d can hide a ridge of u. The margin is for the 8 × 8 grid.
COARSE_EDGE = 1.001 / 8
# The march reads f at the centroids, which at a jump errs about four times as much as a mean does.
HELD_MEDIUM = 0.005

# The default gives the windows up after so many, about two seconds' work. Their number grows as
# n^1.5, so it does not start them on more triangles than the second figure.
MOST_WINDOWS = 15_000_000
MOST_TRIANGLES_FOR_WINDOWS = 150_000

# The edges of the refined copy are at most this share of d, by the dimension of the cells.
REFINED_EDGE = {2: 1 / 64, 3: 1 / 16}
# Near a point source u is small, and a crease there costs a large share of it. So on triangles the
# edges are at most this share of their distance from it, down to the second share of the others.
GRADING = 1 / 8
FINEST_EDGE = 1 / 4
# Rank 0 builds that copy from a mesh of at most so many cells, and adds at most the second figure.
# Thin tetrahedra need many visits, and so get fewer.
MOST_COPIED_CELLS = 1_000_000
MOST_ADDED_CELLS = {2: 400_000, 3: 100_000}
# Two triangles that meet at less than this angle, in radians, may exchange their diagonal.
FLAT_ANGLE = 0.01

# A march that needs more visits to the average vertex is taken not to settle.
MOST_VISITS = 60

# The share of u by which a result may miss a bound. Where u is small, the share is of the second
# figure times its range.
TOLERANCE = 0.03
SMALL_VALUE = 0.05
# A method of first order may also be off by a cell, but not by more than these shares of the cost
# of crossing the domain. It errs on the late side.
FIRST_ORDER_EXCESS = 0.25
FIRST_ORDER_LACK = 0.08
# From this share of thin cells on, the size of a cell explains no error.
MOSTLY_THIN = 0.25
# Among thin tetrahedra, halving the edges may change u by this share of its range.
GAP_TO_A_FINER_MESH = 0.02

# The grid method marches once for each source. For more, one march of the jets is faster.
MOST_GRID_SOURCES = 16
# f jumps inside a cell if at the centroid it is this share away from the mean at the corners.
JUMP_IN_A_CELL = 0.03
# Where the mean second difference of f is this share of f, the grid method is up to 2% late. At a
# share of 0.7 it is 15% late, and the jets are off by 2%.
NOISY_MEDIUM = 0.15
# Straight rays from a source are good to 0.3% while f changes by less than this factor around them.
GENTLE_CONTRAST = 1.3
# TravelTimes asks for the verdict on each shot where f changes by this factor along an edge.
ROUGH_CONTRAST = 2.0

# A traced path that costs more than this many times the fall of u along it gets a warning.
DEAR_PATH = 1.2

# Two waves tie at a vertex if they close in on it by this angle, in radians, and arrive within the
# second share of an edge's cost. It is said only where J has so many times the mean load.
MEETING_ANGLE = 0.2
TIED_SHARE = 0.01
POINT_LOAD = 10.0
