"""The pointwise problems for 2 × 2 matrices, each as Newton's method on a convex function.

A matrix b is the sum of a conformal part of norm a and an anticonformal part of norm s, which are
orthogonal, and det b = (a² − s²)/2. The nearest matrix keeps the directions of the two parts and
changes their norms to x and y (Caboussat, Glowinski and Gourzoulidis 2022, section 3.3).
"""

from collections.abc import Callable

import numpy as np

from fnpde.support.arrays import Floats

_TINY = 1e-150
# A triple root, the worst case, gains a factor 2/3 a step.
_MOST_STEPS = 100
# Newton's method squares this in its last step.
_STEP_TOLERANCE = 1e-8


def nearest_2d(b: Floats, f: Floats) -> Floats:
    """Return the matrices nearest to b with determinant f >= 0.

    y is the largest root of 2y − ay/x − s, where x = √(2f + y²). Newton's method on the multiplier
    instead can end on a farther matrix, and is singular for conformal b.
    """
    # All norms are taken √2 times too large, which saves the factors in the parts.
    conformal, a, anticonformal, s = _parts(b)
    gap = 4 * f + _TINY
    # Any tangent that rises meets 0 beyond the root, and the one at y = s very near it.
    y = np.minimum(s - _norm_step(s, a, s, gap), (a + s) / 2)
    x = np.sqrt(gap + s * s)
    y = np.where(a * gap < 1.9 * x * x * x, y, (a + s) / 2)
    y = np.maximum(_descend(_norm_step, y, (a + s), a, s, gap), 0)
    first = _resized(conformal, a, np.sqrt(4 * f + y * y) / 2)
    second = _resized(anticonformal, s, y / 2)
    p = np.empty_like(b)
    p[:, 0, 0], p[:, 0, 1] = first[0] + second[0], second[1] - first[1]
    p[:, 1, 0], p[:, 1, 1] = first[1] + second[1], first[0] - second[0]
    return p


def barrier_slack(b: Floats, f: Floats, mu: float) -> Floats:
    """Return det p − f for the p that minimises ½|p − b|² − μ log(det p − f), with μ > 0.

    It is μ/λ, for the root in (0, 1] of λ (a²/2(1 − λ)² − s²/2(1 + λ)² − f) − μ.
    """
    _, a, _, s = _parts(b)
    a2, s2 = a * a / 2, s * s / 2
    # Two bounds from above: by a parabola below the function, and by its pole at λ = 1.
    slack, bend = (a2 - s2) / 2 - f, a2 + 3 * s2 / 8 + _TINY
    total = np.sqrt(slack * slack + 4 * bend * mu) + np.abs(slack)
    by_parabola = np.where(slack > 0, 2 * mu / total, total / (2 * bend))
    by_pole = np.clip(1 - np.sqrt(a2 / np.maximum(s2 + 2 * f + 4 * mu, _TINY)), 0.5, 1 - 1e-12)

    def step(lam: Floats, a2: Floats, s2: Floats, f: Floats) -> Floats:
        x2, y2 = a2 / (1 - lam) ** 2, s2 / (1 + lam) ** 2
        slack = (x2 - y2) / 2 - f
        slope = slack + lam * (x2 / (1 - lam) + y2 / (1 + lam))
        return np.maximum(lam * slack - mu, 0) / np.maximum(slope, _TINY)

    start = np.minimum(by_parabola, by_pole)
    return mu / _descend(step, start, np.minimum(start, 1 - start), a2, s2, f)


def _norm_step(y: Floats, a: Floats, s: Floats, gap: Floats) -> Floats:
    square = gap + y * y
    ratio = a / np.sqrt(square)
    return (y * (2 - ratio) - s) / np.maximum(2 - ratio * gap / square, 1e-14)


def _descend(step: Callable[..., Floats], root: Floats, size: Floats, *data: Floats) -> Floats:
    """Take Newton steps from above the roots, each until its step is small beside ``size``."""
    root, tolerance = root.copy(), _STEP_TOLERANCE * size
    pending: slice | np.ndarray = slice(None)
    for _ in range(_MOST_STEPS):
        change = np.maximum(step(root[pending], *(each[pending] for each in data)), 0)
        root[pending] -= change
        moving = change > tolerance[pending]
        if not moving.any():
            break
        if not isinstance(pending, slice):
            pending = pending[moving]
        elif 3 * np.count_nonzero(moving) < len(root):
            pending = np.flatnonzero(moving)
    return root


def _parts(b: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return √2 times the conformal part, (2, n), its norm, and the same for the other part."""
    conformal = np.array([b[:, 0, 0] + b[:, 1, 1], b[:, 1, 0] - b[:, 0, 1]])
    anticonformal = np.array([b[:, 0, 0] - b[:, 1, 1], b[:, 0, 1] + b[:, 1, 0]])
    a, s = (np.sqrt(part[0] ** 2 + part[1] ** 2) for part in (conformal, anticonformal))
    # A part that is round-off has no direction of its own, and would differ from rank to rank.
    noise = 1e-10 * (a + s)
    return conformal, a * (a > noise), anticonformal, s * (s > noise)


def _resized(part: Floats, norm: Floats, wanted: Floats) -> Floats:
    """Scale vectors (2, n) to the wanted norms. A zero vector takes the direction (1, 0)."""
    zero = norm == 0
    resized = part * (wanted / (norm + zero))
    if zero.any():
        resized[0, zero], resized[1, zero] = wanted[zero], 0
    return resized
