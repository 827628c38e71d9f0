import numpy as np
import pytest

from fnpde.equations.jacobian.nearest_matrix.plane import barrier_slack
from fnpde.equations.jacobian.nearest_matrix.projection import multiplier, project
from fnpde.numerics.matrices import cofactor, determinant


def samples(dim, count=40):
    """Random, zero, conformal, anticonformal, nearly conformal and flat b, with f of any sign."""
    rng = np.random.default_rng(dim)
    random = rng.normal(size=(count, dim, dim))
    rotations = np.linalg.qr(random)[0]
    rotations[:, 0] *= np.linalg.det(rotations)[:, None]
    conformal = rotations * rng.uniform(0.1, 3, (count, 1, 1))
    mirror = np.diag([-1.0] + [1.0] * (dim - 1))
    identity = np.broadcast_to(np.eye(dim), random.shape)
    kinds = [random, 0 * random, conformal, conformal @ mirror, conformal + 1e-7 * random]
    b = np.concatenate([*kinds, random[:, :, :1] * random[:, :1, :], identity, identity])
    f = rng.choice([-1, 0, 1, 1, 1], len(b)) * 10 ** rng.uniform(-3, 1, len(b))
    # Around these values the matrix nearest to the identity stops being conformal.
    f[-count:] = (
        np.linspace(0.12, 0.15, count) if dim == 3 else 0.25 + np.linspace(-1, 1, count) ** 9 / 10
    )
    f[-1] = 2.0**-dim
    return b, f


def searched_distance(b, f):
    """Scan the matrices of determinant f with the singular vectors of b, zooming in on the best."""
    s = np.linalg.svd(b, compute_uv=False)
    s[-1] *= np.sign(np.linalg.det(b))
    centre, reach = np.full(len(s) - 1, 4.0), 4.0
    for points in (150, 21, 21, 21):
        axes = [np.abs(np.linspace(each - reach, each + reach, points)) + 1e-9 for each in centre]
        free = np.stack([each.ravel() for each in np.meshgrid(*axes)], axis=1)
        distances = np.linalg.norm(np.column_stack([free, f / free.prod(axis=1)]) - s, axis=1)
        centre, reach = free[distances.argmin()], 4 * reach / points
    return distances.min()


def distance(a, b):
    return np.linalg.norm(a - b, axis=(-2, -1))


@pytest.mark.parametrize("dim", [2, 3])
def test_the_projection_meets_the_constraint_and_is_never_beaten_by_a_scan(dim):
    b, f = samples(dim)
    p = project(b, f)
    assert np.linalg.det(p) == pytest.approx(f, rel=1e-10, abs=1e-12)
    searched = np.array([searched_distance(*each) for each in zip(b, f, strict=True)])
    assert (distance(p, b) <= searched + 1e-9).all()
    assert np.median(searched - distance(p, b)) < 1e-4


@pytest.mark.parametrize("dim", [2, 3])
def test_no_random_matrix_of_that_determinant_is_nearer(dim):
    b, f = samples(dim)
    p, rng = project(b, f), np.random.default_rng(0)
    for spread in np.geomspace(1e-3, 3, 200):
        rival = p + spread * rng.normal(size=p.shape)
        rival[:, 0] *= (f / np.linalg.det(rival))[:, None]
        assert (distance(p, b) <= distance(rival, b) + 1e-9).all()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_projection_has_no_scale_of_its_own(dim, scale):
    b, f = samples(dim)
    scaled = project(scale * b, scale**dim * f) / scale
    assert distance(scaled, b) == pytest.approx(distance(project(b, f), b), abs=1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_inequality_moves_only_the_matrices_that_violate_it(dim):
    b, f = samples(dim)
    p, allowed = project(b, f, inequality=True), determinant(b) >= f
    assert (p[allowed] == b[allowed]).all()
    assert determinant(p[~allowed]) == pytest.approx(f[~allowed], abs=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_multiplier_rule_holds(dim):
    b, f = (each[:40] for each in samples(dim))
    p = project(b, f)
    assert p - b == pytest.approx(multiplier(b, p)[:, None, None] * cofactor(p), abs=1e-9)


def test_a_small_determinant_flattens_the_identity():
    p = project(np.eye(2)[None], np.array([0.1]))
    assert distance(p, np.eye(2)) ** 2 == pytest.approx([0.8])
    assert multiplier(np.eye(2)[None], p) == pytest.approx([-1])


@pytest.mark.parametrize("mu", [1, 1e-2, 1e-6])
def test_the_barrier_step_minimises_its_objective(mu):
    b, f = samples(2)
    slack = barrier_slack(b, f, mu)

    def objective(slack):
        return distance(project(b, f + slack), b) ** 2 / 2 - mu * np.log(slack)

    for factor in (0.01, 0.5, 0.98, 1.02, 2, 100):
        assert (objective(slack) <= objective(factor * slack) + 1e-12).all()
