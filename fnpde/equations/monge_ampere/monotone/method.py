"""The method of Oliker and Prussner, Numer. Math. 54 (1988).

u is the lower convex hull of its values at the vertices. The slopes of the planes that touch it at
the inner vertex i form a cell, whose volume must be mᵢ = ∫ f φᵢ. For the Minkowski problem the cell
is measured with the density (1 + |p|²)^−(1 + d/2). This converges to the Alexandrov solution.
"""

import contextlib
import math
from collections.abc import Callable, Collection, Iterable

import numpy as np

from fnpde.core.method import Method, Report
from fnpde.core.run import Run, Stalled
from fnpde.data.derivative.sensitivities import Sensitivity
from fnpde.equations.monge_ampere.masses import Vertices
from fnpde.equations.monge_ampere.monotone.derivative import by_vertices, sensitivities
from fnpde.equations.monge_ampere.monotone.jumps import jump_place
from fnpde.equations.monge_ampere.monotone.system import CautiousHullSystem, HullCells, HullSystem
from fnpde.equations.monge_ampere.problem import ConvexProblem
from fnpde.meshes.cells.halo import gather_rows
from fnpde.meshes.functions.spaces import function_from
from fnpde.numerics.laguerre.hull import LowerHull
from fnpde.numerics.laguerre.newton import DampedNewton, Steps, follow_root
from fnpde.support.arrays import Floats
from fnpde.support.errors import format_point, warn
from fnpde.support.parallel import global_min, on_root

_TOLERANCE = 1e-8
# The misfit may rise while slivers widen, but not to this many times its least.
_SWING = 4


class OlikerPrussner(Method[ConvexProblem]):
    """The Oliker–Prussner method, for any integrable source. The hull is made on one rank."""

    name = "monotone"
    dimensions = (2, 3)
    differentiates = ("f", "curvature", "g")

    def start(self, problem: ConvexProblem, run: Run) -> "HullSolver":
        """Integrate the source, and make the first hull."""
        return HullSolver(problem, run)


class HullSolver:
    """Has rank 0 take the Newton steps, on u less the affine part of g, and shares the result."""

    def __init__(self, problem: ConvexProblem, run: Run) -> None:
        self._problem = problem
        self._run = run
        self._plane = problem.plane.at(problem.points)
        g = problem.boundary_values - self._plane
        own = (problem.points, problem.on_boundary, problem.measure.masses, g)
        vertices = Vertices(*(gather_rows(run.comm, each) for each in own))
        guess = None
        if run.initial is not None:
            own_guess = run.initial.at_nodes(problem.vertex_space, ~problem.on_boundary)
            guess = gather_rows(run.comm, own_guess - self._plane)

        self._tilt = problem.plane.gradient if problem.exponent else None

        def set_up() -> DampedNewton[LowerHull]:
            self._system = HullSystem(vertices, self._tilt)
            return DampedNewton(self._system, self._system.first_cells(guess), run)

        self._newton = on_root(run.comm, set_up)

    def converge(self) -> str:
        """Solve, and warn if the solution does not reach its boundary values."""
        run, problem = self._run, self._problem
        follow_root(run, self._steps(run.tol or _TOLERANCE) if self._newton else None)
        place = self._shared(
            lambda cells: jump_place(
                self._system.vertices, cells.diagram, problem.plane, curvature=problem.exponent > 0
            )
        )
        if place is None:
            return "converged"
        caveat = (
            f"u jumps away from g near {format_point(place)}: the data admit only a "
            "generalised solution, which does not take the boundary values"
        )
        warn(f"{caveat}.")
        return f"converged, but {caveat}"

    def report(self) -> Report:
        """Describe the current iterate."""
        problem = self._problem
        first, last = problem.vertex_space.dofmap.index_map.local_range
        inside = self._shared(lambda cells: self._system.values(cells))[first:last] + self._plane
        u = np.where(problem.on_boundary, problem.boundary_values, inside)
        diagnostics = {
            "residual": self._shared(lambda cells: self._system.misfit(cells)),
            "min_u": global_min(self._run.comm, u),
            "fit_rings": 0,
            "slope_cap": 0,
        }
        return Report(function_from(problem.vertex_space, u, "u"), diagnostics)

    def sensitivities(self, load: Floats, names: Collection[str]) -> Iterable[Sensitivity]:
        """Return the derivatives of J by these arguments."""
        run, newton = self._run, self._newton
        whole = gather_rows(run.comm, load)

        def differentiate() -> Floats:
            assert newton is not None
            return by_vertices(self._system, newton.cells, whole, run)

        columns = on_root(run.comm, differentiate)
        return sensitivities(self._problem, columns, names)

    def _steps(self, tol: float) -> Steps:
        """Take long steps. If they fail or the misfit swings, start again with safe ones."""
        assert self._newton is not None
        least = math.inf
        with contextlib.suppress(Stalled):
            for numbers in self._newton.steps(tol):
                yield numbers
                least = min(least, numbers["residual"])
                if numbers["residual"] > max(_SWING * least, 1):
                    break
            else:
                return
        self._system = CautiousHullSystem(self._system.vertices, self._tilt)
        self._newton = DampedNewton(self._system, self._system.first_cells(None), self._run)
        yield from self._newton.steps(tol)

    def _shared[T](self, work: Callable[[HullCells], T]) -> T:
        """Return on every rank what rank 0 makes of the current cells."""
        comm = self._run.comm
        return comm.bcast(on_root(comm, lambda: self._newton and work(self._newton.cells)))
