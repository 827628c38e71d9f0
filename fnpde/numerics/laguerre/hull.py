"""The lower convex hull of points (xᵢ, uᵢ), and its Laguerre cells.

The cell of the site i is the set of slopes p for which xᵢ·p − uᵢ is largest: the subdifferential of
the hull at xᵢ. Its corners are the slopes of the facets around i, and it shares a face with the
cell of each neighbour. Everything here works on one rank, on plain arrays, in 2D and 3D.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy

from fnpde.support.arrays import Floats, Indices, Mask

# Sites in a line, up to round-off, span facets that are vertical, up to round-off.
_VERTICAL = 1e-7
_PLANES_TIMES_POINTS = 200_000


class LowerHull:
    """The largest convex function that is at most uᵢ at each site xᵢ, from Qhull.

    Args:
        points: The sites, (n, d), which must not lie in one hyperplane.
        heights: u, (n,). A site above the hull is in no simplex, and its cell is empty.

    Attributes:
        simplices: The sites of each facet, (m, d + 1). Where more sites lie in one facet, it is cut
            into simplices, of which some may be flat.
        slopes: The gradient on each facet, (m, d).
    """

    def __init__(self, points: Floats, heights: Floats) -> None:
        self.points, self.heights = points, heights
        count, dim = points.shape
        # Qhull's tolerances suit a round body at the origin, and affine maps keep the facets.
        round_points, stretch = np.linalg.qr(points - points.mean(axis=0))
        tilt = round_points.T @ (heights - heights.mean())
        rest = heights - heights.mean() - round_points @ tilt
        unit = max(np.ptp(rest), 1e-3 * np.ptp(heights)) or 1.0
        lifted = np.column_stack([round_points * math.sqrt(count), rest / unit])
        # A point on top gives the body a volume even if u is affine.
        body = np.vstack([lifted, [*np.zeros(dim), 3.0]])
        # Q7 works depth first, which for plane sites keeps the facets in the processor's cache.
        options = "Q5 Q12 Q7" if dim == 2 else "Q5 Q12"
        try:
            hull = scipy.spatial.ConvexHull(body, qhull_options=options)
        except scipy.spatial.QhullError:
            hull = scipy.spatial.ConvexHull(body, qhull_options="QJ")
        lower = hull.equations[:, dim] < -_VERTICAL
        normals = hull.equations[lower]
        round_slopes = tilt - unit * math.sqrt(count) * normals[:, :dim] / normals[:, dim, None]
        self.simplices: Indices = hull.simplices[lower].astype(np.int64)
        self.slopes: Floats = round_slopes @ np.linalg.inv(stretch).T
        self._neighbours = np.where(lower, np.cumsum(lower) - 1, -1)[hull.neighbors[lower]]

    def flipped_to(self, heights: Floats) -> "LowerHull | None":
        """Return the hull of other heights at this one's corners, or None if it has fewer corners.

        It is for the plane, and several times quicker than Qhull.
        """
        # Numba takes a while to load, and small problems do without it.
        from fnpde.numerics.laguerre.flips import flip_to_convex

        hull = LowerHull.__new__(LowerHull)
        hull.points, hull.heights, hull.slopes = self.points, heights, np.empty_like(self.slopes)
        hull.simplices, hull._neighbours = self.simplices.copy(), self._neighbours.copy()
        waiting = np.arange(len(self.simplices)), np.ones(len(self.simplices), dtype=bool)
        made = hull.simplices, hull._neighbours, hull.slopes
        return hull if flip_to_convex(self.points, heights, *made, *waiting) else None

    @cached_property
    def edges(self) -> Indices:
        """The pairs of neighbouring sites, (k, 2), each once and with the lower number first."""
        if self.points.shape[1] == 2:
            ends = np.hstack([self._ridges[0].T, self._ridges_at(self._neighbours < 0)[0].T])
            return np.column_stack([ends.min(axis=0), ends.max(axis=0)])
        return np.column_stack(np.divmod(self._edge_codes, len(self.points)))

    @cached_property
    def faces(self) -> tuple[Indices, Floats]:
        """The bounded faces between cells, in segments or triangles: their edges, and corners.

        The corners are (pieces, d, d). A polygon is cut into triangles around a point inside it.
        """
        ridges, facets = self._ridges
        ends = self.slopes.take(facets, axis=0)
        if self.points.shape[1] == 2:
            return np.arange(len(ridges)), ends
        edge = np.searchsorted(self._edge_codes, self._codes(ridges))
        ends = np.tile(ends, (3, 1, 1))
        sums = np.column_stack([np.bincount(edge, each) for each in ends.mean(axis=1).T])
        centers = sums[edge] / np.bincount(edge)[edge, None]
        return edge, np.concatenate([ends, centers[:, None]], axis=1)

    def lengths_and_rises(self, tilt: Floats | None = None) -> tuple[Floats, Floats]:
        """Return each edge's length, and the height of its second site over its first.

        Args:
            tilt: The gradient of a linear function to add to the heights.
        """
        first, second = self.edges.T
        steps = self.points.take(second, axis=0) - self.points.take(first, axis=0)
        rises = self.heights[second] - self.heights[first]
        lengths = np.sqrt(np.einsum("kd,kd->k", steps, steps))
        return lengths, rises if tilt is None else rises + steps @ tilt

    def volumes(self) -> tuple[Floats, Floats]:
        """Return each cell's area or volume A, and each edge's weight w = ∂Aᵢ/∂uⱼ.

        w is the face's size over the edge's length, and A = Σⱼ wᵢⱼ (uⱼ − uᵢ) / d. The cells of the
        outermost sites are unbounded, and their A means nothing.
        """
        edge, corners = self.faces
        lengths, rises = self.lengths_and_rises()
        sizes = _spanned(corners[:, 1:] - corners[:, :1]) / (corners.shape[1] - 1)
        weights = np.bincount(edge, sizes, len(lengths)) / lengths
        return self._divergence(weights * rises), weights

    def curvatures(self, tilt: Floats | None = None) -> tuple[Floats, Floats]:
        """Return what ``volumes`` does, for the density (1 + |p|²)^−(1 + d/2) of the slopes.

        On the sphere of the hull's unit normals n that density is n_z, whose integral over a cell
        is a sum over its faces by the divergence theorem. The weights come from a quadrature.

        Args:
            tilt: The gradient of a linear function to add to the heights.
        """
        edge, corners = self.faces
        if tilt is not None:
            corners = corners + tilt
        dim = corners.shape[1]
        lengths, rises = self.lengths_and_rises(tilt)
        normals = _unit(np.concatenate([corners, np.ones((len(edge), dim, 1))], axis=2))
        pairs = [(normals[:, i], normals[:, j]) for i, j in itertools.combinations(range(dim), 2)]
        spanned = _spanned(normals[:, 1:] - normals[:, :1], normals[:, 0])
        # An arc's length, or a spherical triangle's area (Van Oosterom and Strackee, 1983).
        angles = 2 * np.arctan2(spanned, 1 + sum(np.sum(a * b, axis=1) for a, b in pairs))
        squares = np.mean([_unit(a + b)[:, -1] ** 2 for a, b in pairs], axis=0)
        if dim == 2:
            squares = (4 * squares + np.sum(normals[:, :, -1] ** 2, axis=1)) / 6
        chords = np.hypot(lengths, rises)
        masses = self._divergence(np.bincount(edge, angles, len(chords)) * rises / chords)
        return masses, np.bincount(edge, angles * squares, len(chords)) / chords

    def values_at(self, points: Floats) -> Floats:
        """Return the hull's height at points among the sites: the largest of its planes there."""
        values = np.empty(len(points))
        for chosen, facets in self.facets_near(points):
            low = points[chosen].min(axis=0)
            slopes, anchors = self.slopes[facets], self.simplices[facets, 0]
            at_low = self.heights[anchors] + np.sum(slopes * (low - self.points[anchors]), axis=1)
            values[chosen] = np.max((points[chosen] - low) @ slopes.T + at_low, axis=1)
        return values

    def facets_near(self, points: Floats) -> Iterator[tuple[Indices, Indices]]:
        """Yield the points in groups, each with a few facets among which are those beneath it."""
        # With the axes first, each reduction runs over long rows.
        corners = self.points.T.take(self.simplices.T, axis=1)
        slack = 1e-6 * np.ptp(self.points, axis=0)[:, None]
        lowest, highest = corners.min(axis=1) - slack, corners.max(axis=1) + slack
        # Halve the points until few facets reach into their box.
        groups = [(np.arange(len(points)), np.arange(len(self.simplices)))] if len(points) else []
        while groups:
            chosen, facets = groups.pop()
            low, high = points[chosen].min(axis=0), points[chosen].max(axis=0)
            near = lowest.take(facets, axis=1) <= high[:, None]
            near = (near & (highest.take(facets, axis=1) >= low[:, None])).all(axis=0)
            facets = facets[near] if near.any() else facets
            if len(chosen) > 1 and len(chosen) * len(facets) > _PLANES_TIMES_POINTS:
                order = np.argsort(points[chosen, np.argmax(high - low)])
                groups += [(half, facets) for half in np.array_split(chosen[order], 2)]
            else:
                yield chosen, facets

    @cached_property
    def _ridges(self) -> tuple[Indices, Indices]:
        """The sites of each side that two facets share, and those facets."""
        return self._ridges_at(self._neighbours > np.arange(len(self.simplices))[:, None])

    def _ridges_at(self, is_opposite: Mask) -> tuple[Indices, Indices]:
        places, corners = np.flatnonzero(is_opposite), is_opposite.shape[1]
        facet, corner = np.divmod(places, corners)
        sites = [facet * corners + (corner + step) % corners for step in range(1, corners)]
        pairs = np.column_stack([facet, self._neighbours.take(places)])
        return self.simplices.take(np.column_stack(sites)), pairs

    @cached_property
    def _edge_codes(self) -> Indices:
        codes = np.sort(self._codes(self.simplices))
        return codes[np.diff(codes, prepend=-1) > 0]

    def _codes(self, simplices: Indices) -> Indices:
        """Number the edges of simplices: the first edge of each, then the second, and so on."""
        pairs = itertools.combinations(np.sort(simplices, axis=1).T, 2)
        return np.concatenate([first * len(self.points) + second for first, second in pairs])

    def _divergence(self, fluxes: Floats) -> Floats:
        (first, second), (count, dim) = self.edges.T, self.points.shape
        return (np.bincount(first, fluxes, count) - np.bincount(second, fluxes, count)) / dim


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _spanned(sides: Floats, unit_side: Floats | None = None) -> Floats:
    """Return the volume that each row's vectors (n, k, d) span, with a further unit vector."""
    volumes, basis = np.ones(len(sides)), [] if unit_side is None else [unit_side]
    for side in sides.transpose(1, 0, 2):
        for earlier in basis:
            side = side - np.sum(side * earlier, axis=1, keepdims=True) * earlier
        length = np.sqrt(np.einsum("kd,kd->k", side, side))
        volumes *= length
        basis.append(side / np.where(length > 0, length, 1)[:, None])
    return volumes
