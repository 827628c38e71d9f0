"""The unknowns of a map whose boundary slides along itself.

A vertex inside has its two coordinates as unknowns. A sliding vertex has (s, 0), where s is the
length along its chain of the boundary, so that no step can take it off the boundary.
"""

import numpy as np

from fnpde.equations.jacobian.barrier.sliding_boundary import Chain
from fnpde.numerics.p1 import P1
from fnpde.support.arrays import Floats


class Track:
    """Converts between the places of the vertices and the unknowns.

    Attributes:
        rows: The owned vertices that slide.
        fixed: Flags the owned vertices that stay put.
        has_kinks: Some chain is a polygon that is not straight.

    Args:
        chains: None at all for a fixed boundary.
        centre: The origin of the coordinates that the methods take and return.
    """

    def __init__(self, p1: P1, chains: list[Chain], centre: Floats) -> None:
        self._comm = p1.comm
        self._curves = [_Curve(chain, centre) for chain in chains]
        self.has_kinks = any(curve.has_kinks for curve in self._curves)
        first, last = p1.space.dofmap.index_map.local_range
        nodes = np.concatenate([np.empty(0, dtype=int), *(each.nodes for each in self._curves)])
        self._owned = (nodes >= first) & (nodes < last)
        self._splits = np.cumsum([len(curve.nodes) for curve in self._curves])
        self.rows = nodes[self._owned] - first
        self.fixed = p1.on_boundary.copy()
        self.fixed[self.rows] = False

    def unknowns(self, u: Floats) -> Floats:
        """Return the unknowns of a map, its sliding vertices moved to the boundary. Collective."""
        unknowns = u.copy()
        if self._curves:
            lengths = [curve.lengths_of(points) for curve, points in self._by_curve(u)]
            unknowns[self.rows] = np.outer(np.concatenate(lengths)[self._owned], [1, 0])
        return unknowns

    def place(self, unknowns: Floats) -> tuple[Floats, Floats, bool]:
        """Return the map, du/ds at ``rows``, and whether the order was kept. Collective."""
        u = unknowns.copy()
        if not self._curves:
            return u, np.empty((0, 2)), True
        shares = self._by_curve(unknowns[:, 0])
        found = np.concatenate([curve.at(lengths) for curve, lengths in shares], axis=1)
        u[self.rows], tangents = found[:, self._owned]
        return u, tangents, all(curve.is_ordered(lengths) for curve, lengths in shares)

    def _by_curve(self, values: Floats) -> list[tuple["_Curve", Floats]]:
        """Give every rank the values at all sliding vertices."""
        own = np.zeros((len(self._owned), *values.shape[1:]))
        own[self._owned] = values[self.rows]
        whole = np.empty_like(own)
        self._comm.Allreduce(own, whole)
        return list(zip(self._curves, np.split(whole, self._splits[:-1]), strict=True))


class _Curve:
    """A chain, with the length along its polygon as the parameter."""

    def __init__(self, chain: Chain, centre: Floats) -> None:
        self.nodes = chain.nodes[:-1] if chain.is_loop else chain.nodes[1:-1]
        self._is_loop, self._arc, self._points = chain.is_loop, chain.arc, chain.points - centre
        sides = np.diff(self._points, axis=0)
        self._sizes = np.linalg.norm(sides, axis=1)
        self._knots = np.append(0, np.cumsum(self._sizes))
        self._directions = sides / self._sizes[:, None]
        self.has_kinks = chain.arc is None and np.ptp(self._directions, axis=0).max() > 1e-8
        if chain.arc is not None:
            self._middle = chain.arc.center - centre
            x, y = ((self._points - self._middle) / chain.arc.radii).T
            self._angles = np.unwrap(np.arctan2(y, x))

    def at(self, lengths: Floats) -> Floats:
        """Return the points and the derivatives, (2, n, 2)."""
        lengths = lengths % self._knots[-1] if self._is_loop else lengths
        # At a vertex, round-off must not choose the edge.
        edges = np.searchsorted(self._knots[1:-1] - 1e-9 * self._sizes[:-1], lengths)
        beyond = lengths - self._knots[edges]
        if self._arc is None:
            directions = self._directions[edges]
            return np.stack([self._points[edges] + beyond[:, None] * directions, directions])
        rates = np.diff(self._angles)[edges] / self._sizes[edges]
        angles = self._angles[edges] + rates * beyond
        cos, sin, radii = np.cos(angles), np.sin(angles), np.array(self._arc.radii)
        points = self._middle + np.column_stack([cos, sin]) * radii
        return np.stack([points, np.column_stack([-sin, cos]) * radii * rates[:, None]])

    def is_ordered(self, lengths: Floats) -> bool:
        """Tell whether no vertex has passed its neighbour, or an end of the chain."""
        whole = self._knots[-1]
        low, high = (lengths[-1] - whole, lengths[0] + whole) if self._is_loop else (0, whole)
        return bool((np.diff(lengths, prepend=low, append=high) > 0).all())

    def lengths_of(self, points: Floats) -> Floats:
        """Return the parameters of the curve's points nearest to these."""
        from scipy.spatial import KDTree

        whole, count = self._knots[-1], len(self._sizes)
        vertices = KDTree(self._points[:-1]).query(points, k=min(4, count))[1]
        edges = np.concatenate([vertices, vertices - 1], axis=1) % count
        offsets, directions = points[:, None] - self._points[edges], self._directions[edges]
        along = np.clip((offsets * directions).sum(axis=2), 0, self._sizes[edges])
        best = ((offsets - along[..., None] * directions) ** 2).sum(axis=2).argmin(axis=1)
        lengths = (self._knots[edges] + along)[np.arange(len(points)), best]
        if self._arc is not None:
            for _ in range(3):
                found, tangents = self.at(lengths)
                lengths += ((points - found) * tangents).sum(axis=1) / (tangents**2).sum(axis=1)
        return np.unwrap(lengths, period=whole) if self._is_loop else lengths
