"""Linear solves through PETSc: direct or multigrid by size, counted, and never failing silently."""

import contextlib
import itertools
from collections.abc import Callable, Mapping
from typing import Any, Literal

from petsc4py import PETSc

import numpy as np

from fnpde.core.run import NotConverged, Run, Stalled
from fnpde.numerics.solvers.options import configure, last_words, options_in_force
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_any

type Ordering = Literal["minimum degree", "minimum fill"]

# The most rows that are factorised, by the mesh's dimension and whether the factors are reused.
_DIRECT_LIMITS = {(2, False): 20_000, (2, True): 1_500_000, (3, False): 3_000, (3, True): 30_000}
_FACTORISATIONS = ("lu", "cholesky")
_RTOL = 1e-10
# With these a solver may stop after a fixed number of iterations, whatever its residual.
_STOPPING_OPTIONS = {"ksp_type", "pc_type", "ksp_norm_type", "ksp_convergence_test"}
_GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 60, "ksp_max_it": 180}
# For elements of a higher degree these halve the iterations of multigrid.
_HIGH_ORDER = {
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_pc_type": "sor",
}
# MUMPS's codes. In 2D either ordering takes a fraction of the time of its own choice.
_ORDERINGS = {"minimum degree": 6, "minimum fill": 2}
_serial_numbers = itertools.count()


def prefers_direct(rows: int, dim: int, *, reused: bool) -> bool:
    """Tell whether a factorisation beats multigrid on a P1 operator of this size."""
    return dim == 1 or rows <= _DIRECT_LIMITS[dim, reused]


def factor_options(
    matrix: PETSc.Mat, ordering: Ordering | None, *, serial_up_to: float = 0
) -> dict[str, Any]:
    """Return the ``options`` of a LinearSolver that tune its factorisation.

    Args:
        ordering: How MUMPS orders the unknowns; without one it chooses.
        serial_up_to: On one rank, PETSc factorises a matrix of at most this many rows itself. Its
            factors are slower to compute than those of MUMPS, and quicker to solve with.
    """
    if matrix.comm.size == 1 and matrix.getSize()[0] <= serial_up_to:
        return {
            "pc_factor_mat_solver_type": "petsc",
            "pc_factor_mat_ordering_type": "nd",
            # The test for a zero pivot is absolute, and would refuse the masses of a tiny domain.
            "pc_factor_zeropivot": 0,
        }
    return {} if ordering is None else {"mat_mumps_icntl_7": _ORDERINGS[ordering]}


def cholesky_options(matrix: PETSc.Mat, *, reused: bool) -> dict[str, Any]:
    """Return ``factor_options`` for a plane, definite matrix. On one rank CHOLMOD beats MUMPS."""
    serial_up_to = _DIRECT_LIMITS[2, False] if reused else 0
    is_large = matrix.getSize()[0] > serial_up_to
    if matrix.comm.size == 1 and is_large and PETSc.Sys.hasExternalPackage("cholmod"):
        return {"pc_factor_mat_solver_type": "cholmod"}
    return factor_options(matrix, "minimum degree", serial_up_to=serial_up_to)


def _direct_options(*, spd: bool) -> dict[str, Any]:
    """Return the options of a sparse factorisation."""
    package = "mumps" if PETSc.Sys.hasExternalPackage("mumps") else "petsc"
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if spd else "lu",
        "pc_factor_mat_solver_type": package,
        # Room for the pivoting that MUMPS's analysis does not foresee, in percent.
        "mat_mumps_icntl_14": 60,
    }


def _multigrid_options(*, spd: bool) -> dict[str, Any]:
    """Return the options of a Krylov method with algebraic multigrid."""
    krylov = {"ksp_type": "cg"} if spd else {"ksp_type": "gmres", "ksp_pc_side": "right"}
    return krylov | {"ksp_rtol": _RTOL, "ksp_max_it": 500, "pc_type": "gamg"}


def _user_options(run: Run) -> dict[str, Any]:
    """Return the user's options for linear solves, less the absolute tolerance.

    A method's loads have units of its own, so an absolute tolerance would pass small ones unsolved.
    """
    given = run.petsc_options
    options = {name: value for name, value in given.items() if not name.startswith("snes_")}
    if options.pop("ksp_atol", None) is not None and str(given.get("ksp_rtol")) in ("0", "0.0"):
        options["ksp_rtol"] = _RTOL
    return options


