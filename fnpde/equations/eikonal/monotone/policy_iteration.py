"""The cheapest paths from the boundary and the sources, by policy iteration on Hopf–Lax."""

import contextlib
import dataclasses

from petsc4py import PETSc

import numpy as np

from fnpde.core.run import Run
from fnpde.equations.eikonal.monotone.front import march
from fnpde.equations.eikonal.monotone.hopf_lax import FAR, HopfLax, Policy
from fnpde.equations.eikonal.problem import PathProblem
from fnpde.equations.eikonal.stars import Stars
from fnpde.numerics.linear import LinearSolver
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.errors import format_point, warn
from fnpde.support.parallel import global_any, global_max, global_min, refuse_where

_TOL = 1e-10
_LIMIT = 2000
# A path is changed only for a gain above round-off. That keeps loops out where f = 0.
_LEAST_GAIN = 1e-13
# Rows come in the order of u, so each rank's block is almost triangular and its factors are no
# larger than itself. One pass carries the values as far as the next rank.
_OPTIONS = {
    "ksp_type": "richardson",
    "ksp_pc_side": "left",
    "ksp_norm_type": "unpreconditioned",
    "ksp_rtol": 1e-6,
    "ksp_divtol": 1e30,
    "ksp_max_it": 100_000,
    "pc_type": "bjacobi",
    "sub_pc_type": "lu",
    "sub_pc_factor_mat_ordering_type": "natural",
    "sub_pc_factor_fill": 1.5,
}


