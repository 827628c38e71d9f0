"""The pointwise step (11.1) of the splitting."""

import numpy as np

from fnpde.support.arrays import Floats


def largest_root(linear: Floats | float, cubic: float, load: Floats) -> Floats:
    """Return the largest real z with linear · z + cubic · z³ = load, for cubic > 0 and load >= 0.

    It is the only root if linear >= 0, and otherwise the one that minimises the step's energy.
    """
    third, half = linear / (3 * cubic), load / (2 * cubic)
    discriminant = half * half + third * third * third
    # Cardano's formula, arranged so that nothing cancels where the load is small.
    square = np.cbrt(half + np.sqrt(np.maximum(discriminant, 0))) ** 2
    np.maximum(square, 1e-100, out=square)
    root = 2 * half / (square + third + third * third / square)
    if (three := discriminant < 0).any():
        radius = np.sqrt(-np.broadcast_to(third, load.shape)[three])
        angle = np.arccos(np.minimum(half[three] / radius**3, 1))
        root[three] = 2 * radius * np.cos(angle / 3)
    return root
