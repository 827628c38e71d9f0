"""The kernel that turns a plane triangulation into the lower hull of other heights.

An edge along which the surface is not convex is exchanged for the other diagonal of its two
triangles (Lawson, in Mathematical Software III, 1977). If those do not form a convex quadrilateral,
one of their corners lies above the others' plane. So the flips succeed unless a cell is empty.
"""

from fnpde.numerics.laguerre.polytopes import inner_kernel, kernel
from fnpde.support.arrays import Floats, Indices, Mask

# A sum that is below this share of its terms' sizes has no sign.
_ROUND_OFF = 1e-14
# A triangle is flat if its area is below this share of that of its quadrilateral.
_FLAT = 1e-9
# For each triangle.
_MOST_FLIPS = 30


@kernel
def flip_to_convex(
    points: Floats,
    heights: Floats,
    triangles: Indices,
    neighbours: Indices,
    slopes: Floats,
    stack: Indices,
    is_waiting: Mask,
) -> bool:
    """Change the triangles in place, and tell whether they now are the hull.

    Args:
        neighbours: The triangle opposite each corner, or −1.
        slopes: Gets the gradient on each triangle.
        stack, is_waiting: Every triangle's number, and True for each.
    """
    depth, flips = len(triangles), 0
    while depth:
        depth -= 1
        first = stack[depth]
        is_waiting[first] = False
        for i in range(3):
            second = neighbours[first, i]
            if second < 0 or is_waiting[second]:
                continue
            # The edge runs from b to c, between the corners a and d.
            after, before = (i + 1) % 3, (i + 2) % 3
            a, b, c = triangles[first, i], triangles[first, after], triangles[first, before]
            at_b, at_c = _place(triangles, second, b), _place(triangles, second, c)
            at_d = 3 - at_b - at_c
            d = triangles[second, at_d]
            whole = _area(points, a, b, d) + _area(points, a, d, c)
            if whole == 0:
                return False
            of_b, of_c = _area(points, a, d, c) / whole, _area(points, a, b, d) / whole
            of_d = _area(points, a, b, c) / whole
            terms = (
                of_b * (heights[b] - heights[a]),
                of_c * (heights[c] - heights[a]),
                of_d * (heights[a] - heights[d]),
            )
            noise = _ROUND_OFF * (abs(terms[0]) + abs(terms[1]) + abs(terms[2]))
            is_flat = min(of_d, 1 - of_d) < _FLAT
            if terms[0] + terms[1] + terms[2] <= noise and not is_flat:
                continue
            if is_flat or min(of_b, of_c) < _FLAT or flips > _MOST_FLIPS * len(triangles):
                return False
            flips += 1
            triangles[first, before], triangles[second, at_b] = d, a
            beyond_ac, beyond_bd = neighbours[first, after], neighbours[second, at_c]
            neighbours[first, i], neighbours[first, after] = beyond_bd, second
            neighbours[second, at_d], neighbours[second, at_c] = beyond_ac, first
            if beyond_bd >= 0:
                neighbours[beyond_bd, _place(neighbours, beyond_bd, second)] = first
            if beyond_ac >= 0:
                neighbours[beyond_ac, _place(neighbours, beyond_ac, first)] = second
            stack[depth], stack[depth + 1] = first, second
            is_waiting[first] = is_waiting[second] = True
            depth += 2
            break
    for row in range(len(triangles)):
        a, b, c = triangles[row, 0], triangles[row, 1], triangles[row, 2]
        to_b, to_c, area = heights[b] - heights[a], heights[c] - heights[a], _area(points, a, b, c)
        for axis in range(2):
            turned = to_b * (points[c, 1 - axis] - points[a, 1 - axis])
            turned -= to_c * (points[b, 1 - axis] - points[a, 1 - axis])
            slopes[row, axis] = (1 - 2 * axis) * turned / area
    return True


@inner_kernel
def _place(rows: Indices, row: int, entry: int) -> int:
    return 0 if rows[row, 0] == entry else 1 if rows[row, 1] == entry else 2


@inner_kernel
def _area(points: Floats, a: int, b: int, c: int) -> float:
    """Return twice the signed area."""
    x, y = points[a, 0], points[a, 1]
    return (points[b, 0] - x) * (points[c, 1] - y) - (points[b, 1] - y) * (points[c, 0] - x)
