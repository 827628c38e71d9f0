"""A density as a continuous function of where the cells are.

A quadrature rule on a moving cell jumps whenever one of its points crosses a jump of the density,
and no line search survives that. So the density is sampled once on a grid of pixels, and each cell
reads a copy blurred to its own size. Every rank holds the grid, as it does a picture.
"""

import math

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.mesh import Mesh

from fnpde.data.data import Data
from fnpde.equations.jacobian.barrier.energy import Factor
from fnpde.meshes.geometry import bounding_box, cell_corners, domain_volume, physical_points
from fnpde.meshes.raster import covering_triangles
from fnpde.meshes.spaces import lagrange_space, node_points
from fnpde.support.arrays import Floats, Indices
from fnpde.support.parallel import refuse_where

_PIXELS_PER_CELL, _FEWEST_PIXELS, _MOST_PIXELS = 64, 256**2, 1500**2
_LEVELS = 9


def require_positive(density: Data, mesh: Mesh) -> tuple[Floats, Floats]:
    """Refuse a density that is not positive, or return the points tried and its values there."""
    space = lagrange_space(mesh)
    reference = basix.make_quadrature(mesh.basix_cell(), 4)[0]
    points = np.concatenate([node_points(space), physical_points(mesh, reference).reshape(-1, 2)])
    values = np.concatenate([density.at_nodes(space), density.in_cells(mesh, reference).ravel()])
    return points, _checked(density, mesh.comm, points, values)


def _checked(density: Data, comm: MPI.Comm, points: Floats, values: Floats) -> Floats:
    mend = "Add a constant to it; for a picture, give the values of black and white: NAME.png:1:10."
    refuse_where(comm, values <= 0, points, f"{density.name} is not positive", mend, values)
    return values


class BlurredDensity:
    """The density on grids whose spacing doubles from level to level. Making it is collective.

    Args:
        centre: The origin of the coordinates that the methods take.
    """

    def __init__(self, density: Data, mesh: Mesh, centre: Floats) -> None:
        from scipy.ndimage import gaussian_filter

        lowest, highest = bounding_box(mesh)
        cells = mesh.topology.index_map(2).size_global
        self._spacing = max(
            math.sqrt(domain_volume(mesh) / max(_PIXELS_PER_CELL * cells, _FEWEST_PIXELS)),
            math.sqrt(np.prod(highest - lowest) / _MOST_PIXELS),
        )
        # The offset keeps the pixels off the lines where a formula is likely to jump.
        origin = lowest - 1.4142 * self._spacing
        shape = tuple(np.ceil((highest - origin) / self._spacing).astype(int) + 2)
        levels = [gaussian_filter(self._sampled(density, mesh, origin, shape), 0.6, mode="nearest")]
        for _ in range(_LEVELS - 1):
            padded = np.pad(levels[-1], (0, 2), mode="edge")
            levels.append(gaussian_filter(padded, 1.2, mode="nearest")[::2, ::2])
        self._origin = origin - centre
        self._pixels = np.concatenate([level.ravel() for level in levels])
        self._shapes = np.array([level.shape for level in levels])
        self._starts = np.cumsum([0, *(level.size for level in levels)])

        reference, self._weights = basix.make_quadrature(basix.CellType.triangle, 2)
        corners = cell_corners(mesh)
        self._offsets = (reference - 1 / 3) @ (corners[:, 1:] - corners[:, :1])
        self._weights = self._weights / np.sum(self._weights)

    def levels_for(self, widths: Floats) -> Indices:
        """Return the levels whose spacings are nearest to these widths."""
        return np.clip(np.round(np.log2(widths / self._spacing)), 0, _LEVELS - 1).astype(int)

    def means(self, levels: Indices, centroids: Floats, gradient: Floats) -> Factor:
        """Return the mean of each cell's level over the cell, moved by a map with this gradient."""
        spacings, shapes = self._spacing * 2.0 ** levels[:, None], self._shapes[levels]
        points = (centroids - self._origin)[:, None] + self._offsets @ gradient.transpose(0, 2, 1)
        places = np.clip(points / spacings[..., None], 0, shapes[:, None] - 1.000001)
        below = places.astype(int)
        (s, t), stride = np.moveaxis(places - below, -1, 0), shapes[:, 1:]
        first = self._starts[levels, None] + below[..., 0] * stride + below[..., 1]
        a, b, c, d = (self._pixels[first + step] for step in (0, 1, stride, stride + 1))
        left, right = a + t * (b - a), c + t * (d - c)
        means = (left + s * (right - left)) @ self._weights
        slopes = np.stack([right - left, b - a + s * (d - c - b + a)], axis=1)
        slopes *= (self._weights / (spacings * means[:, None]))[:, None]
        return Factor(means, slopes.sum(axis=2), slopes @ self._offsets)

    def _sampled(self, density: Data, mesh: Mesh, origin: Floats, shape: tuple[int, ...]) -> Floats:
        """Sample inside the domain alone, and give each pixel outside the nearest sample."""
        from scipy.ndimage import distance_transform_edt

        comm, near, inside = mesh.comm, np.zeros(shape), np.zeros(shape)
        points, values = require_positive(density, mesh)
        np.maximum.at(
            near, tuple(np.round((points - origin) / self._spacing).astype(int).T), values
        )
        covered = covering_triangles((cell_corners(mesh) - origin) / self._spacing, shape) >= 0
        centres = origin + self._spacing * np.argwhere(covered)
        inside[covered] = _checked(density, comm, centres, density.at_points(comm, centres))
        for pixels in (near, inside):
            comm.Allreduce(MPI.IN_PLACE, pixels, op=MPI.MAX)
        pixels = np.where(inside > 0, inside, near)
        nearest = distance_transform_edt(pixels == 0, return_distances=False, return_indices=True)
        return pixels[tuple(nearest)]
