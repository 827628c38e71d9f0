"""Obstacle problems solved exactly: PETSc's reduced-space Newton method, after a penalty path.

Newton's method releases one layer of vertices a step, so from a cold start it needs O(1/h) steps.
A penalty m/l² places the edge of the contact set to within about l in one solve; shrinking l to
the mesh size leaves Newton's method a few layers, after O(log 1/h) solves.
"""

import math
from typing import Literal

from petsc4py import PETSc

import numpy as np

from fnpde.core.run import Stalled
from fnpde.meshes.spaces import dof_count
from fnpde.numerics.bounded_system import BoundedSystem, Laplacian
from fnpde.numerics.line_search import backtrack
from fnpde.numerics.linear import LinearSolver, prefers_direct
from fnpde.numerics.newton import newton
from fnpde.numerics.p1 import fix_rows
from fnpde.support.arrays import Floats
from fnpde.support.errors import InputError
from fnpde.support.parallel import global_any, global_min, global_sum

type _Kind = Literal["incomplete", "multigrid", "direct"]

TOLERANCE = 1e-13
_PATH_RTOL = 1e-3
# When l is halved the contact set falls behind it, and Newton's dearer steps must catch up.
_SHRINKAGE = 1.75
# The last l, in cells.
_PATH_END = 0.6
_TRIAL_STEPS = 6
_NEWTON_LIMIT = 500
_PATIENCE = 50
# Below this condition number, an incomplete factorisation beats building multigrid for each solve.
_MILD_CONDITION = 4000
_INCOMPLETE = {"pc_type": "bjacobi", "sub_pc_type": "icc", "ksp_max_it": 1000}
_NEWTON = "vinewtonrsls"
_NEWTON_OPTIONS = {"snes_type": _NEWTON, "snes_vi_zero_tolerance": 0}


