"""The first guess of policy iteration: a front that accepts a whole band of vertices at a time."""

import numpy as np

from fnpde.equations.eikonal.monotone.hopf_lax import FAR, HopfLax, Policy
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_min

# The band's width in units of each vertex's own last step, so that it follows both h and f.
_BAND = 0.25


def march(scheme: HopfLax, given: Floats, fixed: Mask) -> tuple[Floats, Policy, Indices]:
    """Spread values over the mesh in rising order, as fast marching does. Collective.

    Args:
        given: A value for each owned vertex that paths start from, and FAR for the others.
        fixed: The vertices that keep their given value, even if a cheaper path arrives.

    Returns:
        An upper bound of the solution, FAR where no path arrives; the policy that attains it,
        which has no closed loop; and the owned vertices in the order of their acceptance.
    """
    stars, owned = scheme.stars, scheme.stars.owned
    corners, offsets = stars.corners_by_vertex()
    u = np.full(len(stars.points), FAR)
    u[:owned] = given
    policy = Policy(np.full(owned, -1), np.zeros(owned), given.copy())
    is_open = np.zeros(len(u), dtype=bool)
    is_open[:owned] = ~fixed
    step = np.zeros(owned)
    accepted, front = np.flatnonzero(fixed), np.flatnonzero(~fixed & (given < FAR))
    bands = [accepted]
    while True:
        before = u[owned:].copy()
        stars.halo.share(u)
        senders = np.concatenate([accepted, owned + np.flatnonzero(u[owned:] < before)])
        near = _corners_facing(corners[_ranges(offsets[senders], offsets[senders + 1])])
        near = near[is_open[scheme.centre[near]]]
        vertices = scheme.centre[near]
        values, share, cost = scheme.offers(u, near)
        old = u[vertices]
        np.minimum.at(u, vertices, values)
        won = np.flatnonzero((values < old) & (values == u[vertices]))
        # A corner that faces two senders is listed twice, and corners can tie: keep one a vertex.
        policy.corner[vertices[won]] = won
        won = won[policy.corner[vertices[won]] == won]
        winners = vertices[won]
        policy.corner[winners], policy.share[winners] = near[won], share[won]
        policy.cost[winners] = step[winners] = cost[won]

        front = np.concatenate([front, winners[old[won] == FAR]])
        values = u[front]
        if (lowest := global_min(stars.comm, values)) == np.inf:
            return u, policy, np.concatenate(bands)
        ripe = values - _BAND * step[front] <= lowest
        accepted, front = front[ripe], front[~ripe]
        is_open[accepted] = False
        bands.append(accepted)


def _ranges(starts: Indices, stops: Indices) -> Indices:
    """Join the ranges start, ..., stop − 1."""
    counts = stops - starts
    shifts = (stops - counts.cumsum()).repeat(counts)
    return shifts + np.arange(len(shifts))


def _corners_facing(corners: Indices) -> Indices:
    """Return the other two corners of these corners' triangles."""
    base = corners // 3 * 3
    place = corners - base
    return np.concatenate([base + (place == 0), base + 2 - (place == 2)])
