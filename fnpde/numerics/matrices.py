"""Determinants, cofactors and spectra of many small matrices, (n, d, d) with d = 2 or 3."""

from collections.abc import Callable

import numpy as np

from fnpde.support.arrays import Floats


def determinant(b: Floats) -> Floats:
    """Return det b, (n,)."""
    if b.shape[1] == 2:
        return b[:, 0, 0] * b[:, 1, 1] - b[:, 0, 1] * b[:, 1, 0]
    return np.einsum("ni,ni->n", b[:, 0], np.cross(b[:, 1], b[:, 2]))


def cofactor(b: Floats) -> Floats:
    """Return cof b, the derivative of det b."""
    if b.shape[1] == 2:
        return b[:, ::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    return np.cross(b[:, [1, 2, 0]], b[:, [2, 0, 1]])


def contract(a: Floats, b: Floats) -> Floats:
    """Return a : b, the sum of the products of the entries, (n,)."""
    return np.einsum("nij,nij->n", a, b)


def with_eigenvalues(matrices: Floats, change: Callable[[Floats], Floats]) -> Floats:
    """Return symmetric matrices (…, d, d) with their ascending eigenvalues (…, d) changed."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * change(values)[..., None, :]) @ vectors.mT