class CheapestPaths:
    """Solves the Hopf–Lax scheme of a problem. Everything here is collective.

    It works on sign · u less its least given value, so that both branches are maximal and a large
    g costs no digits.

    Args:
        guess: sign · u to start from. It is set aside if it has a pit, from which no path descends.

    Attributes:
        residual: The largest gap between u and its best offer, relative to u.
        is_too_steep: Whether g was found to admit no continuous solution.
    """

    def __init__(self, problem: PathProblem, run: Run, guess: Floats | None) -> None:
        self._problem, self._run, self._fixed = problem, run, problem.fixed
        self._stars = Stars(problem.space)
        self._scheme = HopfLax(self._stars, problem.length, problem.slowness)
        self._offset = global_min(run.comm, problem.given)
        self._given = np.minimum(problem.given - self._offset, FAR)
        if guess is None or not self._start_from(guess):
            self._march()
        self.residual, self.is_too_steep = np.inf, problem.is_too_steep

    @property
    def u(self) -> Floats:
        """The values at the owned vertices, for the maximal branch of sign · g."""
        values = self._u[: self._stars.owned] + self._offset
        return np.where(self._fixed, self._problem.given, values)

    @property
    def origins(self) -> Mask:
        """The vertices where paths start."""
        return self._policy.corner < 0

    def converge(self) -> None:
        """Iterate until no vertex has a cheaper path, and warn if one undercuts g."""
        run = self._run
        self._improve()
        run.iterate(self._step, tol=run.tol or _TOL, limit=run.max_iterations or _LIMIT)
        self.is_too_steep = self.is_too_steep or self._warn_of_jumps()

    def _march(self) -> None:
        self._u, self._policy, self._order = march(self._scheme, self._given, self._fixed)
        owned = self._stars.owned
        refuse_where(
            self._run.comm,
            self._u[:owned] == FAR,
            self._stars.points[:owned],
            "the mesh has a separate part that no source and no chosen boundary reaches,",
            "Add a source in that part, or some of its boundary to boundary.",
        )

    def _start_from(self, guess: Floats) -> bool:
        """Take the paths that descend the guess, and tell whether they all end at a given value."""
        values = np.minimum(guess - self._offset, self._given)
        values[self._fixed] = self._given[self._fixed]
        self._u, self._order = self._stars.halo.extended(values), np.arange(len(values))
        self._policy = Policy(np.full(len(values), -1), np.zeros(len(values)), self._given.copy())
        offers, corners = self._scheme.best_offers(self._u)
        led = ~self._fixed & (offers < self._given)
        self._scheme.adopt(self._policy, self._u, corners[led])
        parents, weights = self._scheme.parents(self._policy)
        descends = ((weights > 1e-3) & (self._u[parents] < values)).any(axis=0)
        if global_any(self._run.comm, led & ~descends):
            return False
        self._evaluate()
        return True

    def _step(self) -> dict[str, float]:
        self._evaluate()
        self._improve()
        return {"residual": self.residual}

    def _improve(self) -> None:
        """Move each vertex to its best offer, and measure the residual."""
        comm, u, policy = self._run.comm, self._u[: self._stars.owned], self._policy
        self._offers, self._corners = self._scheme.best_offers(self._u)
        scale = np.abs(u) + (1e-3 * global_max(comm, u) or 1)
        best = np.where(self._fixed, u, np.minimum(self._offers, self._given))
        self.residual = global_max(comm, np.abs(u - best) / scale)
        gains = best < u - _LEAST_GAIN * scale
        led = self._offers < self._given
        self._scheme.adopt(policy, self._u, self._corners[gains & led])
        policy.corner[gains & ~led], policy.cost[gains & ~led] = -1, self._given[gains & ~led]

    def _evaluate(self) -> None:
        """Solve the policy's linear system, for the change in u."""
        u = self._u[: self._stars.owned]
        parents, weights = self._scheme.parents(self._policy)
        defect = self._policy.cost + (weights * self._u[parents]).sum(axis=0) - u
        # Where f = 0, u is level up to round-off, and the old order is the one that descends.
        levels = np.rint(u[self._order] * (1e10 / (global_max(self._run.comm, u) or 1)))
        order = self._order = self._order[np.argsort(levels, kind="stable")]
        with contextlib.ExitStack() as cleanup:
            scope = dataclasses.replace(self._run, cleanup=cleanup)
            matrix = scope.own(self._matrix(parents, weights))
            solver = LinearSolver(scope, matrix, spd=False, direct=False, options=_OPTIONS)
            self._run.linear_solves += 1
            u[order] += solver.solve(defect[order])
        origins = self.origins
        u[origins] = self._given[origins]
        self._stars.halo.share(self._u)

    def _matrix(self, parents: Indices, weights: Floats) -> PETSc.Mat:
        """Return I − P, where P holds the weights, with each rank's vertices in the order of u."""
        stars, order = self._stars, self._order
        rows = stars.start + np.arange(stars.owned)
        numbers = np.empty_like(rows)
        numbers[order] = rows
        columns = np.empty((stars.owned, 3), dtype=PETSc.IntType)
        entries = np.ones((stars.owned, 3))
        columns[:, 2] = rows
        renumbered = stars.halo.extended(numbers)
        for side in range(2):
            columns[:, side] = renumbered[parents[side][order]]
            entries[:, side] = -weights[side][order]
        kept = entries != 0
        offsets = np.concatenate([[0], kept.cumsum()[2::3]]).astype(PETSc.IntType)
        size = (stars.owned, None)
        csr = (offsets, columns[kept], entries[kept])
        return PETSc.Mat().createAIJ((size, size), csr=csr, comm=stars.comm)

    def _warn_of_jumps(self) -> bool:
        """Warn where a path reaches a fixed vertex for less than g, beyond the scheme's error."""
        comm, vertices = self._run.comm, np.flatnonzero(self._fixed)
        offers, _, cost = self._scheme.offers(self._u, self._corners[vertices])
        excess = self._u[vertices] - offers
        # That error gathers along the path, to about the dearest step, unless walls set that one.
        dearest = global_max(comm, np.where(self.origins, 0, self._policy.cost))
        spread = max(global_max(comm, self._given[vertices]), 0)
        jumps = excess > cost + min(dearest, spread / 10) + _TOL * spread
        places = self._stars.points[vertices[jumps]].tolist()
        found = zip(excess[jumps].tolist(), places, strict=True)
        jump, place = max(comm.allgather(max(found, default=(0, []))))
        if place:
            warn(
                f"g is too steep: at {format_point(place)} it differs by {jump:.3g} from the value "
                "that a path through the domain brings, so u jumps there. No continuous solution "
                "takes these boundary values."
            )
        return bool(place)
