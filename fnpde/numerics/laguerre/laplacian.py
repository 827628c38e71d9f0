"""The Laplacian of the graph of Laguerre cells, which is minus the Jacobian of their masses."""

from mpi4py import MPI

import numpy as np
import scipy

from fnpde.core.run import Run
from fnpde.numerics.fem.assembly import from_rows
from fnpde.numerics.solvers.linear import LinearSolver, cholesky_options, prefers_direct
from fnpde.support.arrays import Floats, Indices, Mask

_ROUGH = {
    "pc_type": "icc",
    "ksp_rtol": 1e-4,
    "ksp_norm_type": "unpreconditioned",
    "ksp_max_it": 5000,
}


def solve_laplacian(
    run: Run,
    edges: Indices,
    weights: Floats,
    load: Floats,
    fixed: Mask,
    dim: int = 2,
    *,
    roughly: bool = False,
) -> Floats:
    """Solve Σⱼ wᵢⱼ (vᵢ − vⱼ) = loadᵢ at the free sites, with v = 0 at the fixed ones.

    It takes the run's PETSc options, but works on this rank alone and does not count the solve.

    Args:
        roughly: In 3D, where a factorisation is costly, four digits will do.

    Raises:
        Stalled: The solve failed, as it does if some free sites are not joined to a fixed one.
    """
    graph = scipy.sparse.csr_array((weights, tuple(edges.T)), shape=(len(load), len(load)))
    graph += graph.T
    rows = (scipy.sparse.diags_array(graph.sum(axis=1)) - graph).tocsr()[~fixed][:, ~fixed]
    rows.sort_indices()
    alone = Run(MPI.COMM_SELF, petsc_options=run.petsc_options, used_options=run.used_options)
    solution = np.zeros(len(load))
    with alone.cleanup:
        csr = rows.indptr, rows.indices, rows.data
        matrix = alone.destroy_at_exit(from_rows(alone.comm, rows.shape[1], *csr))
        # The weights span many orders of magnitude, which multigrid takes badly.
        direct = prefers_direct(rows.shape[0], dim, reused=True)
        options = cholesky_options(matrix, reused=False) if direct and dim == 2 else None
        if roughly and dim == 3:
            direct, options = False, _ROUGH
        solver = LinearSolver(alone, matrix, spd=True, direct=direct, options=options)
        solution[~fixed] = solver.solve(load[~fixed])
    return solution