def user_iterates(run: Run) -> bool | None:
    """Tell whether the user's options ask for no factorisation; None if they name no solver."""
    options = run.petsc_options
    if "pc_type" in options:
        return options["pc_type"] not in _FACTORISATIONS
    return options["ksp_type"] != "preonly" if "ksp_type" in options else None


class LinearSolver:
    """Solves with one matrix. PETSc keeps the factors, or the hierarchy, until the matrix changes.

    Args:
        spd: The matrix is symmetric and positive definite.
        direct: Factorise, rather than use multigrid; see ``prefers_direct``.
        options: The method's changes to the usual options. The user's ``petsc_options`` come last,
            and one that names a solver drops these.
        approximation: A matrix to build the preconditioner of GMRES from. ``spd`` and ``direct``
            then speak of it, and ``matrix`` needs only to multiply.
    """

    def __init__(
        self,
        run: Run,
        matrix: PETSc.Mat,
        *,
        spd: bool,
        direct: bool,
        options: Mapping[str, Any] | None = None,
        approximation: PETSc.Mat | None = None,
    ) -> None:
        self.matrix, self._run = matrix, run
        self._choices: dict[str, Any] = {"spd": spd, "direct": direct, "options": options}
        self.approximation = matrix if approximation is None else approximation
        user = _user_options(run)
        if chosen_by_user := user_iterates(run) is not None:
            direct = not user_iterates(run)
        self.is_direct = direct and approximation is None
        usual = _direct_options(spd=spd) if direct else _multigrid_options(spd=spd)
        if approximation is not None:
            # Multigrid would otherwise smooth with the costly matrix itself.
            usual |= _GMRES | {"ksp_rtol": _RTOL, "pc_use_amat": False}
            usual |= {} if direct else _HIGH_ORDER
        if "ksp_type" in user:
            usual.pop("ksp_pc_side", None)
        self.options = usual | ({} if chosen_by_user else dict(options or {})) | user
        if spd:
            self.approximation.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp = run.destroy_at_exit(PETSc.KSP().create(matrix.comm))
        self.ksp.setOptionsPrefix(f"fnpde{next(_serial_numbers)}_")
        self.attach()
        configure(run, self.ksp, self.options)
        self._rtol = self.ksp.getTolerances()[0]
        self._unknown, self._load = (run.destroy_at_exit(vector) for vector in matrix.createVecs())

    def attach(self) -> None:
        """Give the KSP its matrices. It loses them, and its factors, in a solve with bounds."""
        self.ksp.setOperators(self.matrix, self.approximation)
        self._options_read = False

    def solve(self, load: Floats, *, rtol: float | None = None, count: bool = True) -> Floats:
        """Return the solution for this rank's rows of a load.

        A load (n, k) for a matrix of n rows is solved column by column, and counts as one solve.

        Args:
            rtol: A looser tolerance for this solve, if it is iterative and the user set none.
            count: Add the solve to ``linear_solves``.
        """
        self._run.linear_solves += count
        if load.ndim == 2 and self._load.getSize() == self._run.comm.allreduce(len(load)):
            return np.stack([self.solve(each, rtol=rtol, count=False) for each in load.T], axis=1)
        self.set_rtol(rtol)
        unknown = self._applied(self.ksp.solve, load)
        if self.has_failed:
            raise self.failure()
        if _STOPPING_OPTIONS & set(self._run.petsc_options):
            self._verify()
        return unknown

    def solve_transposed(self, load: Floats, *, rtol: float | None = None) -> Floats:
        """Solve with the matrix's transpose, if possible by the same factors. It is not counted."""
        if self._choices["spd"] and self.approximation is self.matrix:
            return self.solve(load, rtol=rtol, count=False)
        if self._choices["spd"]:
            return self._solve_with_transposed_product(load, rtol)
        # Not every preconditioner that a user may choose has a transpose, and on several ranks a
        # transposed solve with the factors of MUMPS can hang.
        is_factorised = self.ksp.getPC().getType() in _FACTORISATIONS
        if _user_options(self._run) or (is_factorised and self.matrix.comm.size > 1):
            with contextlib.ExitStack() as cleanup, self._run.cleaned_up_by(cleanup):
                transposed = self._run.destroy_at_exit(self.matrix.transpose(PETSc.Mat()))
                return self.like(transposed).solve(load, rtol=rtol, count=False)
        self.set_rtol(rtol)
        unknown = self._applied(self.ksp.solveTranspose, load)
        if self.has_failed:
            raise self.failure()
        return unknown

    def _solve_with_transposed_product(self, load: Floats, rtol: float | None) -> Floats:
        """One solve must gain the digits that Newton's method gains in several."""
        matrix, limit = self.matrix, self.ksp.getTolerances()[3]
        self.matrix = PETSc.Mat().createTranspose(matrix)
        self.attach()
        self.ksp.setTolerances(max_it=4 * limit)
        try:
            return self.solve(load, rtol=rtol, count=False)
        finally:
            self.matrix.destroy()
            self.matrix = matrix
            self.attach()
            self.ksp.setTolerances(max_it=limit)

    def like(self, matrix: PETSc.Mat) -> "LinearSolver":
        """Return a solver of the same kind for another matrix."""
        return LinearSolver(self._run, matrix, **self._choices)

    def precondition(self, load: Floats) -> Floats:
        """Apply the preconditioner alone, which is not counted as a solve."""
        return self._applied(self.ksp.getPC().apply, load)

    def _applied(self, action: Callable[[PETSc.Vec, PETSc.Vec], None], load: Floats) -> Floats:
        self._load.array[:] = load.ravel()
        unread = {} if self._options_read else self.options
        try:
            with options_in_force(self._run, self.ksp.getOptionsPrefix(), unread):
                action(self._load, self._unknown)
        except PETSc.Error as failure:
            cause = failure.__cause__ if isinstance(failure.__cause__, PETSc.Error) else failure
            raise NotConverged(f"a linear solve failed: {last_words(cause)}") from None
        self._options_read = True
        return self._unknown.array_r.reshape(load.shape).copy()

    def apply(self, _: PETSc.PC, load: PETSc.Vec, result: PETSc.Vec) -> None:
        """Serve another solver as PETSc's Python preconditioner."""
        self.ksp.solve(load, result)

    def set_rtol(self, rtol: float | None) -> None:
        """Set the tolerance of the next solves, unless the user chose one."""
        if "ksp_rtol" not in self._run.petsc_options:
            self.ksp.setTolerances(rtol=rtol or self._rtol)

    def keep_multigrid(self, keep: bool) -> None:
        """Let the next solves keep the hierarchy, however the matrix changes, or end that."""
        keep = keep and self.ksp.getPC().getType() == "gamg"
        # A SNES sets this flag too, before each of its steps.
        self.ksp.setPreSolve(lambda ksp, *_: ksp.getPC().setReusePreconditioner(keep))

    @property
    def has_failed(self) -> bool:
        """Whether the last solve did."""
        return self.ksp.getConvergedReason() < 0

    def failure(self) -> Stalled:
        """Describe the last solve's failure."""
        advice = "; check petsc_options" if self._run.petsc_options else ""
        kind = f"{self.ksp.getType()} with {self.ksp.getPC().getType()}"
        return Stalled(f"a linear solve failed ({kind}: {reason_of(self.ksp)}){advice}")

    def _verify(self) -> None:
        """Catch options that solve nothing yet report success, such as preonly with jacobi."""
        exact = self.ksp.getPC().getType() in _FACTORISATIONS and self.approximation is self.matrix
        if exact or self.ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.CONVERGED_ITS:
            return
        defect = apply(self.matrix, self._unknown.array_r) - self._load.array_r
        if global_any(self._run.comm, np.abs(defect) > 1e-6 * self._load.norm()):
            raise NotConverged(
                f"a linear solve failed: with these petsc_options, {self.ksp.getType()} does not "
                "solve"
            )


def reason_of(solver: PETSc.KSP | PETSc.SNES) -> str:
    """Return the name of the reason for which a solver stopped."""
    names = {code: name for name, code in vars(solver.ConvergedReason).items() if name.isupper()}
    return names[solver.getConvergedReason()]


def apply(matrix: PETSc.Mat, values: Floats, *, transpose: bool = False) -> Floats:
    """Multiply this rank's entries of a vector, (n,), or of k vectors, (n, k), by a matrix."""
    if values.ndim == 2:
        return np.stack([apply(matrix, each, transpose=transpose) for each in values.T], axis=1)
    rows, columns = matrix.getSizes()
    source_size, target_size = (rows, columns) if transpose else (columns, rows)
    product = np.empty(target_size[0])
    values = np.require(values, float, ["C", "W"])
    source = PETSc.Vec().createWithArray(values, source_size, comm=matrix.comm)
    target = PETSc.Vec().createWithArray(product, target_size, comm=matrix.comm)
    (matrix.multTranspose if transpose else matrix.mult)(source, target)
    source.destroy()
    target.destroy()
    return product
