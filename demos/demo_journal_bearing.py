"""The oil film of a journal bearing, which cavitates where its pressure would be negative.

python demo_journal_bearing.py [h]        or        mpirun -n 2 python demo_journal_bearing.py [h]
"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import fnpde

h = float(sys.argv[1]) if len(sys.argv) > 1 else 0.04
eccentricity, half_length = 0.6, 1

# The film is unrolled: x is the angle from the widest gap, and y runs along the shaft, in radii.
# With the gap H = 1 + ε cos x, Reynolds's equation is −div(H³ ∇p) = −dH/dx wherever p > 0, for the
# pressure in units of 6 viscosity × angular speed × (radius/clearance)².
# Oil is fed at x = 0 and leaves at the end. The middle, y = 0, is a plane of symmetry.
corners = [(0, 0), (2 * np.pi, 0), (2 * np.pi, half_length), (0, half_length)]
film = fnpde.Obstacle(
    fnpde.meshes.polygon(corners, h),
    f=f"{eccentricity} * sin(x)",
    diffusion=f"(1 + {eccentricity} * cos(x))^3",
    lower=0,
    boundary="side1,side2,side3",
)
solution = fnpde.solve(film)

# The pressure's resultant, along the line of centres and across it, carries the load.
angle = ufl.SpatialCoordinate(film.mesh)[0]
along, across = (
    MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(solution.u * part * ufl.dx(degree=2))))
    for part in (-ufl.cos(angle), ufl.sin(angle))
)
angles = np.linspace(0, 2 * np.pi, 721)
middle = fnpde.evaluate(solution, np.column_stack([angles, 0 * angles]))

if MPI.COMM_WORLD.rank == 0:
    print(f"peak pressure = {middle.max():.4f}")
    print(f"the film ruptures at degrees = {np.degrees(angles[middle > 1e-9][-1]):.1f}")
    print(f"attitude angle in degrees = {np.degrees(np.arctan2(across, along)):.1f}")
    print(f"Sommerfeld number = {half_length / (6 * np.pi * np.hypot(along, across)):.4f}")

fnpde.plot(solution, "journal_bearing.png")
