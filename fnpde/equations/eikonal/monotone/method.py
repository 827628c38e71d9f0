"""The default method for the Eikonal equation."""

from dataclasses import dataclass

from fnpde.core.method import Method, Report
from fnpde.core.run import Run
from fnpde.equations.eikonal.monotone.policy_iteration import CheapestPaths
from fnpde.equations.eikonal.problem import PathProblem
from fnpde.equations.eikonal.slopes import Slopes


@dataclass(frozen=True, kw_only=True)
class PolicyIteration(Method[PathProblem]):
    """Policy iteration on the Hopf–Lax scheme, which is monotone and has no parameters."""

    name = "default"

    def start(self, problem: PathProblem, run: Run) -> "PolicySolver":
        return PolicySolver(problem, run)


class PolicySolver:
    """The cheapest paths of a problem, as its solution."""

    def __init__(self, problem: PathProblem, run: Run) -> None:
        self._problem, self._paths = problem, CheapestPaths(problem, run, problem.guess(run))

    def converge(self) -> str:
        self._paths.converge()
        if self._paths.is_too_steep:
            return "converged, but g is too steep for f, so u jumps at the boundary"
        return "converged: no vertex has a cheaper path"

    def report(self) -> Report:
        return Slopes(self._problem).report(self._paths.u, residual=self._paths.residual)
