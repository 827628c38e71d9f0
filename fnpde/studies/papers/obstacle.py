"""Table 1 of Dacorogna, Glowinski, Kuznetsov and Pan (2004): the penalty on the twisted bar."""

import dataclasses

from mpi4py import MPI

from fnpde.core.solving import solve
from fnpde.equations.obstacle.cases import PARABOLIC_TORSION, TORSION
from fnpde.equations.obstacle.problem import Obstacle, ParabolicObstacle
from fnpde.studies.papers import eikonal
from fnpde.studies.papers.reruns import nodal_l2_error
from fnpde.studies.papers.tables import Rerun, Row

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
    values = penalised.diagnostics | {"L2_error": nodal_l2_error(penalised, exact.u)}
    return Rerun(values, penalised.seconds, default_seconds=exact.seconds, note=_NOTE)


# The same paper treats the Eikonal equation.
PAPER = dataclasses.replace(
    eikonal.PAPER,
    run=_rerun,
    # Every row has the same mesh; this one is among the cheapest.
    is_coarse=lambda row: float(row.settings["eps"]) == 2e-4,
)
