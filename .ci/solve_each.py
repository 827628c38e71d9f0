"""Solve one named case of each equation on a coarse mesh, and fail unless it is near the truth."""

from mpi4py import MPI

import fnpde
from fnpde.equations import equations
from fnpde.studies.catalogue import all_cases

assert MPI.COMM_WORLD.size > 1, "this mpirun belongs to another MPI"
for name in equations():
    cases = [case for case in all_cases() if case.problem.name == name]
    case = next((case for case in cases if case.exact is not None), cases[0])
    solution = fnpde.solve(case.on(case.domain(1 / 16)))
    error = 0.0 if case.exact is None else fnpde.error(solution, case.exact)
    size = fnpde.error(solution, [0] * len(solution.u) if solution.u.ufl_shape else 0)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{case.full_name}: {solution.message}; relative error {error / size:.1e}")
    assert error < 0.1 * size
