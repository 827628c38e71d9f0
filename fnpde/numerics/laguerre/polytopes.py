"""Kernels that clip one convex polygon or polyhedron by a plane, and integrate over it.

A polytope is a run of rows in a ``Store``, given by its first row and its count of corners. A
polygon's corners are in order, and each names the side that starts there. Each corner of a
polyhedron names its three faces, in cyclic order, and the three corners next to it.

There is no tolerance. New corners are interpolated along the edges that are cut, and joined by
walking around the faces, so the surface stays closed however round-off places a corner.

The argument ``axes`` is (0, 1) or (0, 1, 2). Its length is known to the compiler, which drops the
code of the other dimension.
"""

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np

from fnpde.support.arrays import Floats, Indices
from fnpde.support.kernels import compiled

type Axes = tuple[int, ...]
type Vector = tuple[float, float, float]
type Span = tuple[int, int]
type Scratch = tuple[Indices, Indices, Indices, Indices]

# These kernels allocate nothing. Without reference counts they compile and run much faster.
kernel = partial(
    compiled,
    _nrt=False,
    error_model="numpy",
    fastmath={"nnan", "nsz", "contract"},
    no_cfunc_wrapper=True,
)
inner_kernel = partial(kernel, no_cpython_wrapper=True, forceinline=True)

# The first rows of a store hold a box, the next a simplex, and the rest is free.
SIMPLEX, _FREE = 8, 12
# The labels that those two take for their faces.
OWN_LABELS = 10


class Store(NamedTuple):
    """Room for polytopes.

    Attributes:
        corners: (room, d).
        faces: The labels of each corner's faces, (room, 3).
        links: The corner at the other end of the edge between the faces k and k + 1, counted from
            the polytope's first row.
        sides, numbers: For a clip, each corner's height over the plane and its new number.
    """

    corners: Floats
    faces: Indices
    links: Indices
    sides: Floats
    numbers: Indices


def new_store(low: Floats, high: Floats, first_label: int, most_faces: int) -> Store:
    """Return a store with a box, and with a simplex that lacks only its corners.

    Args:
        first_label: The first of the ``OWN_LABELS``.
    """
    dim = len(low)
    # A polytope has at most two corners a face, and its clip lies beside it. Pages that are never
    # written take no memory.
    room = 12 * most_faces + 256
    faces, links = np.empty((2, room, 3), dtype=np.uint32)
    store = Store(np.empty((room, dim)), faces, links, np.empty(room), np.empty(room, np.uint32))
    if dim == 2:
        store.corners[:4] = np.where([[0, 0], [1, 0], [1, 1], [0, 1]], high, low)
        faces[:_FREE] = first_label
        return store
    for corner, bits in enumerate(itertools.product((0, 1), repeat=3)):
        order = np.array([0, 1, 2] if sum(bits) % 2 == 0 else [0, 2, 1])
        store.corners[corner] = np.where(bits, high, low)
        faces[corner] = first_label + 2 * order + np.take(bits, order)
        links[corner] = corner ^ (4 >> np.roll(order, 1))
    opposite = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
    faces[SIMPLEX:_FREE] = first_label + 6 + opposite
    links[SIMPLEX:_FREE] = np.roll(opposite, 1, axis=1)
    return store


@inner_kernel
def vector(rows: Floats, row: int, axes: Axes) -> Vector:
    """Return a row as three numbers, of which the last is 0 in the plane."""
    # An index without a sign needs no test for counting from the end.
    place = np.uintp(row)
    return rows[place, 0], rows[place, 1], rows[place, 2] if len(axes) == 3 else 0.0


@inner_kernel
def dot(a: Vector, b: Vector) -> float:
    """Return a·b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner_kernel
def minus(a: Vector, b: Vector) -> Vector:
    """Return a − b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner_kernel
def spread(radii: Vector, y: Vector) -> float:
    """Return Σₖ rₖ |yₖ|, the largest y·z for z in a box about the origin."""
    return radii[0] * abs(y[0]) + radii[1] * abs(y[1]) + radii[2] * abs(y[2])


