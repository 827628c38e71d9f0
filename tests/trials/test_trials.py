"""No result is wrong in silence, few solves give up, and the estimates can be trusted."""

import functools

import numpy as np
import pytest

from .catalogue import FAMILIES, SEEDS, counts, draw
from .domains import boundary_facets, random_domain, volumes
from .judging import Trial, against, judge
from .shapes import random_shape

# Trials that are quick.
SAMPLE = {
    "monge-ampere": (0, 1, 2, 141),
    "minkowski": (1, 2),
    "transport": (0, 38),
    "pucci": (6,),
    "bellman": (2, 7, 27, 36),
    "elliptic": (3,),
    "obstacle": (1, 3, 6, 11, 28, 68),
    "wall-layer": (0, 1),
    "parabolic-obstacle": (2,),
    "eikonal": (2, 5, 22, 26, 27, 76),
    "eikonal-system": (1, 2, 6, 20, 72, 76),
    "jacobian": (3, 4),
    "orthogonal-map": (0, 1),
}


@functools.cache
def outcomes_of(family):
    return {seed: judge(draw(family, seed)) for seed in SEEDS[family]}


def all_counts():
    outcomes = [each for family in FAMILIES for each in outcomes_of(family).values()]
    return len(outcomes), *counts(outcomes)


@pytest.mark.parametrize(
    ("family", "seed"), [(family, seed) for family in FAMILIES for seed in SAMPLE[family]]
)
def test_a_sample_is_right(family, seed):
    outcome = judge(draw(family, seed))
    assert outcome.verdict == "right", outcome
    assert outcome.estimate is None or outcome.well_estimated, outcome


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("family", FAMILIES)
def test_no_result_is_wrong_in_silence(family):
    wrong = {seed: each for seed, each in outcomes_of(family).items() if each.verdict == "wrong"}
    assert not wrong


@pytest.mark.slow
@pytest.mark.timeout(7200)
@pytest.mark.xfail(reason="the Jacobian keeps the user's cells, and warns where they lock")
def test_few_solves_fail_or_warn():
    trials, _, loud, _, _ = all_counts()
    assert loud <= 0.03 * trials


@pytest.mark.slow
@pytest.mark.timeout(7200)
def test_few_solves_but_the_jacobians_fail_or_warn():
    others = [
        each for name in FAMILIES if name != "jacobian" for each in outcomes_of(name).values()
    ]
    assert counts(others)[1] <= 0.03 * len(others)


@pytest.mark.slow
@pytest.mark.timeout(7200)
def test_most_estimates_are_within_a_factor_3():
    *_, good, estimated = all_counts()
    assert good >= 0.95 * estimated


def test_the_answer_to_another_problem_is_called_wrong():
    trial = draw("monge-ampere", 1)
    other = against(lambda points: np.sin(points[:, 0]))
    assert judge(Trial("", trial.domain, trial.pose, other)).verdict == "wrong"


@pytest.mark.parametrize("seed", range(8))
def test_halving_keeps_the_domain(seed):
    domain = random_domain(np.random.default_rng(seed), ["box", "notched"], solid_share=0.5)
    finer = domain.halved()
    sizes = [np.abs(volumes(each.points, each.cells)).sum() for each in (domain, finer)]
    assert sizes[1] == pytest.approx(sizes[0])
    pieces = 2 ** (domain.dim - 1)
    assert len(boundary_facets(finer.cells)) == pieces * len(boundary_facets(domain.cells))


@pytest.mark.parametrize("seed", range(20))
def test_the_shapes_have_their_stated_derivatives(seed):
    rng = np.random.default_rng(seed)
    domain = random_domain(rng, ["box"], solid_share=0.3, count=3)
    shape = random_shape(rng, domain)
    points = domain.placed(np.array([domain.inner_point(rng) for _ in range(20)]))
    step = 1e-5

    def slopes(formula):
        shifts = step * domain.length * np.eye(domain.dim)
        rises = [formula.at(points + each) - formula.at(points - each) for each in shifts]
        return np.array(rises) / (2 * step)

    gradient = [part.at(points) for part in shape.gradient]
    hessian = np.array([slopes(part) for part in shape.gradient])
    assert np.allclose(slopes(shape.value), gradient, atol=1e-3)
    assert np.allclose(np.trace(hessian), shape.laplacian().at(points), atol=1e-2)
    assert np.allclose(np.linalg.det(hessian.T), shape.determinant().at(points), atol=1e-1)
