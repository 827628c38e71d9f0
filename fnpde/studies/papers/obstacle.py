"""Table 1 of Dacorogna, Glowinski, Kuznetsov and Pan (2004): the penalty on the twisted bar."""

import dataclasses
import math
from pathlib import Path

from mpi4py import MPI

import ufl

from fnpde.core.solving import solve
from fnpde.equations.obstacle.cases import PARABOLIC_TORSION, TORSION
from fnpde.equations.obstacle.problem import Obstacle, ParabolicObstacle
from fnpde.meshes.spaces import owned_values
from fnpde.numerics.p1 import assemble_load
from fnpde.studies.papers import eikonal
from fnpde.studies.papers.tables import Rerun, Row
from fnpde.support.parallel import global_sum

_STEP_LIMIT = 5000
_NOTE = (
    "The error is the distance to the exactly constrained solution on the same mesh. "
    "The default method supplies that solution, so it has no error in this table."
)


def _rerun(row: Row, comm: MPI.Comm) -> Rerun:
    settings = {name: float(value) for name, value in row.settings.items()}
    mesh = TORSION.domain(row.size, comm=comm)
    load = {"f": settings["C"]}
    exact = solve(Obstacle(mesh, **{**TORSION.arguments, **load}))
    problem = ParabolicObstacle(
        mesh, **{**PARABOLIC_TORSION.arguments, **load, "dt": settings["dt"]}
    )
    method = problem.method(
        "published", epsilon=settings["eps"], eta=settings["eta"], max_snapshots=2
    )
    penalised = solve(problem, method, max_iterations=_STEP_LIMIT)

    # The table's norm is the trapezoidal rule's.
    space = exact.u.function_space
    mass = assemble_load(space, ufl.TestFunction(space) * ufl.dx)
    difference = owned_values(penalised.u) - owned_values(exact.u)
    counts = ("max_newton_iterations", "max_cg_iterations")
    return Rerun(
        {name: penalised.diagnostics[name] for name in counts}
        | {"L2_error": math.sqrt(global_sum(comm, mass @ difference**2))},
        seconds=penalised.seconds,
        default_seconds=exact.seconds,
        note=_NOTE,
    )


# The same paper treats the Eikonal equation.
PAPER = dataclasses.replace(
    eikonal.PAPER,
    tables=Path(__file__).with_suffix(".csv"),
    rerun=_rerun,
    # Every row has the same mesh; this one is among the cheapest.
    is_coarse=lambda row: float(row.settings["eps"]) == 2e-4,
)
