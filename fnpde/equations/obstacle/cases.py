"""Named obstacle problems."""

import math
from functools import partial

from fnpde import meshes
from fnpde.core.case import Case
from fnpde.equations.obstacle.problem import Obstacle, ParabolicObstacle

_TORSION = {"f": 10, "upper": "min(x, 1 - x, y, 1 - y)"}

# The membrane leaves the sphere at the radius a that solves a² ln(2/a) = 1 − a².
_EDGE = 0.6979651482233735
_OVER_SPHERE = (
    f"where(r <= {_EDGE}, sqrt(1 - r^2), {_EDGE**2 / math.sqrt(1 - _EDGE**2)} * log(2/r))"
)
# Beyond r = 0.9 the sphere is continued by its tangent.
_SPHERE = "where(r <= 0.9, sqrt(1 - r^2), (1 - 0.9*r) / sqrt(0.19))"
_AROUND_CORE = "where(r <= 1/2, 0, r^2 + 1/(4*r) - 3/4)"
# r^(2/3) sin(2φ/3) is harmonic, and vanishes on both sides of a corner of 270°.
_SINGULAR = "r^(2/3) * sin(2/3 * (mod(theta, 2*pi) - pi/4))"
_FRONT = "exp(max(t - x, 0)) - 1 - max(t - x, 0)"

PARABOLIC_TORSION = Case(
    "torsion",
    "the paper's route to the twisted square bar: from rest to the steady state",
    ParabolicObstacle,
    meshes.square,
    _TORSION | {"u0": 0, "dt": 2.5e-4, "t_end": math.inf},
)
TORSION = Case(
    "torsion",
    "elastic-plastic torsion of a square bar",
    Obstacle,
    meshes.square,
    _TORSION,
    h=1 / 64,
)

CASES = (
    TORSION,
    Case(
        "round-bar",
        "elastic-plastic torsion of a round bar, plastic for r >= 1/2",
        Obstacle,
        meshes.disk,
        {"f": 4, "upper": "1 - r"},
        exact="where(r <= 1/2, 3/4 - r^2, 1 - r)",
    ),
    Case(
        "sphere",
        "a membrane stretched over the unit sphere, on (-2, 2)²",
        Obstacle,
        partial(meshes.square, corner=(-2, -2), side=4),
        {"g": _OVER_SPHERE, "lower": _SPHERE},
        exact=_OVER_SPHERE,
        h=1 / 16,
    ),
    Case(
        "dead-core",
        "a reactant that runs out at r = 1/2 in the unit ball (3D)",
        Obstacle,
        meshes.ball,
        {"f": -6, "g": _AROUND_CORE, "lower": 0},
        exact=_AROUND_CORE,
        h=1 / 8,
    ),
    Case(
        "corner",
        "a membrane that leaves the floor within r = 3/4 of a re-entrant corner",
        Obstacle,
        meshes.pacman,
        {"f": f"{_SINGULAR} * 128/27 * max(5 - 128/9 * r^2, -3)", "lower": 0},
        exact=f"{_SINGULAR} * max(1 - 16/9 * r^2, 0)^2",
        h=1 / 16,
    ),
    PARABOLIC_TORSION,
    Case(
        "front",
        "a melting front that crosses the square at unit speed",
        ParabolicObstacle,
        meshes.square,
        {"f": -1, "g": _FRONT, "lower": 0, "u0": 0, "dt": 0.005, "t_end": 0.75},
        exact=_FRONT,
    ),
)