class BoundedSolver:
    """Solves bounded systems on one mesh. Each linear solve is an iteration of the run.

    Attributes:
        u: The last iterate, between the bounds, however the last call ended.
    """

    def __init__(self, laplacian: Laplacian) -> None:
        self._laplacian, self._p1, self._run = laplacian, laplacian.p1, laplacian.p1.run
        self._comm = self._p1.comm
        if self._run.petsc_options.get("snes_type", _NEWTON) != _NEWTON:
            raise InputError(
                f"the bounds need snes_type {_NEWTON}; leave snes_type out of petsc_options."
            )
        self._matrix = self._run.own(laplacian.matrix.copy())
        fix_rows(self._matrix, self._p1.on_boundary)
        self._diagonal = self._run.own(self._matrix.createVecLeft())
        self._bounds = [self._run.own(vector) for vector in self._matrix.createVecs()]
        self._solvers: dict[tuple[str, _Kind], LinearSolver] = {}
        self._must_factorise = False
        self.u: Floats = np.zeros_like(laplacian.mass)

    def solve(self, system: BoundedSystem, guess: Floats | None, *, tol: float) -> None:
        """Bring the system's residual down to tol, from a guess if there is a good one.

        Raises:
            Stalled: Newton's method or a linear solve failed.
        """
        self.u = system.level() if guess is None else system.project(guess)
        try:
            self._solve(system, tol, warm=guess is not None)
        except Stalled:
            # Badly shaped cells can defeat the preconditioners, but not a factorisation.
            affordable = prefers_direct(dof_count(self._p1.space), self._p1.dim, reused=True)
            if self._kind(system) == "direct" or not affordable or self._run.petsc_options:
                raise
            self._must_factorise = True
            self._solve(system, tol, warm=False)

    def _solve(self, system: BoundedSystem, tol: float, *, warm: bool) -> None:
        if warm and self._newton(system, tol, trial=True):
            return
        self._follow_path(system, warm=warm)
        self._newton(system, tol)

    def _follow_path(self, system: BoundedSystem, *, warm: bool) -> None:
        """Solve for l from width/8 down, penalising the vertices last beyond a bound."""
        linear = self._linear("path", system)
        mass, free = self._laplacian.mass, ~self._p1.on_boundary
        length = self._laplacian.width / 8
        if (weakest := global_min(self._comm, system.reaction[free])) > 0:
            length = min(length, 1 / math.sqrt(weakest))
        u = self.u
        held = free & ((u == system.lower) | (u == system.upper)) & warm
        if not warm:
            # The first solve then has no penalty, and does not use up a length.
            length *= _SHRINKAGE
        residual = system.residual(u)
        while residual > TOLERANCE:
            self._run.require_budget()
            penalty = held * mass / length**2
            self._set_diagonal(system.diagonal + penalty)
            step = linear.solve(system.force(u) + penalty * (u - self.u), rtol=_PATH_RTOL)
            u = u - free * step
            self.u = system.project(u)
            residual = system.residual(self.u)
            self._run.record({"residual": residual})
            before, held = held, u != self.u
            # On a graded mesh, only the cells where the contact set still moves set the last l.
            moving = held != before if global_any(self._comm, held != before) else held
            finest = global_min(self._comm, self._laplacian.spacing[moving])
            if length <= _PATH_END * finest:
                return
            length /= _SHRINKAGE

    def _newton(self, system: BoundedSystem, tol: float, *, trial: bool = False) -> bool:
        """Take Newton steps from ``u``. A trial takes only a few, and tells if they sufficed."""
        linear = self._linear("newton", system)
        # An unfinished call leaves the solver sized for its last contact set.
        linear.ksp.reset()
        self._set_diagonal(system.diagonal)
        first = self._run.iterations
        for vector, values in zip(self._bounds, (system.lower, system.upper), strict=True):
            vector.array[:] = np.clip(values, PETSc.NINFINITY, PETSc.INFINITY)

        def measure(u: Floats, force: Floats) -> dict[str, float]:
            residual = system.residual(u, force)
            linear.loosen(min(max(0.01 * tol / max(residual, tol), 1e-13), 1e-3))
            return {"residual": residual}

        def shorten(iterate: PETSc.Vec, step: PETSc.Vec) -> bool:
            length = _descent(system, iterate.array_r, step.array_r)
            step.scale(length)
            return length < 1

        def prepare(snes: PETSc.SNES) -> None:
            snes.setVariableBounds(*self._bounds)
            snes.setLineSearchPreCheck(shorten)

        try:
            newton(
                self._run,
                linear,
                self.u,
                residual=system.force,
                update_jacobian=lambda u: None,
                measure=measure,
                # A guess may be far off and yet have a small residual, so it gets no leniency.
                tol=min(tol, TOLERANCE) if trial else tol,
                limit=_TRIAL_STEPS if trial else self._run.max_iterations or _NEWTON_LIMIT,
                patience=_PATIENCE,
                options=_NEWTON_OPTIONS,
                prepare=prepare,
            )
        except Stalled:
            if not trial or self._run.iterations - first < _TRIAL_STEPS:
                raise
            return system.residual(self.u) <= tol
        return True

    def _set_diagonal(self, diagonal: Floats) -> None:
        self._diagonal.array[:] = diagonal
        self._matrix.setDiagonal(self._diagonal)

    def _linear(self, stage: str, system: BoundedSystem) -> LinearSolver:
        """Return a stage's solver. The path keeps its hierarchy, which Newton's steps would end."""
        kind = self._kind(system)
        if (stage, kind) not in self._solvers:
            options = _INCOMPLETE if kind == "incomplete" else None
            linear = LinearSolver(
                self._run, self._matrix, spd=True, direct=kind == "direct", options=options
            )
            # PETSc reads the options again for each contact set, which would undo ``loosen``.
            linear.options.pop("ksp_rtol", None)
            self._solvers[stage, kind] = linear
        return self._solvers[stage, kind]

    def _kind(self, system: BoundedSystem) -> _Kind:
        if self._must_factorise:
            return "direct"
        lowest_mode = self._p1.dim * (math.pi / self._laplacian.width) ** 2
        smallest = global_sum(self._comm, self._laplacian.mass @ (system.reaction + lowest_mode))
        if global_sum(self._comm, system.diagonal) <= _MILD_CONDITION * smallest:
            return "incomplete"
        small = prefers_direct(dof_count(self._p1.space), self._p1.dim, reused=False)
        return "direct" if small else "multigrid"


def _descent(system: BoundedSystem, u: Floats, step: Floats) -> float:
    """Return the first of the lengths 1, 1/2, ... at which the projected step lowers the energy.

    Full steps can cycle between two bounds, or where obtuse cells break the maximum principle.
    """
    force = system.force(u)

    def lowers(length: float) -> bool:
        change = system.project(u - length * step) - u
        return (
            global_sum(system.laplacian.p1.comm, change @ (force + system.product(change) / 2)) <= 0
        )

    return backtrack(lowers) or 1.0
