"""The equations of semi-discrete transport: each site's cell in the target holds its mass."""

import numpy as np

from fnpde.core.run import Run
from fnpde.equations.transport.semi_discrete.partition import Partition, PiecewiseLinearDensity
from fnpde.numerics.laguerre.diagram import Diagram
from fnpde.numerics.laguerre.laplacian import solve_laplacian
from fnpde.numerics.laguerre.newton import Cells, LaguerreSystem
from fnpde.support.arrays import Floats

# A cell with less than this share of its due is given the second share.
_STARVED, _MENDED = 0.1, 0.4
_MOST_RELAXATIONS = 12
# The density that a gap is given in Newton's matrix, in units of the sites' relative spacing.
_GAP_CONDUCTANCE = 3

type TargetCells = Cells[Partition]


class PartitionSystem(LaguerreSystem[Partition]):
    """Aᵢ(u) = mᵢ, where Aᵢ is the target's mass in the cell {y : xᵢ·y − uᵢ is largest}.

    Args:
        background: The share of the target's mass that is spread evenly over its convex hull.
    """

    def __init__(
        self, target: PiecewiseLinearDensity, diagram: Diagram, masses: Floats, background: float
    ) -> None:
        self._target = target
        self._diagram = diagram
        self._background = background
        self.dim = diagram.sites.shape[1]
        self.wanted = masses
        # A constant in u changes no cell.
        self.fixed = np.arange(len(masses)) == masses.argmax()

    def cells(self, heights: Floats) -> TargetCells:
        return self.cells_of(self._target.partition(self._diagram, heights))

    def cells_of(self, partition: Partition) -> TargetCells:
        """Return the cells of a partition that is known already."""
        weights = np.array([1 - self._background, self._background]) @ partition.weights
        masses = partition.masses(self._background)
        return Cells(partition.heights, masses, partition.pairs, weights, partition)

    def newton_step(self, cells: TargetCells, run: Run) -> Floats:
        graph, excess = (cells.edges, self._conductances(cells)), cells.masses - self.wanted
        return solve_laplacian(run, *graph, excess, self.fixed, self.dim, roughly=True)

    def _conductances(self, cells: TargetCells) -> Floats:
        return cells.weights


class RelaxedSystem(PartitionSystem):
    """The same equations without a background, and steps that a few cells do not shorten for all.

    The cells that a step closes or starves are mended one by one. Unlike the published damping,
    this has no proof of convergence.
    """

    def __init__(self, target: PiecewiseLinearDensity, diagram: Diagram, masses: Floats) -> None:
        super().__init__(target, diagram, masses, 0)

    def cells(self, heights: Floats) -> TargetCells:
        """Return the cells of these heights, or of others near them at which none is starved."""
        cells, least = super().cells(heights), _STARVED * self.wanted
        is_done = (cells.masses > least).all()
        for _ in range(_MOST_RELAXATIONS):
            if is_done:
                break
            heights = self._target.relaxed(
                self._diagram, cells.diagram, _MENDED * self.wanted, least
            )
            cells = super().cells(heights)
            # A mended cell may have swallowed another whole.
            is_done = (cells.masses > 0).all()
        return cells

    def first_length(self, last_length: float) -> float:
        return min(4 * last_length, 1)

    def accepts(
        self, trial: TargetCells, length: float, before: TargetCells, start: TargetCells
    ) -> bool:
        """Ask that no cell is empty, and that the misfit or the dual functional falls."""
        is_lower = self.misfit(trial) <= (1 - length / 2) * self.misfit(before)
        is_lower = is_lower or self._dual(trial) < self._dual(before) - 1e-14
        return is_lower and bool((trial.masses > 0).all())

    def _conductances(self, cells: TargetCells) -> Floats:
        """Let a gap conduct too, about as sites that cross it one by one carry mass."""
        spacing = len(self.wanted) ** (-1 / self.dim)
        share = min(self.misfit(cells), _GAP_CONDUCTANCE * spacing)
        return cells.weights + share * cells.diagram.weights[1]

    def _dual(self, cells: TargetCells) -> float:
        """Return Σ mᵢuᵢ + ∫ maxᵢ (xᵢ·y − uᵢ) g, which is convex in u and has the gradient m − A."""
        moments = cells.diagram.blended(self._background)[:, 1:]
        linear = (self.wanted - cells.masses) @ cells.heights
        return float(linear + np.sum(moments * self._diagram.sites))
