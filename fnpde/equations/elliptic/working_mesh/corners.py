"""The corners of a plane domain, and the edges of a solid. Everything here is collective."""

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.equations.elliptic.boundary.parts import BoundaryParts
from fnpde.meshes.boundary.angles import REENTRANT_ANGLE, boundary_angles
from fnpde.meshes.cells.geometry import is_curved
from fnpde.support.arrays import Mask
from fnpde.support.parallel import global_any

# How far from a right or a straight angle rounding goes, and second-order cells on a smooth curve.
_ROUNDING = 1e-5
_CURVED = 1e-2


def reentrant_cells(
    mesh: Mesh, parts: BoundaryParts | None = None, beyond: float = REENTRANT_ANGLE
) -> Mask:
    """Flag the owned cells at a re-entrant corner, or in 3D along a re-entrant edge.

    Where g meets a wall, u behaves as in the domain that is mirrored in the wall: the angle counts
    twice.
    """
    meeting = (parts.given, parts.walls) if parts is not None and parts.has_walls else ()
    return (boundary_angles(mesh, *meeting) > beyond).any(axis=1)


def has_wide_corner(mesh: Mesh) -> bool:
    """Tell whether the boundary has an angle that is wider than a right one, and not straight."""
    angles, slack = boundary_angles(mesh), _CURVED if is_curved(mesh) else _ROUNDING
    wide = (angles > np.pi / 2 + slack) & (np.abs(angles - np.pi) > slack)
    return global_any(mesh.comm, wide)
