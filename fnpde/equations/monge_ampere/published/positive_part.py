"""Symmetric 2×2 matrices, stored as rows (a₁₁, a₁₂, a₂₂), and their positive parts."""

import numpy as np

from fnpde.support.arrays import Floats


def positive_part(matrices: Floats) -> Floats:
    """Return the nearest positive semidefinite matrices: each negative eigenvalue becomes 0.

    This is P₊ of Liu, Leung and Qian (2024), section 5.6. With eigenvalues λ₋ < 0 < λ₊ it is
    λ₊ (A − λ₋I) / (λ₊ − λ₋), which needs no eigenvectors.
    """
    a11, a12, a22 = matrices.T
    mean, radius = (a11 + a22) / 2, np.sqrt(((a11 - a22) / 2) ** 2 + a12**2)
    projected = matrices.copy()
    projected[mean <= -radius] = 0
    mixed = np.flatnonzero(np.abs(mean) < radius)
    mean, radius = mean[mixed, None], radius[mixed, None]
    shifted = matrices[mixed] - (mean - radius) * [1, 0, 1]
    projected[mixed] = (mean + radius) / (2 * radius) * shifted
    return projected


def frobenius_norms(matrices: Floats) -> Floats:
    """Return √(A : A) for each matrix."""
    return np.sqrt(matrices**2 @ [1, 2, 1])
