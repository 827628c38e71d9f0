"""The pointwise problem: the matrix p nearest to b with det p = f, or with det p >= f."""

import numpy as np

from fnpde.equations.jacobian.nearest_matrix.plane import nearest_2d
from fnpde.equations.jacobian.nearest_matrix.space import nearest_3d
from fnpde.numerics.matrices import cofactor, contract, determinant
from fnpde.support.arrays import Floats, blocks


def project(b: Floats, f: Floats, *, inequality: bool = False) -> Floats:
    """Return the nearest matrices in the Frobenius norm, for b (n, d, d) and f (n,) of any sign."""
    if inequality:
        p, violated = b.copy(), np.flatnonzero(determinant(b) < f)
        p[violated] = project(b[violated], f[violated])
        return p
    if (f < 0).any():
        # A reflection keeps distances and negates determinants.
        mirror = np.ones((*b.shape[:2], 1))
        mirror[f < 0, 0] = -1
        return mirror * project(mirror * b, np.abs(f))
    nearest, p = nearest_2d if b.shape[1] == 2 else nearest_3d, np.empty_like(b)
    for block in blocks(len(b)):
        p[block] = nearest(b[block], f[block])
    return p


def multiplier(b: Floats, p: Floats) -> Floats:
    """Return the constraint's multiplier λ, from p − b = λ cof p. It is 0 where cof p = 0."""
    normal = cofactor(p)
    squares = contract(normal, normal)
    return np.divide(contract(p - b, normal), squares, out=np.zeros(len(b)), where=squares > 0)
