"""The distance from some boundary facets, and the sides that they make up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx.mesh import Mesh
from scipy import sparse
from scipy.spatial import KDTree

from fnpde.meshes.boundary.boundary_parts import facet_corners
from fnpde.support.arrays import Floats, Indices, Mask, components

# A point this near a facet's plane, for the facet's size, lies in it.
_ROUND_OFF = 1e-6
# The cosine of the largest angle between two facets of one smooth side.
_SMOOTH = 0.85


@dataclass(frozen=True)
class Walls:
    """Facets of all ranks, with their corners, their outer normals and any values for each."""

    corners: Floats
    normals: Floats
    values: Floats

    @classmethod
    def gathered(
        cls, mesh: Mesh, facets: Indices, normals: Floats, values: Floats | None = None
    ) -> "Walls":
        """Join the facets of all ranks. Collective."""
        own = (
            facet_corners(mesh, facets),
            normals,
            np.zeros(len(facets)) if values is None else values,
        )
        walls = cls(*(np.concatenate(mesh.comm.allgather(each)) for each in own))
        # In this order the ranks have no say in a tie.
        return walls.only(np.lexsort(walls._centres.T))

    def nearest(self, points: Floats) -> tuple[Floats, Indices]:
        """Return about each point's distance from the nearest facet, and which one that is."""
        reach, nearest = self._tree.query(points)
        heights = np.vecdot(self._centres[nearest] - points, self.normals[nearest])
        radii = np.linalg.norm(self.corners - self._centres[:, None], axis=2).max(axis=1)[nearest]
        # A point may also lie beside the facet, or behind it across a slit.
        distances = np.maximum(np.abs(heights), reach - radii)
        distances[distances < _ROUND_OFF * radii] = 0
        return np.where(heights < -_ROUND_OFF * radii, np.inf, distances), nearest

    def sides(self) -> list["Walls"]:
        """Split the facets at the boundary's corners and edges. Parallel patches stay together."""
        _, firsts = np.unique(self.patches, return_index=True)
        directions = self.normals[firsts][self.patches]
        sides, is_left = [], np.ones(len(directions), dtype=bool)
        while is_left.any():
            is_parallel = np.abs(directions @ directions[is_left.argmax()]) > _SMOOTH
            sides.append(self.only(is_left & is_parallel))
            is_left &= ~is_parallel
        return sides

    def only(self, facets: Indices | Mask) -> "Walls":
        """Return these facets."""
        return Walls(self.corners[facets], self.normals[facets], self.values[facets])

    @cached_property
    def _centres(self) -> Floats:
        return self.corners.mean(axis=1)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._centres)

    @cached_property
    def patches(self) -> Indices:
        """Numbers the facets alike that no corner or edge parts."""
        count, corners, dim = self.corners.shape
        _, vertices = np.unique(self.corners.reshape(-1, dim), axis=0, return_inverse=True)
        facets = np.repeat(np.arange(count), corners)
        incidence = sparse.csr_array((np.ones(len(facets)), (facets, vertices.ravel())))
        pairs = np.array((incidence @ incidence.T).nonzero())
        pairs = pairs[:, np.vecdot(*self.normals[pairs]) > _SMOOTH]
        return components(count, pairs.T)
