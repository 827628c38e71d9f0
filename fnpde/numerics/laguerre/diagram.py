"""The Laguerre cells of some sites within a convex region, and integrals over them. On one rank."""

from dataclasses import dataclass

import numpy as np

from fnpde.numerics.laguerre.clipping import Clipped, Search, clip_cells
from fnpde.numerics.laguerre.pieces import Pieces, integrate_pieces, no_pieces
from fnpde.numerics.laguerre.polytopes import OWN_LABELS, Scratch, new_store
from fnpde.numerics.laguerre.relaxation import Aims, Workspace, relax
from fnpde.numerics.laguerre.tree import SiteTree
from fnpde.support.arrays import Floats, Indices, Mask, ranges

# The room first given to each cell's faces, by dimension.
_USUAL_FACES = {2: 7, 3: 20}
# More than a search of any tree stacks up.
_DEEPEST = 128
# The cells that one relaxation may make, for each site.
_MENDS_A_SITE = 10


@dataclass(frozen=True)
class Region:
    """A box, less what lies beyond some walls, with a density in it.

    Attributes:
        walls: Rows (a, b) of the half spaces a·y <= b, with |a| = 1 and b rising.
        pieces: The density, within [−1, 1]ᵈ. Without them it is 1.
    """

    low: Floats
    high: Floats
    walls: Floats
    pieces: Pieces | None = None


class Diagram:
    """Makes the cells {y : xᵢ·y − uᵢ is largest} of the same sites xᵢ for any heights uᵢ.

    The last neighbours are tried first. That saves time, and changes the result by round-off only.
    """

    def __init__(self, sites: Floats) -> None:
        self._tree = SiteTree(sites)
        self.sites = self._tree.points
        count, dim = sites.shape
        members = self._tree.tree.members
        # Leaf by leaf, the kernels find their data in the processor's cache.
        leaves, places = np.nonzero(members >= 0)
        self._order = np.column_stack([members[leaves, places], len(members) + leaves])
        self._room = _USUAL_FACES[dim] * count
        self._last = np.zeros((count, 2), dtype=int), np.zeros(1, dtype=int)

    def integrals(self, heights: Floats, region: Region) -> tuple[Floats, Indices, Floats]:
        """Integrate first the region's density, and then 1, over the cells.

        Returns:
            The mass and the first moments of each cell, (2, n, 1 + d); the pairs of neighbours,
            (k, 2); and the integral over each pair's face over the distance of its sites, (2, k).
        """
        heights = np.ascontiguousarray(heights, dtype=float)
        cells = self._clipped(heights, region)
        moments, on_faces = cells.moments, cells.areas
        if region.pieces is not None:
            moments, on_faces = self._of_pieces(heights, region, cells)
        owners, faces = ranges(cells.spans[:, 0], cells.spans[:, 1] - cells.spans[:, 0])
        once = np.flatnonzero(owners < cells.neighbours[faces])
        faces = faces[once]
        first, second = owners[once], cells.neighbours[faces]
        steps = self.sites.take(first, axis=0) - self.sites.take(second, axis=0)
        weights = np.maximum([on_faces[faces], cells.areas[faces]], 0)
        weights /= np.sqrt(np.einsum("kd,kd->k", steps, steps))
        return np.array([moments, cells.moments]), np.column_stack([first, second]), weights

    def relaxed(self, heights: Floats, region: Region, aims: Aims, is_starved: Mask) -> Floats:
        """Return heights at which, within a budget, no cell is starved of the region's density."""
        count, dim = self.sites.shape
        labels = count + OWN_LABELS + len(region.walls)
        work = Workspace(
            new_store(region.low, region.high, count, labels),
            _scratch(labels),
            _scratch(2 * labels),
            np.empty((labels, dim + 1)),
            self._blank(count + 1),
            np.zeros((count, 1 + dim)),
            np.zeros(count + 1),
        )
        heights, budget = heights.copy(), _MENDS_A_SITE * count
        pieces = no_pieces(dim) if region.pieces is None else region.pieces
        given = self._order, self._search(heights), region.walls, pieces, aims
        relax(self.sites, heights, is_starved.copy(), *given, work, budget, tuple(range(dim)))
        return heights

    def _search(self, heights: Floats) -> Search:
        return Search(self._tree.tree, self._tree.minorants(heights), *self._last)

    def _blank(self, faces: int) -> Clipped:
        count, dim = self.sites.shape
        moments, (centres, radii) = np.zeros((count, 1 + dim)), np.zeros((2, count, dim))
        spans, neighbours = np.zeros((count, 2), dtype=int), np.empty(faces, dtype=int)
        return Clipped(moments, centres, radii, spans, neighbours, np.zeros(faces))

    def _clipped(self, heights: Floats, region: Region) -> Clipped:
        count, dim = self.sites.shape
        given = self.sites, heights, self._order, self._search(heights), region.walls
        labels = count + OWN_LABELS + len(region.walls)
        store, axes = new_store(region.low, region.high, count, labels), tuple(range(dim))
        while True:
            cells = self._blank(self._room)
            if clip_cells(*given, store, _scratch(labels), cells, 0, axes):
                self._last = cells.spans, cells.neighbours
                return cells
            self._room *= 2

    def _of_pieces(self, heights: Floats, region: Region, cells: Clipped) -> tuple[Floats, Floats]:
        most_faces, dim = int(np.diff(cells.spans).max()), self.sites.shape[1]
        labels = most_faces + OWN_LABELS
        store = new_store(region.low, region.high, most_faces, labels)
        work = store, _scratch(2 * labels), np.empty((labels, dim + 1))
        found = np.zeros(cells.moments.shape), np.zeros(self._room)
        axes = tuple(range(dim))
        integrate_pieces(
            self.sites, heights, self._order, cells, region.pieces, *work, *found, axes
        )
        return found


def _scratch(labels: int) -> Scratch:
    first, second, third, fourth = np.zeros((4, labels + _DEEPEST), dtype=int)
    return first, second, third, fourth
