import pytest

import fnpde
from fnpde.equations.monge_ampere.cases import CASES

CASE = {case.name: case for case in CASES}


@pytest.mark.parametrize(
    ("name", "coarse", "fine"),
    [
        pytest.param("kink", 1 / 4, 1 / 32, marks=pytest.mark.parallel),
        ("corner", 1 / 8, 1 / 64),
        pytest.param("half-sphere", 1 / 8, 1 / 64, marks=pytest.mark.slow),
    ],
)
def test_a_quarter_of_the_unknowns_reach_the_uniform_error(name, coarse, fine):
    case = CASE[name]
    uniform = fnpde.solve(case.build(fine))
    vertices = uniform.u.function_space.dofmap.index_map.size_global
    adapted = fnpde.adapt(case.build(coarse), max_dofs=vertices // 4)
    assert fnpde.error(adapted, case.exact) < fnpde.error(uniform, case.exact)


@pytest.mark.parametrize("name", ["cap", "corner", "degenerate", "cone", "kink", "half-sphere"])
def test_the_estimate_is_within_a_factor_three(name):
    problem = CASE[name].build(1 / 10)
    solution = fnpde.solve(problem)
    for norm in ("L2", "max"):
        estimate = fnpde.estimate_error(problem, solution, norm)
        assert 1 / 3 < estimate / fnpde.error(solution, CASE[name].exact, norm) < 3
