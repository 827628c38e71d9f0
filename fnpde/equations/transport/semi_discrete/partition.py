"""The target, and its partition into the Laguerre cells of some sites. It is on one rank."""

from dataclasses import dataclass

import numpy as np
import scipy

from fnpde.meshes.cells.geometry import volumes
from fnpde.numerics.laguerre.diagram import Diagram, Region
from fnpde.numerics.laguerre.pieces import linear_pieces
from fnpde.numerics.laguerre.relaxation import Aims
from fnpde.support.arrays import Floats, Indices

# Planes, or densities, that differ by less than this are the same.
_ROUND_OFF = 1e-10
# A face with less than this share of the mean weight comes and goes with the solver's tolerance.
_TRACE = 1e-5


@dataclass(frozen=True)
class Partition:
    """The integrals over the cells, first of the density and then of the uniform one on its hull.

    Attributes:
        pairs: The neighbouring sites, (k, 2).
        moments: The mass and the first moments of each cell, (2, n, 1 + d).
        weights: The integral over each pair's face, over the distance of its sites, (2, k).
    """

    heights: Floats
    pairs: Indices
    moments: Floats
    weights: Floats

    @property
    def neighbours(self) -> Indices:
        """The pairs whose face is more than the trace of a corner that many cells share."""
        sizes = self.weights[1]
        return self.pairs[sizes > _TRACE * sizes.sum() / max(len(sizes), 1)]

    def blended(self, background: float) -> Floats:
        """Return the cells' moments when this share of the density is spread over the hull."""
        return (1 - background) * self.moments[0] + background * self.moments[1]

    def masses(self, background: float) -> Floats:
        """Return the cells' masses, likewise."""
        return self.blended(background)[:, 0]

    def centres(self, background: float) -> Floats:
        """Return the cells' centres of mass, likewise."""
        moments = self.blended(background)
        return moments[:, 1:] / moments[:, :1]


class PiecewiseLinearDensity:
    """A density of mass 1 that is linear on each of some simplices within [−1, 1]ᵈ.

    Args:
        corners: The triangles or tetrahedra, (m, d + 1, d).
        shares: The density at each corner, times the simplex's volume.

    Attributes:
        walls: Rows (a, b) of the half spaces a·y <= b of the simplices' convex hull.
        mean, covariance: The moments of the uniform density on the simplices.
    """

    def __init__(self, corners: Floats, shares: Floats) -> None:
        dim, sizes = corners.shape[2], volumes(corners)
        points = corners.reshape(-1, dim)
        hull = scipy.spatial.ConvexHull(points)
        self._hull_volume = hull.volume
        weights = np.repeat(sizes, dim + 1)
        self.mean = np.average(points, axis=0, weights=weights)
        self.covariance = np.cov(points.T, aweights=weights, ddof=0)

        # Qhull cuts a face of a polyhedron into triangles. This sorts the walls by b too.
        walls = hull.equations * [*np.ones(dim), -1]
        once = np.unique(np.round(walls[:, ::-1] / _ROUND_OFF), axis=0, return_index=True)[1]
        self.walls = walls[once]
        values = shares / sizes[:, None]
        self._is_uniform = np.abs(values * hull.volume - 1).max() < _ROUND_OFF
        pieces = None if self._is_uniform else linear_pieces(corners, values)
        self._region = Region(hull.min_bound, hull.max_bound, self.walls, pieces)

    def partition(self, diagram: Diagram, heights: Floats) -> Partition:
        """Integrate over the cells {y : xᵢ·y − uᵢ is largest} of sites within [−1, 1]ᵈ."""
        moments, pairs, weights = diagram.integrals(heights, self._region)
        of_one = slice(0 if self._is_uniform else 1, 2)
        moments[of_one] /= self._hull_volume
        weights[of_one] /= self._hull_volume
        return Partition(heights, pairs, moments, weights)

    def relaxed(self, diagram: Diagram, cells: Partition, wanted: Floats, least: Floats) -> Floats:
        """Return heights that give about the wanted mass to each cell with at most the least."""
        slopes = np.bincount(cells.pairs.ravel(), np.repeat(cells.weights[1], 2))
        strides = wanted / (2 * np.median(slopes[slopes > 0])) if slopes.any() else wanted
        unit = self._hull_volume if self._is_uniform else 1
        aims = Aims(unit * least, unit * wanted, strides)
        return diagram.relaxed(cells.heights, self._region, aims, cells.masses(0) <= least)
