"""The damped Newton iteration that gives each Laguerre cell its mass.

The unknowns are the heights u of the sites, and the equations are Aᵢ(u) = mᵢ. Their Jacobian is
singular where a cell is empty, so a step is shortened until every cell keeps some mass. That
damping is due to Kitagawa, Mérigot and Thibert, J. Eur. Math. Soc. 21 (2019), 2603–2651.

One rank iterates, and ``follow_root`` lets the others take part in the count.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fnpde.core.run import Run, Stalled
from fnpde.numerics.laguerre.laplacian import solve_laplacian
from fnpde.numerics.solvers.line_search import backtrack
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import on_root

type Steps = Iterator[dict[str, float]]

_STEP_LIMIT = 300


@dataclass(frozen=True, eq=False)
class Cells[D]:
    """The Laguerre cells of some heights.

    Attributes:
        masses: A, one for each site.
        edges: The pairs of sites whose cells share a face, (k, 2).
        weights: ∂Aᵢ/∂uⱼ for each pair.
        diagram: What the system made them from.
    """

    heights: Floats
    masses: Floats
    edges: Indices
    weights: Floats
    diagram: D


class LaguerreSystem[D](ABC):
    """The equations A(u) = m. A subclass supplies ``cells``; the rest is the published iteration.

    Attributes:
        wanted: m, one for each site.
        fixed: The sites whose heights stay.
        dim: The dimension of the cells.
    """

    wanted: Floats
    fixed: Mask
    dim: int

    @abstractmethod
    def cells(self, heights: Floats) -> Cells[D]:
        """Return the cells. They depend on the heights alone, which a system may mend."""

    def misfit(self, cells: Cells[D]) -> float:
        """Return the size of A − m that the tolerance bounds."""
        return float(np.abs(cells.masses - self.wanted).sum() / self.wanted.sum())

    def newton_step(self, cells: Cells[D], run: Run) -> Floats:
        """Return the change of the heights. The Jacobian is minus the Laplacian of the weights."""
        excess = cells.masses - self.wanted
        return solve_laplacian(run, cells.edges, cells.weights, excess, self.fixed, self.dim)

    def first_length(self, last_length: float) -> float:
        """Return the share of Newton's step to try first."""
        return min(2 * last_length, 1)

    def accepts(self, trial: Cells[D], length: float, before: Cells[D], start: Cells[D]) -> bool:
        """Tell whether a step of this length keeps the cells open and lowers the misfit enough."""
        least = min(start.masses.min(), self.wanted.min()) / 2
        is_lower = self.misfit(trial) <= (1 - length / 2) * self.misfit(before)
        return bool(is_lower and trial.masses.min() > least)

    def shortened(self, before: Cells[D], refused: Cells[D]) -> Floats:
        """Return the change to try, and then to halve, after the first one was refused."""
        return (refused.heights - before.heights) / 2


class DampedNewton[D]:
    """Iterates on a system from heights that leave no cell empty.

    Attributes:
        cells: The last iterate.
    """

    def __init__(self, system: LaguerreSystem[D], start: Cells[D], run: Run) -> None:
        self.system = system
        self.cells = start
        self._start = start
        self._run = run

    def steps(self, tol: float) -> Steps:
        """Take steps until the misfit is at most tol, and yield the numbers of each.

        Raises:
            Stalled: No step is accepted, or there are too many.
        """
        limit = self._run.max_iterations or _STEP_LIMIT
        misfit = self.system.misfit(self.cells)
        length = 1.0
        count = 0
        while not misfit <= tol:
            if count > limit:
                raise Stalled(f"after {count} steps the cells' masses are off by {misfit:.3g}")
            length = self._step(self.system.first_length(length))
            misfit = self.system.misfit(self.cells)
            count += 1
            yield {"residual": misfit, "step": length}

    def _step(self, length: float) -> float:
        """Take one step, of at most this share of Newton's, and return its share."""
        system, before = self.system, self.cells
        trial = system.cells(before.heights + length * system.newton_step(before, self._run))
        if system.accepts(trial, length, before, self._start):
            self.cells = trial
            return length
        change = system.shortened(before, trial)

        def is_good(share: float) -> bool:
            nonlocal trial
            trial = system.cells(before.heights + share * change)
            return system.accepts(trial, share * length / 2, before, self._start)

        share = backtrack(is_good)
        if share is None:
            misfit = system.misfit(before)
            raise Stalled(f"no step lowers the error {misfit:.3g} of the cells' masses")
        self.cells = trial
        return share * length / 2


def follow_root(run: Run, steps: Steps | None) -> None:
    """Count and record on every rank the steps that rank 0 takes. Collective.

    Args:
        steps: Those of rank 0; None on the others.
    """
    while True:
        numbers = run.comm.bcast(on_root(run.comm, lambda: next(steps or iter(()), None)))
        if numbers is None:
            return
        run.require_budget()
        run.linear_solves += 1
        run.record(numbers)
