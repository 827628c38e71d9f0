"""The default method."""

from dataclasses import dataclass

from fnpde.core.method import Method, Solver
from fnpde.core.run import Run
from fnpde.equations.monge_ampere.default.high_order import HighOrderNewton
from fnpde.equations.monge_ampere.default.vertex_newton import VertexNewton
from fnpde.equations.monge_ampere.problem import ConvexProblem
from fnpde.meshes.construction import straightened
from fnpde.meshes.geometry import is_curved
from fnpde.numerics.p1 import P1
from fnpde.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class TraceNewton(Method[ConvexProblem]):
    """Newton's method on the trace form with a fitted Hessian; it starts degrees 2 and 3."""

    name = "default"
    degrees = (1, 2, 3)
    dimensions = (2, 3)
    takes_curved_cells = True

    def start(self, problem: ConvexProblem, run: Run) -> Solver:
        """Set up the solver of the run's degree."""
        mesh = problem.mesh
        if run.degree > 1 and mesh.topology.dim == 3:
            raise InputError(f"in 3D, {problem.name} takes degree 1 only, not {run.degree}.")
        linear = VertexNewton(
            problem, P1(straightened(mesh) if is_curved(mesh) else mesh, run), run
        )
        return linear if run.degree == 1 else HighOrderNewton(problem, linear, run)
