"""The semi-discrete method on a copy of the mesh that is refined where the mass is."""

import numpy as np

from fnpde.core.run import Run
from fnpde.data.scanning import scan
from fnpde.equations.transport import thresholds
from fnpde.equations.transport.density import sampled
from fnpde.equations.transport.problem import OptimalTransport
from fnpde.equations.transport.semi_discrete.method import SemiDiscrete, SemiDiscreteSolver
from fnpde.meshes.cells.geometry import domain_size, longest_edges
from fnpde.meshes.refine.refinement import refined
from fnpde.support.parallel import global_any

# Each pass halves the cells, so these reach a peak a million times narrower than they were.
_MOST_PASSES = 20


class RefinedSemiDiscrete(SemiDiscrete):
    """For an f with peaks that no map on the given cells can spread. The result is on the copy."""

    name = "semi-discrete-refined"

    def start(self, problem: OptimalTransport, run: Run) -> SemiDiscreteSolver:
        """Split the heavy and the long cells until none is left."""
        mesh, supply = problem.mesh, problem.supply
        longest = thresholds.LONG_CELL[supply.dim] * domain_size(mesh)
        for _ in range(_MOST_PASSES):
            is_rough = scan(problem.f, mesh).hidden
            limits = np.where(is_rough, thresholds.HEAVY_ROUGH_CELL, thresholds.HEAVY_CELL)
            masses, lengths = supply.masses.sum(axis=1), longest_edges(supply.corners)
            is_heavy = (masses > limits) | ((lengths > longest) & (masses > 0))
            if not global_any(mesh.comm, is_heavy):
                break
            mesh = refined(mesh, is_heavy)
            supply = sampled(mesh, problem.f)
        return _OnCopy(problem.on(mesh), run)


class _OnCopy(SemiDiscreteSolver):
    def update(self, problem: OptimalTransport) -> bool:
        """Keep nothing, since other data need another copy."""
        return False
