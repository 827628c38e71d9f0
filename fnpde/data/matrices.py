"""Checks of a coefficient that is a scalar, (n,), or a matrix, (n, d, d), at points. Collective."""

from mpi4py import MPI

import numpy as np

from fnpde.support.arrays import Floats
from fnpde.support.parallel import refuse_where

_ROUND_OFF = 1e-10


def require_definite(
    comm: MPI.Comm, values: Floats, points: Floats, name: str, *, strict: bool = True
) -> None:
    """Refuse what is not symmetric and positive definite or, unless strict, semidefinite."""
    if values.ndim == 3:
        skew, size = (np.abs(each).max(axis=(1, 2)) for each in (values - values.mT, values))
        fault = f"{name} is not symmetric"
        mend = "Give the same entry above and below the diagonal."
        refuse_where(comm, skew > _ROUND_OFF * size, points, fault, mend, values)
    eigenvalues = np.linalg.eigvalsh(values) if values.ndim == 3 else values[:, None]
    least, largest = eigenvalues[:, 0], eigenvalues[:, -1]
    bad = least <= 1e-15 * largest if strict else least < -_ROUND_OFF * largest
    wanted = "positive" if strict else "at least 0"
    if values.ndim == 3:
        fault = f"{name} is not positive {'definite' if strict else 'semidefinite'}"
        mend = f"Give a matrix whose eigenvalues are {wanted}."
    else:
        fault, mend = f"{name} must be {wanted}, and is not", "Check its sign and its formula."
    refuse_where(comm, bad, points, fault, mend, values)
