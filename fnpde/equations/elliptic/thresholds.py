"""The numbers by which this family chooses a mesh or a scheme, or judges a result.

Tolerances, step limits and guards against round-off stay beside their iterations. A dictionary
gives a number for each dimension.
"""

import math

# --- Choosing a scheme

# Beyond this ratio of eigenvalues a control counts as degenerate, and the lifted scheme, which
# needs an elliptic equation, is passed over.
DEGENERATE_ANISOTROPY = 1e4
# With a smaller misfit ‖hγF‖/‖∇u‖ the solution is smooth on the scale of the cells, and the lifted
# scheme needs no second opinion.
SMALL_MISFIT = 0.008
# A larger misfit ‖hγF‖/‖∇u‖ is no solution. It overstates the error, most on tetrahedra.
LARGEST_MISFIT = {2: 0.25, 3: 0.75}
# The share of u's range by which two degrees may differ. The higher one is then several times
# nearer to the solution, whereas false solutions differ by a fifth or more.
ACCEPTED_GAP = 0.05
# A smaller gap confirms the degree that was asked for, whose result is kept for its regular order.
NEGLIGIBLE_GAP = 0.002

# --- The boundary

# Facets whose normals differ by more meet at a corner or an edge, and not on a curve. An octagon
# has corners, and a ball with cells of half its radius has none.
CREASE_ANGLE = math.radians(40)

# --- Refining the working mesh

# This many passes make the error of the isotropic rings at a corner smaller than that elsewhere.
CORNER_PASSES = 4
# Beyond this angle in the plane, u may be as steep as a fifth root, and these passes follow.
SHARP_CORNER = math.radians(235)
SHARP_CORNER_PASSES = 5
# No mesh resolves a jump of g, and these passes confine its error to a sixteenth of a cell.
BOUNDARY_PASSES = 4
# What cubics may miss of g, relative to its range.
BOUNDARY_MISFIT = 0.003
# What the cells may miss of a load or a coefficient, in L1, and the passes that may go into it.
DATA_MISFIT = 0.01
DATA_PASSES = 10
# What one cell may miss of a load, over its share of a section of the domain.
POINT_MISFIT = 0.03
# A misfit that is still above this gets a warning.
LARGE_DATA_MISFIT = 0.15
# A cell is thin if its longest side is so many times its height. Gmsh's stay below 3.
THIN_CELL = 4
# How often a result that is in doubt is computed again on a finer mesh.
RETRIES = 2
# A pass refines the cells whose indicator exceeds this share of the largest.
MARKED_SHARE = 0.02

# --- Limits of size

# A pass is dropped if it would give more than this multiple of the user's cells, plus the spare.
GROWTH = {2: 4, 3: 2}
SPARE_CELLS = {2: 12_000, 3: 2_000}
# Up to this many vertices the monotone fall-back can afford cells of half the size.
FEW_VERTICES = {2: 10_000, 3: 1_000}
# The most unknowns for which the Poisson matrix is factorised, and in need the Jacobian.
MOST_FOR_POISSON = {2: 1_000_000, 3: 20_000}
MOST_FOR_JACOBIAN = {2: 400_000, 3: 20_000}
# Beyond this α, GMRES on the interior penalty scheme is slower than factorising each Jacobian.
LARGEST_KRYLOV_ALPHA = 20

# --- The verdict

# The share of u's range by which it may break the maximum principle or miss g.
TOLERATED_OVERSHOOT = 0.02
# The share of its terms by which F may miss zero around a vertex, or u the flux on the walls. A
# scheme of first order needs it.
TOLERATED_MISFIT = 0.15
# The share of its terms by which F may have the wrong sign between the two slopes of a kink.
FALSE_KINK = 0.3
# Noise has an extremum that F forbids at one vertex in seven, and a solution at none.
FORBIDDEN_EXTREMA = 0.04

# --- Doubts

# The scheme on intervals warns if the diffusion that it adds makes this share of the largest a u″.
SMEARED_SHARE = 0.1
# The monotone fall-back warns if halving its cells changes u by this share in L2.
ROUGH_CHANGE = 0.15
# Above this relative residual in L2, Pucci's message says that D²u is not resolved.
LARGE_RESIDUAL = 0.25
# The share of u's range by which a scheme that presumes H² may differ from the default's result,
# by the method that made that.
GAP_FROM_DEFAULT = {"lifted": 0.03, "refined-monotone": 0.15}

# A gradient is one-sided where two choices differ by less than this share, which the solves leave.
TIE = 1e-9

# --- A user's F, for which there is no monotone scheme

# Below these ratios λmin/max|λ| of ∂F/∂D²u, F is degenerate, or so anisotropic that a solution
# which is not smooth may be wrong.
DEGENERATE_RATIO = 1e-3
ANISOTROPIC_RATIO = 0.099
# A degenerate F hides any error behind a small misfit, so it must hold this well in L2.
SMOOTH_RESIDUAL = 0.02
# Near a resonance, halving the cells may change u by this share of its range, and the sensitivity
# by twice as much.
SETTLED_CHANGE = 0.05
