"""Whether boundary values can be those of a convex solution."""

import numpy as np
from dolfinx import fem

from fnpde.meshes.spaces import boundary_nodes, node_points, owned_values
from fnpde.numerics.p1 import P1
from fnpde.numerics.patches import vertex_patches
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_max, global_min


def concave_place(g: fem.Function) -> Floats | None:
    """Find a vertex of a convex plane domain's straight side at which P1 values g are concave."""
    space = g.function_space
    local = np.column_stack([node_points(space), owned_values(g)])[boundary_nodes(space)]
    rim = np.concatenate(space.mesh.comm.allgather(local))
    places = rim[:, 0] + 1j * rim[:, 1]
    order = np.argsort(np.angle(places - places.mean()))
    places, values = places[order], rim[order, 2]
    before, after = places - np.roll(places, 1), np.roll(places, -1) - places
    straight = np.abs(np.angle(after / before)) < 1e-7
    share = np.abs(before) / (np.abs(before) + np.abs(after))
    chord = (1 - share) * np.roll(values, 1) + share * np.roll(values, -1)
    bulge = np.where(straight, values - chord, 0)
    # A smooth g bulges by O(h²) of its range.
    noticeable = 0.01 * np.ptp(values) / len(values) ** 2 + 1e-7 * np.abs(values).max()
    return rim[order[np.argmax(bulge)], :2] if bulge.max() > noticeable else None


def detached_place(p1: P1, u: Floats) -> Floats | None:
    """Find the boundary vertex where u jumps away from its boundary value, if there is one.

    The steepest graph that keeps its boundary values is a half sphere. Over a distance d from its
    rim it falls by √(2d/L) of its height, where L is its size; a jump stands out against that.
    """
    patches = vertex_patches(p1, p1.on_boundary, 1)
    distances = np.linalg.norm(patches.differences(p1, p1.points), axis=1)
    height = global_max(p1.comm, u) - global_min(p1.comm, u)
    allowed = 1.5 * height * np.sqrt(2 * distances / p1.volume ** (1 / p1.dim))
    excess = -patches.differences(p1, u) - allowed - 1e-12 * global_max(p1.comm, np.abs(u))
    if (largest := global_max(p1.comm, excess)) <= 0:
        return None
    centers = np.repeat(patches.centers, patches.sizes)
    return np.concatenate(p1.comm.allgather(p1.points[centers[excess == largest]]))[0]