@inner_kernel
def box_of(corners: Floats, span: Span, axes: Axes) -> tuple[Vector, Vector]:
    """Return the centre and the half sides of a polytope's bounding box."""
    left, bottom, back = right, top, front = vector(corners, span[0], axes)
    for row in range(span[0] + 1, span[0] + span[1]):
        x, y, z = vector(corners, row, axes)
        left, bottom, back = min(left, x), min(bottom, y), min(back, z)
        right, top, front = max(right, x), max(top, y), max(front, z)
    centre = (left + right) / 2, (bottom + top) / 2, (back + front) / 2
    return centre, minus((right, top, front), centre)


@inner_kernel
def clip(store: Store, span: Span, normal: Vector, offset: float, label: int, axes: Axes) -> Span:
    """Return the part of a polytope with normal·y <= offset. The box and the simplex are kept.

    A polytope that only touches the plane vanishes, so a face in it counts on one side only.
    """
    first, count = span
    kept, is_inside = np.intp(0), False
    for corner in range(count):
        side = dot(normal, vector(store.corners, first + corner, axes)) - offset
        store.sides[corner] = side
        store.numbers[corner] = kept
        kept += side <= 0
        is_inside |= side < 0
    if not is_inside:
        return first, 0
    start = _FREE if _FREE + 2 * count <= first else max(first + count, _FREE)
    if kept == count or start + 2 * count > len(store.corners):
        return span
    if len(axes) == 2:
        return start, _cut_polygon(store, span, start, label)
    return start, _cut_polyhedron(store, span, start, kept, label)


@inner_kernel
def _cut_polygon(store: Store, span: Span, start: int, label: int) -> int:
    (first, count), corners, faces = span, store.corners, store.faces
    row = start
    for corner in range(count):
        after = corner + 1 if corner + 1 < count else 0
        here, there = store.sides[corner], store.sides[after]
        x, y = corners[first + corner, 0], corners[first + corner, 1]
        if here <= 0:
            corners[row, 0], corners[row, 1] = x, y
            faces[row, 0] = faces[first + corner, 0]
            row += 1
        if (here <= 0) != (there <= 0):
            share = here / (here - there)
            corners[row, 0] = x + share * (corners[first + after, 0] - x)
            corners[row, 1] = y + share * (corners[first + after, 1] - y)
            faces[row, 0] = label if here <= 0 else faces[first + corner, 0]
            row += 1
    return row - start


@partial(inner_kernel, forceinline=False)
def _cut_polyhedron(store: Store, span: Span, start: int, kept: int, label: int) -> int:
    corners, faces, links, sides, numbers = store
    first, total = span[0], kept
    for corner in range(span[1]):
        if sides[corner] > 0:
            continue
        old, row = np.uintp(first + corner), np.uintp(start + numbers[corner])
        for k in range(3):
            corners[row, k] = corners[old, k]
            faces[row, k] = faces[old, k]
            other = links[old, k]
            if sides[other] <= 0:
                links[row, k] = numbers[other]
                continue
            new, far = np.uintp(start + total), np.uintp(first + other)
            share = sides[corner] / (sides[corner] - sides[other])
            for axis in range(3):
                change = corners[far, axis] - corners[old, axis]
                corners[new, axis] = corners[old, axis] + share * change
            faces[new, 0] = faces[old, k + 1 if k < 2 else 0]
            faces[new, 1] = faces[old, k]
            faces[new, 2] = label
            links[new, 0] = numbers[corner]
            links[row, k] = total
            total += 1
    # Around its second face, a new corner leads through old ones to the next new corner.
    for corner in range(kept, total):
        face, other = faces[start + corner, 1], links[start + corner, 0]
        while other < kept:
            row = np.uintp(start + other)
            other = links[row, (faces[row, 2] == face) + 2 * (faces[row, 0] == face)]
        links[start + corner, 1] = other
        links[start + other, 2] = corner
    return total
