"""Whether boundary values can be those of a convex solution."""

import numpy as np
from dolfinx import fem

from fnpde.meshes.spaces import boundary_nodes, node_points, owned_values
from fnpde.support.arrays import Floats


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
