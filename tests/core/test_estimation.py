"""``estimate_error`` against the true error of the named cases."""

import pytest

import fnpde
from fnpde.core.estimation import estimated_errors
from fnpde.studies.catalogue import all_cases, find_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KNOWN = [
    case for case in all_cases() if case.exact is not None and not case.problem.has_many_solutions
]
ROUND_OFF = 1e-8


def ratios(case, h):
    problem = case.build(h)
    solution = fnpde.solve(problem)
    errors = {norm: fnpde.error(solution, case.exact, norm) for norm in ("L2", "max")}
    estimates = estimated_errors(problem, solution, list(errors))
    return [estimates[norm] / error for norm, error in errors.items() if error > ROUND_OFF]


@pytest.mark.slow
@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case.full_name)
def test_every_case_is_estimated_within_a_factor_three(case, request):
    if case.full_name == "transport/zero":
        reason = "where both densities vanish, the finer solution is the less accurate one"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert [each for each in ratios(case, case.h) if not 1 / 3 < each < 3] == []


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["monge-ampere/exp", "obstacle/sphere"])
def test_the_estimate_is_near_the_error(name):
    assert ratios(find_case(name), 1 / 8) == pytest.approx([1.2, 1.2], abs=0.6)


def test_what_has_no_error_is_refused():
    mesh = fnpde.meshes.square(1 / 4)
    problem = fnpde.Obstacle(mesh, f=1)
    solution = fnpde.solve(problem)
    for many in (
        fnpde.PrescribedJacobian(mesh, 1),
        fnpde.OrthogonalMap(mesh, "x, y"),
        fnpde.EikonalSystem(mesh),
    ):
        with pytest.raises(fnpde.InputError, match="has many solutions"):
            fnpde.estimate_error(many, solution)
    with pytest.raises(fnpde.InputError, match="one of obstacle, not of monge-ampere"):
        fnpde.estimate_error(fnpde.MongeAmpere(mesh, 1), solution)
    with pytest.raises(fnpde.InputError, match="unknown norm"):
        fnpde.estimate_error(problem, solution, "L3")
    with pytest.raises(fnpde.InputError, match="must be a Solution"):
        fnpde.estimate_error(problem, solution.u)
