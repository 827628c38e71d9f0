"""The default method: find the folds by continuation in their width, then sharpen them."""

from dataclasses import dataclass, replace

from fnpde.core.method import Method, Report, Solver
from fnpde.core.run import NotConverged, Run
from fnpde.equations.orthogonal_map.default.search import Attempt, Search, most_rigid
from fnpde.equations.orthogonal_map.problem import OrthogonalMap
from fnpde.equations.orthogonal_map.rigidity import report
from fnpde.equations.orthogonal_map.sheet import Sheet
from fnpde.support.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Continuation(Method[OrthogonalMap]):
    """Preconditioned L-BFGS on ∫|∇u ∇uᵀ − I|², first with rounded folds and then with sharp ones.

    An iteration costs one or two scalar solves for each component.
    """

    name = "default"

    def start(self, problem: OrthogonalMap, run: Run) -> Solver:
        """Set up the search."""
        return FoldFinder(problem, run)


class FoldFinder:
    """The default method at work on one problem."""

    def __init__(self, problem: OrthogonalMap, run: Run) -> None:
        self._run, sheet = run, Sheet(problem.mesh, run)
        g = problem.g.at_nodes(sheet.space, sheet.on_boundary)
        self._search = Search(sheet, g, problem.target)

    def converge(self) -> str:
        """Find a folding, or raise NotConverged with the most rigid map that was found."""
        search, run = self._search, self._run
        if run.initial is None:
            best = search.anywhere()
        else:
            best = self._from_initial(search.fitted(run.initial.at_nodes(search.sheet.space)))
        search.u = best.u
        if run.tol is not None and best.solves:
            search.minimiser.polish(search.u, run.tol)
            best = search.judged(best.start)
        if not best.solves:
            raise NotConverged(best.rigidity.complaint)
        return (
            f"converged from {best.start}; the cells that folds cross, which are not rigid, make "
            f"up {best.rigidity.non_rigid:.1%} of the area"
        )

    def report(self) -> Report:
        """Describe the current iterate."""
        return report(self._search.sheet, self._search.u)

    def _from_initial(self, u: Floats) -> Attempt:
        search = self._search
        if search.has_folds(u):
            return search.keeping_folds(u, "initial")
        own = search.with_new_folds(u, "initial")
        if own.solves:
            return own
        other = search.anywhere()
        other = replace(other, start=f"{other.start}, since initial led to no folding")
        return most_rigid([own, other])
