"""The pointwise formulas, against NumPy's linear algebra and finite differences."""

import numpy as np
import pytest

from fnpde.equations.orthogonal_map import kernels
from fnpde.numerics.matrices import determinant

GRADIENTS = np.random.default_rng(1).normal(size=(9000, 2, 2))


def test_the_strain_is_the_distance_to_the_nearest_orthogonal_matrix():
    left, _, right = np.linalg.svd(GRADIENTS)
    distances = np.linalg.norm(GRADIENTS - left @ right, axis=(1, 2))
    assert np.allclose(kernels.strains(GRADIENTS), distances)
    assert np.allclose(kernels.strains(left @ right), 0)
    assert np.allclose(determinant(GRADIENTS), np.linalg.det(GRADIENTS))


@pytest.mark.parametrize(
    "energy", [kernels.tension_energy, lambda each: kernels.membrane_energy(each, 0.7)]
)
def test_the_stress_is_the_derivative_of_the_energy(energy):
    step = 1e-6 * np.random.default_rng(2).normal(size=GRADIENTS.shape)
    change = (energy(GRADIENTS + step)[0] - energy(GRADIENTS - step)[0]) / 2
    assert np.allclose(change, (energy(GRADIENTS)[1] * step).sum(axis=(1, 2)), rtol=0, atol=1e-11)


def test_only_stretching_costs_tension():
    excess = np.maximum(np.linalg.svd(GRADIENTS, compute_uv=False) - 1, 0)
    assert np.allclose(kernels.tension_energy(GRADIENTS)[0], (excess**2).sum(axis=1) / 2)
    assert not kernels.tension_energy(np.array([np.zeros((2, 2)), np.eye(2)]))[1].any()


def test_the_interpolant_of_a_fold_stretches_no_edge():
    corners = np.random.default_rng(3).normal(size=(500, 3, 2))
    images = np.stack([np.abs(corners[..., 0]), corners[..., 1]], axis=-1)
    edges, mapped = corners[:, 1:] - corners[:, :1], images[:, 1:] - images[:, :1]
    gradients = np.linalg.solve(edges, mapped).swapaxes(1, 2)
    assert kernels.strains(gradients).max() > 1
    assert kernels.stretches(gradients, corners).max() < 1e-9
    assert np.allclose(kernels.stretches(1.5 * np.tile(np.eye(2), (500, 1, 1)), corners), 0.5)


@pytest.mark.parametrize("ratio", [0.1, 0.5, 0.9])
def test_the_local_step_solves_its_equations(ratio):
    dt = 1e-3
    rows = kernels.penalty_step(GRADIENTS, GRADIENTS, dt, ratio)
    products = rows @ rows.swapaxes(1, 2) - np.eye(2)
    penalty = (products * [[1, 0.5], [0.5, 1]]) @ rows
    assert np.abs((1 + dt) * rows + ratio * penalty - GRADIENTS).max() < 1e-10
