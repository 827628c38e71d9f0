"""The equations of the fitted scheme: the trace form at each inner vertex."""

from typing import NamedTuple

import numpy as np

from fnpde.equations.monge_ampere import thresholds
from fnpde.equations.monge_ampere.fitted.stencils import (
    Stencils,
    as_matrices,
    hessian_entries,
    stretched_shapes,
)
from fnpde.equations.monge_ampere.fitted.trace_form import trace_form
from fnpde.equations.monge_ampere.problem import ConvexProblem
from fnpde.numerics.fem.p1 import P1
from fnpde.numerics.solvers.linear import apply
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_max, global_range, global_sum, largest_place


class VertexTerms(NamedTuple):
    """The terms of the equations for some u, with a column for each vertex.

    Attributes:
        determinant, trace: F and t(H, F).
        defect: tr H − t; 0 on the boundary.
        coefficients: The defect's derivatives by the stencils' derivatives.
    """

    hessian: Floats
    determinant: Floats
    trace: Floats
    defect: Floats
    coefficients: Floats


class VertexEquations:
    """tr H − t(H, F) = 0 with F = source · wᵉ, w = 1 + |G|², for the fitted Hessian and gradient.

    Here u is the solution less the affine part of g.

    Args:
        rings: The least number of rings of a fit.

    Attributes:
        source: Its values at the vertices; 0 on the boundary.
    """

    def __init__(self, p1: P1, problem: ConvexProblem, *, rings: int = 1) -> None:
        self.p1 = p1
        self.stencils = Stencils(p1, rings=rings, with_gradient=problem.exponent > 0)
        self._amplification = self.stencils.row_sums(np.abs(self.stencils.weights[: p1.dim]).sum(0))
        self.update(problem)

    def update(self, problem: ConvexProblem) -> None:
        """Read the problem's data."""
        self.source = problem.measure.nodal_values
        self._exponent = problem.exponent
        self._plane = problem.plane

    def terms(self, u: Floats, cap: float = 0) -> VertexTerms:
        """Evaluate the equations.

        Args:
            cap: δ in w / (1 + δw), which replaces w and bounds it where the gradient is unbounded.
        """
        entries = len(hessian_entries(self.p1.dim))
        derivatives = self.stencils.derivatives(u)
        hessian, gradient = derivatives[:entries], derivatives[entries:]
        if self._exponent:
            gradient = gradient + self._plane.gradient[:, None]
        # A diverging iterate overflows; the iteration then ends on its residual.
        with np.errstate(over="ignore", invalid="ignore"):
            w = 1 + np.sum(gradient**2, axis=0)
            damping = 1 + cap * w
            determinant = self.source * (w / damping) ** self._exponent
            trace, by_hessian, by_determinant = trace_form(hessian, determinant)
            by_w = by_determinant * self._exponent * determinant / (w * damping)
            coefficients = np.concatenate([by_hessian, 2 * by_w * gradient])
            defect = hessian[: self.p1.dim].sum(axis=0) - trace
        return VertexTerms(hessian, determinant, trace, defect, coefficients)

    def relative_defect(self, u: Floats, terms: VertexTerms) -> Floats:
        """Return |defect| / t, less what round-off in u explains.

        Where u is flat, t is replaced by the curvature that the range of u suggests.
        """
        comm = self.p1.comm
        typical = global_range(comm, u) / self.p1.volume ** (2 / self.p1.dim)
        round_off = 4 * np.finfo(float).eps * global_max(comm, np.abs(u)) + self._plane.round_off
        with np.errstate(invalid="ignore"):
            excess = np.maximum(np.abs(terms.defect) - round_off * self._amplification, 0)
            return excess / np.maximum(np.maximum(terms.trace, typical), np.finfo(float).tiny)

    def mean_defect(self, u: Floats, terms: VertexTerms) -> float:
        """Return the mean of the relative defect over the domain."""
        total = global_sum(self.p1.comm, self.p1.lumped_mass @ self.relative_defect(u, terms))
        return total / self.p1.volume

    def rough_place(self, u: Floats, terms: VertexTerms, slack: float = 1) -> str | None:
        """Find a vertex at which the Hessian of u is far from its neighbours' mean.

        The fit is right only for a u with second derivatives. The gap is O(h) of the Hessian for a
        smooth u, and grows without bound at a crease, a tip or a vertical edge of the graph.

        Args:
            slack: A factor on the gap that is allowed.
        """
        p1 = self.p1
        weights = apply(p1.mass, np.where(p1.on_boundary, 0.0, 1.0))
        means = apply(p1.mass, terms.hessian.T) / np.where(weights > 0, weights, 1)[:, None]
        gaps = np.linalg.norm(terms.hessian.T - means, axis=1)
        sizes = np.linalg.norm(means, axis=1)
        typical = global_sum(p1.comm, p1.lumped_mass @ sizes) / p1.volume
        allowed = thresholds.LOCAL_HESSIAN_GAP * sizes + thresholds.GLOBAL_HESSIAN_GAP * typical
        roots = terms.determinant ** (1 / p1.dim)
        is_degenerate = roots < thresholds.DEGENERATE_DETERMINANT * (sizes + typical)
        allowed *= slack * np.where(is_degenerate, thresholds.DEGENERATE_GAP, 1)
        # An affine u has a Hessian of round-off, and of what the solves leave over.
        noise = 1e-11 * global_max(p1.comm, np.abs(u)) + 4 * self._plane.round_off
        excess = np.where(p1.on_boundary, 0, gaps - allowed - noise * self._amplification)
        if global_max(p1.comm, excess) <= 0:
            return None
        # Across thin cells the fitted Hessian is noisy, and has next to no effect on u.
        thin, shapes = stretched_shapes(p1, excess > 0)
        thin_gaps = _norms_along(shapes, terms.hessian[:, thin] - means[thin].T)
        thin_sizes = _norms_along(shapes, means[thin].T)
        excess[thin[thin_gaps * sizes[thin] <= allowed[thin] * thin_sizes]] = 0
        if global_max(p1.comm, excess) <= 0:
            return None
        return largest_place(p1.comm, excess, p1.points)


def _norms_along(shapes: Floats, entries: Floats) -> Floats:
    """Return √tr(SHSH): the size of Hessians H, as the values on patches of shapes S show it."""
    products = shapes @ as_matrices(entries).T
    return np.sqrt(np.abs(np.einsum("nij,nji->n", products, products)))
