"""Each default method in units of one Poisson solve in plain DOLFINx, on the same mesh."""

from functools import partial

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import Mesh, exterior_facet_indices

import fnpde
from benchmarks.timing import Contest, Row, side_by_side
from fnpde.studies.catalogue import find_case

TITLE = "Against a Poisson solve, at 512 cells a side"
CHART = ("ratio", "time in Poisson solves (the stroke is the target: at most)")


def square_for(name: str, cells: int, pattern: str = "right") -> Mesh:
    """Mesh the square on which a case is timed; the jump, at x = 0, needs one about the origin."""
    if name == "jacobian/jump":
        return fnpde.meshes.square(2 / cells, pattern, corner=(-1, -1), side=2)
    corner = (-0.5, -0.5) if name == "transport/waves" else (0, 0)
    return fnpde.meshes.square(1 / cells, pattern, corner=corner)


def poisson(mesh: Mesh) -> fem.Function:
    """Build the space, and assemble and solve −Δu = 1 with P1, CG and GAMG to 1e-10."""
    space = fem.functionspace(mesh, ("Lagrange", 1))
    mesh.topology.create_connectivity(1, 2)
    rim = fem.locate_dofs_topological(space, 1, exterior_facet_indices(mesh.topology))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    problem = LinearProblem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, rim, space)],
        petsc_options_prefix="poisson_",
        petsc_options={"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-10},
    )
    return problem.solve()


def _contest(name: str, pattern: str, target: float, repeats: int) -> Row:
    case = find_case(name)
    fnpde.solve(case.on(square_for(name, 32)))
    mesh = square_for(name, 512, pattern)
    poisson(mesh)  # builds the mesh's edges, so that neither side pays for them
    runs = [lambda: poisson(mesh), lambda: fnpde.solve(case.on(mesh))]
    (floor, _), (seconds, solution) = side_by_side(runs, repeats)
    return {
        "Poisson_seconds": floor,
        "seconds": seconds,
        "linear_solves": solution.linear_solves,
        "ratio": seconds / floor,
        "target": target,
    }


CONTESTS: dict[str, Contest] = {
    name if pattern == "right" else f"{name}, {pattern}": partial(_contest, name, pattern, target)
    for name, pattern, target in [
        ("monge-ampere/exp", "right", 3),
        ("minkowski/cap", "right", 3),
        ("eikonal/distance", "right", 5),
        ("eikonal/distance", "unstructured", 5),
        ("obstacle/torsion", "right", 2.5),
        ("orthogonal-map/point-singularity", "right", 7),
        ("jacobian/jump", "right", 12),
    ]
}
