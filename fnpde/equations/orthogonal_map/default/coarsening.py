"""A coarser mesh of the same sheet, made from its boundary alone, on which folds are cheap."""

import itertools
import math

import numpy as np

from fnpde.equations.orthogonal_map.sheet import Sheet
from fnpde.meshes.construction import from_arrays
from fnpde.meshes.generation import triangulate
from fnpde.meshes.outline import Outline, Segment
from fnpde.meshes.polygons import BoundaryPolygons, as_complex, as_pairs, boundary_polygons
from fnpde.support.arrays import Floats, Indices
from fnpde.support.errors import InputError
from fnpde.support.parallel import on_root

_CORNER = math.radians(20)
_FEWEST_SIDES = 8
_AREA_TOLERANCE = 0.02


def coarser_sheet(sheet: Sheet, g: Floats, spacing: float) -> tuple[Sheet, Floats] | None:
    """Return a sheet of this spacing and its boundary values, or None if none can be made."""
    from scipy.spatial import KDTree

    boundary = boundary_polygons(sheet.space)
    loops = sorted(boundary.loops, key=boundary.area, reverse=True)
    in_pieces = len(loops) > 1 and boundary.area(loops[1]) > 0
    if in_pieces or len(np.unique(boundary.points)) < len(boundary.points):
        return None
    images = as_complex(boundary.gather(sheet.space, sheet.on_boundary, g))
    samples = [_resampled(boundary, loop, images, spacing) for loop in loops]
    outline = Outline(tuple(_sides(points) for points, _ in samples))
    try:
        vertices, cells = on_root(sheet.comm, lambda: triangulate(outline, spacing, 1)) or ([], [])
        coarse = Sheet(from_arrays(vertices, cells, comm=sheet.comm), sheet.run)
    except (InputError, ImportError):
        return None
    if abs(coarse.volume / sheet.volume - 1) > _AREA_TOLERANCE:
        return None

    # No side is longer than the spacing, so the boundary vertices are the samples.
    points, values = as_pairs(np.concatenate(samples, axis=1))
    coarse_g = np.zeros_like(coarse.points)
    _, nearest = KDTree(points).query(coarse.points[coarse.on_boundary])
    coarse_g[coarse.on_boundary] = values[nearest]
    return coarse, coarse_g


def _resampled(
    boundary: BoundaryPolygons, loop: Indices, images: np.ndarray, spacing: float
) -> np.ndarray:
    """Return evenly spaced points of a loop, its corners among them, and their images: (2, n)."""
    lengths = np.concatenate([[0], np.cumsum(np.abs(boundary.edges[loop]))])
    step = min(0.999 * spacing, lengths[-1] / _FEWEST_SIDES)
    corners = np.union1d(np.flatnonzero(np.abs(boundary.turns[loop]) > _CORNER), [0, len(loop)])
    places = np.concatenate(
        [
            np.linspace(start, end, math.ceil((end - start) / step), endpoint=False)
            for start, end in itertools.pairwise(lengths[corners])
        ]
    )
    closed = np.append(loop, loop[0])
    return np.array([np.interp(places, lengths, z[closed]) for z in (boundary.points, images)])


def _sides(points: np.ndarray) -> tuple[Segment, ...]:
    starts = [(z.real, z.imag) for z in points.tolist()]
    return tuple(map(Segment, starts, starts[1:] + starts[:1], itertools.repeat("")))
