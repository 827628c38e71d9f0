"""The monotone method for the Eikonal equation."""

from dataclasses import dataclass

from fnpde.core.method import Method, Report
from fnpde.core.run import Run
from fnpde.equations.eikonal.monotone.policy_iteration import CheapestPaths
from fnpde.equations.eikonal.problem import PathProblem


@dataclass(frozen=True, kw_only=True)
class PolicyIteration(Method[PathProblem]):
    """Policy iteration on the Hopf–Lax scheme, which is of first order and has no parameters."""

    name = "monotone"
    dimensions = (2, 3)
    gains_from_initial = False

    def start(self, problem: PathProblem, run: Run) -> "PolicySolver":
        return PolicySolver(problem, run)


class PolicySolver:
    """The cheapest paths of a problem, as its solution."""

    def __init__(self, problem: PathProblem, run: Run) -> None:
        self._problem, self._paths = problem, CheapestPaths(problem, run, problem.guess(run))

    def converge(self) -> str:
        self._paths.converge()
        if self._problem.jumps_at_boundary(self._paths.u):
            return "converged, but g is too steep for f, so u jumps at the boundary"
        return "converged: no vertex has a cheaper path"

    def report(self) -> Report:
        paths = self._paths
        fields = self._problem.path_fields(paths.labels, paths.policy)
        return self._problem.report(paths.u, fields, residual=paths.residual)
