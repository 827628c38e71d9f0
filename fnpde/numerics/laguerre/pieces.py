"""A density that is linear on each of some simplices, and the kernel that integrates it."""

from typing import NamedTuple

import numpy as np

from fnpde.meshes.cells.geometry import signed_volumes
from fnpde.numerics.laguerre.clipping import Clipped
from fnpde.numerics.laguerre.moments import integrate
from fnpde.numerics.laguerre.polytopes import (
    SIMPLEX,
    Axes,
    Scratch,
    Store,
    clip,
    dot,
    kernel,
    minus,
    spread,
    vector,
)
from fnpde.numerics.laguerre.tree import Tree, tree_of
from fnpde.support.arrays import Floats, Indices

# On a lattice, a face between two cells can lie in a face of the pieces, and would cut none of
# them. So each is moved by this much, which is well above round-off within [−1, 1]ᵈ.
_NUDGE = 1e-13


class Pieces(NamedTuple):
    """The simplices, positively oriented.

    Attributes:
        corners: d + 1 rows for each.
        densities: Rows (a, b) of the density a·y + b.
        moments: The mass and the first moments within each node of the tree.
    """

    corners: Floats
    densities: Floats
    tree: Tree
    moments: Floats


def linear_pieces(corners: Floats, values: Floats) -> Pieces:
    """Describe the density that takes some values, (m, d + 1), at the corners of simplices."""
    dim, volumes = corners.shape[2], signed_volumes(corners)
    rises = (values[:, 1:] - values[:, :1])[..., None]
    slopes = np.linalg.solve(corners[:, 1:] - corners[:, :1], rises)[..., 0]
    levels = values[:, 0] - np.einsum("md,md->m", slopes, corners[:, 0])
    shares = (values + values.sum(axis=1, keepdims=True)) / ((dim + 1) * (dim + 2))
    shares *= np.abs(volumes)[:, None]
    own = np.column_stack([shares.sum(axis=1), np.einsum("mk,mkd->md", shares, corners)])

    tree = tree_of(corners.min(axis=1), corners.max(axis=1), leaf_size=2 * dim)
    sums = [np.where(tree.members[..., None] < 0, 0, own[tree.members]).sum(axis=1)]
    while len(sums[0]) > 1:
        sums.insert(0, sums[0][::2] + sums[0][1::2])
    moments = np.concatenate([np.zeros((1, dim + 1)), *sums])
    oriented = np.where(volumes[:, None, None] < 0, corners[:, [1, 0, 2, 3][: dim + 1]], corners)
    return Pieces(oriented.reshape(-1, dim), np.column_stack([slopes, levels]), tree, moments)


def no_pieces(dim: int) -> Pieces:
    """Return what stands for the density 1, where a kernel needs the type of some pieces."""
    points, rows = np.empty((0, dim)), np.empty((0, dim + 1))
    return Pieces(points, rows, Tree(np.empty((0, 1), dtype=int), points, points), rows)


@kernel
def integrate_pieces(
    sites: Floats,
    heights: Floats,
    order: Indices,
    cells: Clipped,
    pieces: Pieces,
    store: Store,
    scratch: Scratch,
    planes: Floats,
    moments: Floats,
    on_faces: Floats,
    axes: Axes,
) -> None:
    """Add the density's integrals over each cell, and over its faces, by clipping the pieces.

    Args:
        scratch, planes: Working space, with a row for each label of a face.
    """
    cutting, slots, anchors, stack = scratch
    tree, dim = pieces.tree, len(axes)
    leaves, size = tree.members.shape
    for turn in range(len(order)):
        site = order[turn, 0]
        if not cells.moments[site, 0] > 0:
            continue
        first, faces = cells.spans[site, 0], cells.spans[site, 1] - cells.spans[site, 0]
        for face in range(faces):
            other = cells.neighbours[first + face]
            normal = minus(vector(sites, other, axes), vector(sites, site, axes))
            nudge = np.sqrt(dot(normal, normal)) * (_NUDGE if other < site else -_NUDGE)
            for k in range(dim):
                planes[face, k] = normal[k]
            planes[face, dim] = heights[other] - heights[site] + nudge
            slots[face] = first + face

        centre, radii = vector(cells.centres, site, axes), vector(cells.radii, site, axes)
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            middle, half = vector(tree.centres, node, axes), vector(tree.radii, node, axes)
            gap = minus(middle, centre)
            gap = minus(minus((abs(gap[0]), abs(gap[1]), abs(gap[2])), half), radii)
            if max(gap[0], gap[1], gap[2]) > 2 * _NUDGE:
                continue
            if node < leaves and dot(half, half) > dot(radii, radii):
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
                continue

            # Of a small node, ask which faces cross it, and whether it lies beyond one.
            crossing, is_beyond = 0, False
            for face in range(faces):
                normal = vector(planes, face, axes)
                side, reach = dot(normal, middle) - planes[face, dim], spread(half, normal)
                is_beyond |= side > reach
                cutting[crossing] = face
                crossing += side > -reach
            if is_beyond:
                continue
            if crossing == 0:
                for k in range(dim + 1):
                    moments[site, k] += pieces.moments[node, k]
                continue
            if node < leaves:
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
                continue

            for place in range(size):
                piece = tree.members[node - leaves, place]
                if piece < 0:
                    continue
                # The faces that cut this piece are listed after those that cross its leaf.
                row, end, outside = (dim + 1) * piece, crossing, 0
                for k in range(crossing):
                    face, outside = cutting[k], 0
                    normal, offset = vector(planes, face, axes), planes[face, dim]
                    for corner in range(dim + 1):
                        outside += dot(normal, vector(pieces.corners, row + corner, axes)) > offset
                    if outside > dim:
                        break
                    cutting[end] = face
                    end += outside > 0
                if outside > dim:
                    continue
                for corner in range(dim + 1):
                    for k in range(dim):
                        store.corners[SIMPLEX + corner, k] = pieces.corners[row + corner, k]
                span = np.intp(SIMPLEX), dim + 1
                for k in range(crossing, end):
                    face = cutting[k]
                    normal = vector(planes, face, axes)
                    span = clip(store, span, normal, planes[face, dim], face, axes)
                if span[1]:
                    slope, level = (
                        vector(pieces.densities, piece, axes),
                        pieces.densities[piece, dim],
                    )
                    found = integrate(store, span, slope, level, slots, on_faces, anchors, axes)
                    for k in range(dim + 1):
                        moments[site, k] += found[k]
