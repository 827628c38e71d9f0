"""The shape of the boundary layer where a drift leaves through a given value. Collective."""

import numpy as np
from scipy.spatial import KDTree

from fnpde.equations.obstacle.operator.coefficients import Coefficients
from fnpde.meshes.boundary.boundary_parts import facet_corners
from fnpde.meshes.functions.cellwise import mean_at_nodes
from fnpde.meshes.functions.spaces import boundary_nodes
from fnpde.numerics.fem.p1 import P1
from fnpde.support.arrays import Floats, Indices

# A vertex this near a facet's plane, for the facet's size, lies in it.
_ROUND_OFF = 1e-6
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
        distances, self.normals = _to_nearest(p1, outlets, coefficients.normals_of(outlets)[1])
        self.normal_diffusion = np.vecdot(self.normals, self.coefficients.flux_of(self.normals))
        with np.errstate(all="ignore"):
            rates = np.abs(np.vecdot(drift, self.normals)) / np.maximum(self.normal_diffusion, 0)
            self.depths = np.fmin(distances * rates, _FAR)
        self.depths[boundary_nodes(p1.space, outlets)] = 0
        self.psi = np.exp(-self.depths)


def _at_vertices(p1: P1, cellwise: Floats) -> Floats:
    volumes = p1.cell_volumes.reshape(-1, *[1] * cellwise.ndim)
    return mean_at_nodes(p1.space, cellwise[:, None], volumes)


def _to_nearest(p1: P1, facets: Indices, normals: Floats) -> tuple[Floats, Floats]:
    """Return about each vertex's distance from the nearest of the facets, and that one's normal."""
    corners = facet_corners(p1.mesh, facets)
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    rows = np.concatenate(p1.comm.allgather(np.column_stack([centres, normals, radii])))
    # In this order the ranks have no say in a tie.
    rows = rows[np.lexsort(rows[:, : p1.dim].T)]
    reach, nearest = KDTree(rows[:, : p1.dim]).query(p1.points)
    centres, normals, radii = np.hsplit(rows[nearest], [p1.dim, 2 * p1.dim])
    heights = np.vecdot(centres - p1.points, normals)
    # A vertex may also lie beside the facet, or behind it across a slit.
    distances = np.maximum(np.abs(heights), reach - radii[:, 0])
    return np.where(heights < -_ROUND_OFF * radii[:, 0], np.inf, distances), normals
