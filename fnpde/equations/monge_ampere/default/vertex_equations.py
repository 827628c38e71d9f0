"""The discrete equations of the default method: the trace form at each interior vertex."""

import numpy as np

from fnpde.equations.monge_ampere.default.fitting import Stencils, hessian_entries
from fnpde.equations.monge_ampere.default.trace_form import trace_form
from fnpde.equations.monge_ampere.problem import ConvexProblem
from fnpde.numerics.p1 import P1
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_max, global_min, global_sum


class VertexEquations:
    """tr H − t(H, F) = 0 with F = source · wᵉ, w = 1 + |G|², for the fitted Hessian and gradient.

    Args:
        rings: The least number of rings of a fit.

    Attributes:
        defect: tr H − t at the u last evaluated; 0 on the boundary.
        coefficients: Its derivatives by the stencils' derivatives.
    """

    def __init__(self, problem: ConvexProblem, p1: P1, *, rings: int = 1) -> None:
        self.p1, self._exponent = p1, problem.exponent
        self.stencils = Stencils(p1, rings=rings, with_gradient=self._exponent > 0)
        self.source = np.maximum(problem.source.at_nodes(p1.space, ~p1.on_boundary), 0)
        self._entries = len(hessian_entries(p1.dim))
        self._amplification = self.stencils.row_sums(np.abs(self.stencils.weights[: p1.dim]).sum(0))

    def evaluate(self, u: Floats, cap: float = 0) -> Floats:
        """Return the defect at u, and keep what the other methods need of it.

        Args:
            cap: δ in w / (1 + δw), which replaces w and bounds it where the gradient is unbounded.
        """
        derivatives = self.stencils.derivatives(u)
        self.hessian, gradient = derivatives[: self._entries], derivatives[self._entries :]
        # A diverging iterate overflows; the iteration then ends on its residual.
        with np.errstate(over="ignore", invalid="ignore"):
            slope = 1 + np.sum(gradient**2, axis=0)
            damping = 1 + cap * slope
            determinant = self.source * (slope / damping) ** self._exponent
            self._trace, by_hessian, by_determinant = trace_form(self.hessian, determinant)
            by_slope = by_determinant * self._exponent * determinant / (slope * damping)
            self.coefficients = np.concatenate([by_hessian, 2 * by_slope * gradient])
            self.defect = self.laplacian - self._trace
        return self.defect

    @property
    def laplacian(self) -> Floats:
        """tr H at the u last evaluated."""
        return self.hessian[: self.p1.dim].sum(axis=0)

    def relative_defect(self, u: Floats) -> Floats:
        """Return |defect| / t for the u last evaluated, less what round-off in u explains.

        Where u is flat, t is replaced by the curvature that the range of u suggests.
        """
        comm = self.p1.comm
        highest, lowest = global_max(comm, u), global_min(comm, u)
        typical = (highest - lowest) / self.p1.volume ** (2 / self.p1.dim)
        noise = 4 * np.finfo(float).eps * max(highest, -lowest) * self._amplification
        with np.errstate(invalid="ignore"):
            excess = np.maximum(np.abs(self.defect) - noise, 0)
            return excess / np.maximum(np.maximum(self._trace, typical), np.finfo(float).tiny)

    def residual(self, u: Floats) -> float:
        """Return the mean over the domain of the relative defect at u."""
        self.evaluate(u)
        total = global_sum(self.p1.comm, self.p1.lumped_mass @ self.relative_defect(u))
        return total / self.p1.volume
