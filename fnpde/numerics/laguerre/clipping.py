"""The kernel that makes each Laguerre cell by clipping a box.

The cell of the site i is where (xⱼ − xᵢ)·y <= uⱼ − uᵢ for all j. A node of the sites' tree, with
the centre c, the half sides r and the minorant a·(x − c) + β, has no site that cuts the cell if

    (c − xᵢ)·y + Σₖ rₖ |yₖ − aₖ| <= β − uᵢ

at every corner y, since the left side is convex in y. The bound is from our own derivation.
"""

from typing import NamedTuple

import numpy as np

from fnpde.numerics.laguerre.moments import integrate
from fnpde.numerics.laguerre.polytopes import (
    OWN_LABELS,
    Axes,
    Scratch,
    Store,
    box_of,
    clip,
    dot,
    kernel,
    minus,
    spread,
    vector,
)
from fnpde.numerics.laguerre.tree import Minorants, Tree
from fnpde.support.arrays import Floats, Indices


class Clipped(NamedTuple):
    """The cells. Their faces between sites are numbered from 1, and 0 stands for all others.

    Attributes:
        moments: The volume and the first moments of each cell, (n, 1 + d).
        centres, radii: The middle and the half sides of each cell's bounding box.
        spans: Each cell's first face, and the one after its last, (n, 2).
        neighbours: The site beyond each face.
        areas: The size of each face.
    """

    moments: Floats
    centres: Floats
    radii: Floats
    spans: Indices
    neighbours: Indices
    areas: Floats


class Search(NamedTuple):
    """What finds the sites that cut a cell: their tree, and the faces that it had the last time."""

    tree: Tree
    minorants: Minorants
    last_spans: Indices
    last_neighbours: Indices


@kernel
def clip_cells(
    sites: Floats,
    heights: Floats,
    order: Indices,
    search: Search,
    walls: Floats,
    store: Store,
    scratch: Scratch,
    out: Clipped,
    first_turn: int,
    axes: Axes,
) -> bool:
    """Fill ``out``, and tell whether it had room for the faces.

    A cell is clipped by its last neighbours, then by the tree's sites from its own leaf outwards,
    and then by the walls.

    Args:
        order: Rows of a site and its leaf.
        walls: Rows (a, b) of half spaces a·y <= b that hold all cells, with |a| = 1 and b rising.
        scratch: Four arrays of zeros, with a place for each label of a face.
        first_turn: The number of cells that were made with this scratch before.
    """
    tried, slots, anchors, stack = scratch
    tree, minorants, last_spans, last_neighbours = search
    corners, count, used = store.corners, len(sites), 1
    leaves, size = tree.members.shape
    for turn in range(first_turn, first_turn + len(order)):
        site, leaf = order[turn - first_turn, 0], order[turn - first_turn, 1]
        x, height = vector(sites, site, axes), heights[site]
        tried[site] = turn + 1
        # The stack starts with the leaf, on top of its ancestors' siblings.
        depth = 1
        while leaf >> depth:
            depth += 1
        for level in range(1, depth):
            stack[level - 1] = (leaf >> (depth - 1 - level)) ^ 1
        stack[depth - 1] = leaf

        span = np.intp(0), 1 << len(axes)
        centre, radii = box_of(corners, span, axes)
        node, first, last = 0, last_spans[site, 0], last_spans[site, 1]
        while True:
            is_cut = False
            for place in range(first, last):
                other = tree.members[node - leaves, place] if node else last_neighbours[place]
                if other < 0 or tried[other] > turn:
                    continue
                tried[other] = turn + 1
                normal, offset = minus(vector(sites, other, axes), x), heights[other] - height
                if dot(normal, centre) + spread(radii, normal) > offset:
                    before, span = span[0], clip(store, span, normal, offset, other, axes)
                    is_cut |= span[0] != before
            if is_cut:
                centre, radii = box_of(corners, span, axes)
            if depth == 0 or span[1] == 0:
                break

            depth -= 1
            node, first, last = stack[depth], 0, 0
            towards, half = (
                minus(vector(tree.centres, node, axes), x),
                vector(tree.radii, node, axes),
            )
            slope, bound = vector(minorants.slopes, node, axes), minorants.floors[node] - height
            # The same bound over the cell's box rules out most nodes sooner.
            at_centre = dot(towards, centre) + spread(half, minus(centre, slope))
            if at_centre + spread(radii, towards) + dot(half, radii) < bound:
                continue
            for row in range(span[0], span[0] + span[1]):
                y = vector(corners, row, axes)
                if dot(towards, y) + spread(half, minus(y, slope)) <= bound:
                    continue
                if node >= leaves:
                    last = size
                else:
                    left = minus(vector(tree.centres, 2 * node, axes), x)
                    right = minus(vector(tree.centres, 2 * node + 1, axes), x)
                    nearer = 2 * node + (dot(right, right) < dot(left, left))
                    stack[depth], stack[depth + 1] = nearer ^ 1, nearer
                    depth += 2
                break

        reach = np.sqrt(dot(centre, centre)) + np.sqrt(dot(radii, radii))
        for wall in range(len(walls)):
            normal, offset = vector(walls, wall, axes), walls[wall, len(axes)]
            if offset > reach or span[1] == 0:
                break
            if dot(normal, centre) + spread(radii, normal) > offset:
                span = clip(store, span, normal, offset, count + OWN_LABELS + wall, axes)
                centre, radii = box_of(corners, span, axes)
        if span[1] == 0:
            continue

        first = used
        for row in range(span[0], span[0] + span[1]):
            for k in range(2 * len(axes) - 3):
                face = store.faces[row, k]
                if face < count and slots[face] < first:
                    if used == len(out.neighbours):
                        return False
                    slots[face], out.neighbours[used] = used, face
                    used += 1
        out.spans[site, 0], out.spans[site, 1] = first, used
        moments = integrate(store, span, (0.0, 0.0, 0.0), 1.0, slots, out.areas, anchors, axes)
        out.moments[site, 0] = moments[0]
        for k in range(len(axes)):
            out.moments[site, 1 + k] = moments[1 + k]
            out.centres[site, k], out.radii[site, k] = centre[k], radii[k]
    return True
