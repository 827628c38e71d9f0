"""Multigrid over the degree: a smoother for the elements of a high degree, and P1 beneath them."""

from typing import Any

from dolfinx import fem
from dolfinx.fem.petsc import interpolation_matrix

from fnpde.core.run import Run
from fnpde.meshes.cells.geometry import cell_corners, longest_edges, volumes
from fnpde.meshes.functions.spaces import degree_of, dof_count, lagrange_space
from fnpde.numerics.solvers.linear import LinearSolver, prefers_direct
from fnpde.numerics.solvers.options import configure
from fnpde.support.parallel import global_any

# For a definite matrix. The linear elements are so few that each rank factorises them all.
TWO_LEVELS: dict[str, Any] = {
    "pc_type": "mg",
    "pc_mg_galerkin": "pmat",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "icc",
    "mg_coarse_pc_type": "redundant",
    "mg_coarse_redundant_pc_type": "cholesky",
    "mg_coarse_redundant_pc_factor_mat_ordering_type": "nd",
}
# The most by which a triangle may be longer than high. On flatter ones the smoother fails.
_ROUND_CELL = 3.0


def suits_two_levels(space: fem.FunctionSpace) -> bool:
    """Tell whether it beats factors: up to cubics, on many round triangles. Collective."""
    mesh = space.mesh
    if mesh.topology.dim != 2 or degree_of(space) > 3:
        return False
    if prefers_direct(dof_count(space), 2, reused=False):
        return False
    corners = cell_corners(mesh)
    return not global_any(
        mesh.comm, longest_edges(corners) ** 2 > 2 * _ROUND_CELL * volumes(corners)
    )


def add_linear_level(linear: LinearSolver, space: fem.FunctionSpace, run: Run) -> None:
    """Complete a solver with those options, unless the user's have replaced them. Collective."""
    pc = linear.ksp.getPC()
    if pc.getType() != "mg":
        return
    embedding = run.destroy_at_exit(interpolation_matrix(lagrange_space(space.mesh), space))
    embedding.assemble()
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, embedding)
    configure(run, linear.ksp, linear.options)
