import numpy as np
import pytest

from fnpde.equations.monge_ampere.published.positive_part import frobenius_norms, positive_part


def full(rows):
    return rows[:, [[0, 1], [1, 2]]]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_projection_clips_the_eigenvalues(scale):
    rows = scale * np.random.default_rng(0).normal(size=(500, 3))
    values, vectors = np.linalg.eigh(full(rows))
    expected = np.einsum("nik,nk,njk->nij", vectors, np.maximum(values, 0), vectors)
    projected = positive_part(rows)
    assert np.abs(full(projected) - expected).max() < 1e-14 * scale
    assert np.abs(positive_part(projected) - projected).max() < 1e-14 * scale


def test_equal_and_zero_eigenvalues():
    kept = np.array([[2.0, 0, 2], [0, 0, 0], [1, 1, 1], [0, 0, 3]])
    assert np.array_equal(positive_part(kept), kept)
    assert not positive_part(-kept).any()
    assert positive_part(np.empty((0, 3))).shape == (0, 3)


def test_the_norm_counts_both_mixed_entries():
    rows = np.random.default_rng(1).normal(size=(20, 3))
    assert frobenius_norms(rows) == pytest.approx(np.linalg.norm(full(rows), axis=(1, 2)))
