"""The numbers by which a method is chosen or a result is judged, each with its reason."""

# A target that fills its convex hull up to this share is convex: curved cells only nearly do.
CONVEXITY_SLACK = 1e-4

# A failed Newton iteration costs many times the semi-discrete method, so it is not begun if a
# quadratic on each cell misses more than this share of the target's density.
ROUGH_DENSITY = 0.01
# Above this many cells it is worth its cost only if both densities are as smooth as this.
COSTLY_CELLS = 10_000
SMOOTH_DENSITY = 0.002

# The elements' equations hold for the masses times exp(λ). A larger λ shows that the mesh does not
# resolve the densities, well before the verdict's residual does.
LARGEST_LAMBDA = 0.01

# The semi-discrete method works on one rank, and takes many minutes beyond this many cells.
MOST_CELLS = 300_000
# The map is linear on a cell, so the refined method splits one that holds more of the mass.
HEAVY_CELL = 0.005
# A line within a cell is spread across itself only once the cells are about as narrow as it is.
HEAVY_ROUGH_CELL = 0.0002
# However light a cell is, u is off by its length. It is split beyond this share of the domain's.
LONG_CELL = {2: 0.07, 3: 0.5}

# The residual that the verdict excuses, in widths of a cell's image, and its limit.
EXCUSED_WIDTHS = 0.25
LARGEST_RESIDUAL = 0.05
# The share of the cost that an exchange of two images may save: a tear cuts through cells.
EXCHANGE_SLACK = 1e-3
