"""The shape of the boundary layer where a drift leaves through a given value. Collective."""

import numpy as np

from fnpde.equations.obstacle.operator.coefficients import Coefficients
from fnpde.equations.obstacle.operator.walls import Walls
from fnpde.meshes.functions.cellwise import mean_at_nodes
from fnpde.meshes.functions.spaces import boundary_nodes
from fnpde.numerics.fem.p1 import P1
from fnpde.support.arrays import Floats, Indices

# Beyond so many of its widths, a layer is 0 to all digits.
_FAR = 50.0


class Layer:
    """ψ = exp(−d b·n / n·Dn) at each vertex, with d and n those of the nearest outlet.

    Args:
        outlets: The facets through which the drift leaves. Some rank must have one.

    Attributes:
        coefficients: The means of b and D around each vertex.
        normals, normal_diffusion: n and n·Dn.
        depths: The distance in widths of the layer, −log ψ.
    """

    def __init__(self, p1: P1, coefficients: Coefficients, outlets: Indices) -> None:
        assert coefficients.drift is not None
        drift = _at_vertices(p1, coefficients.drift)
        self.coefficients = Coefficients(p1.mesh, _at_vertices(p1, coefficients.diffusion), drift)
        walls = Walls.gathered(p1.mesh, outlets, coefficients.normals_of(outlets)[1])
        distances, nearest = walls.nearest(p1.points)
        self.normals = walls.normals[nearest]
        self.normal_diffusion = np.vecdot(self.normals, self.coefficients.flux_of(self.normals))
        with np.errstate(all="ignore"):
            rates = np.abs(np.vecdot(drift, self.normals)) / np.maximum(self.normal_diffusion, 0)
            self.depths = np.fmin(distances * rates, _FAR)
        self.depths[boundary_nodes(p1.space, outlets)] = 0
        self.psi = np.exp(-self.depths)


def _at_vertices(p1: P1, cellwise: Floats) -> Floats:
    volumes = p1.cell_volumes.reshape(-1, *[1] * cellwise.ndim)
    return mean_at_nodes(p1.space, cellwise[:, None], volumes)
