"""Which triangle covers each pixel of a grid."""

import numpy as np

from fnpde.support.arrays import Floats, Indices, ranges


def covering_triangles(corners: Floats, shape: tuple[int, ...]) -> Indices:
    """Return for each point (i, j) of an integer grid the triangle (n, 3, 2) it lies in, or -1."""
    covering = np.full(shape, -1, dtype=np.int32)
    pixels, triangles = covered_pixels(corners, shape)
    covering[pixels] = triangles
    return covering


def covered_pixels(
    corners: Floats, shape: tuple[int, ...]
) -> tuple[tuple[Indices, Indices], Indices]:
    """List i and j for the points of the grid that lie in a triangle, and those triangles.

    Two triangles cut a line of the grid at the very same place on their common edge, so no point
    falls between them.
    """
    order = np.argsort(corners[:, :, 0], axis=1)
    ordered = np.take_along_axis(corners, order[:, :, None], axis=1)
    triangles, lines = _integers_between(ordered[:, 0, 0], ordered[:, 2, 0], shape[0])
    first, middle, last = ordered[triangles].transpose(1, 0, 2)
    early = (lines < middle[:, 0])[:, None]
    ends = (
        _crossing(first, last, lines),
        _crossing(np.where(early, first, middle), np.where(early, middle, last), lines),
    )
    spans, places = _integers_between(np.minimum(*ends), np.maximum(*ends), shape[1])
    return (lines[spans], places), triangles[spans]


def _crossing(start: Floats, end: Floats, lines: Indices) -> Floats:
    share = (lines - start[:, 0]) / (end[:, 0] - start[:, 0])
    return start[:, 1] + share * (end[:, 1] - start[:, 1])


def _integers_between(low: Floats, high: Floats, count: int) -> tuple[Indices, Indices]:
    """List the integers of range(count) in each interval [low, high), with the interval's index."""
    starts, stops = (np.clip(np.ceil(end), 0, count).astype(int) for end in (low, high))
    return ranges(starts, stops - starts)
