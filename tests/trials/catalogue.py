"""The families of trials, and the counts by which they are judged."""

import zlib

import numpy as np

from . import convex, distances, elliptic, many_solutions, obstacles

FAMILIES = {
    "monge-ampere": convex.monge_ampere,
    "minkowski": convex.minkowski,
    "transport": convex.transport,
    "pucci": elliptic.pucci,
    "bellman": elliptic.bellman,
    "elliptic": elliptic.own_equation,
    "obstacle": obstacles.obstacle,
    "wall-layer": obstacles.wall_layer,
    "parabolic-obstacle": obstacles.parabolic_obstacle,
    "eikonal": distances.eikonal,
    "eikonal-system": many_solutions.eikonal_system,
    "jacobian": many_solutions.jacobian,
    "orthogonal-map": many_solutions.orthogonal_map,
}
# A trial of these takes several times as long as one of the others.
_COSTLY = ("pucci", "bellman", "elliptic", "parabolic-obstacle")
SEEDS = {family: range(12 if family in _COSTLY else 32) for family in FAMILIES}


def draw(family, seed):
    return FAMILIES[family](np.random.default_rng([zlib.crc32(family.encode()), seed]))


def counts(outcomes):
    """Return how many are silently wrong, failed or warned, well estimated, and estimated."""
    verdicts = [outcome.verdict for outcome in outcomes]
    estimated = [outcome for outcome in outcomes if outcome.estimate is not None]
    return (
        verdicts.count("wrong"),
        verdicts.count("failed") + verdicts.count("warned"),
        sum(outcome.well_estimated for outcome in estimated),
        len(estimated),
    )
