"""The least-squares functional of Brenner, Sung and Tan, which both of their methods minimise.

J(u) = (h⁴ ‖D²u‖² + j(u, u) + w ‖P(D²u) − f‖²) / 2
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fnpde.core.method import Method
from fnpde.equations.pucci.discretisation import InteriorPenalty
from fnpde.equations.pucci.operator import squared_norm
from fnpde.equations.pucci.problem import Pucci
from fnpde.support.arrays import Floats
from fnpde.support.parallel import global_sum


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Method[Pucci]):
    """A method that minimises J.

    Attributes:
        weight: w. "text" is 1, as the paper's (13) has it. "tables" is h²/b², b = (α − 1)/2, which
            gives its Tables 1 to 15; for α < 2 it is 4h². A number is taken as it is.
    """

    degrees = (3, 2, 4, 5)
    takes_curved_cells = True

    weight: Literal["tables", "text"] | float


class Functional:
    """J on one mesh, with √(|z|² + ε) in the place of |z|."""

    def __init__(self, scheme: InteriorPenalty, weight: str | float, epsilon: float = 0) -> None:
        self.scheme, self.epsilon = scheme, epsilon
        named = {"text": 1.0, "tables": (scheme.h / max(scheme.operator.b, 0.5)) ** 2}
        self.weight = named[weight] if isinstance(weight, str) else weight
        # ‖D²u‖² is half the squared length of Hu.
        self.bending = scheme.h**4 / 2

    def misfit(self, hessians: Floats) -> Floats:
        """Return P(D²u) − f."""
        return self.scheme.operator(hessians, self.epsilon) - self.scheme.f

    def __call__(self, u: Floats) -> float:
        scheme, hessians = self.scheme, self.scheme.hessians(u)
        cells = 2 * self.bending * squared_norm(hessians) + self.weight * self.misfit(hessians) ** 2
        return (scheme.integral(cells) + global_sum(scheme.comm, scheme.squared_jumps(u))) / 2

    def gradient(self, u: Floats) -> Floats:
        """Return the derivative of J by each interior node's value."""
        hessians = self.scheme.hessians(u)
        slopes = self.scheme.operator.slope(hessians, self.epsilon)
        pull = self.weight * self.misfit(hessians)[..., None] * slopes
        return self.scheme.equations(u, self.bending * hessians + pull)

    def linear_coefficients(self) -> Floats:
        """Return the C, (3, 3), of J without the nonlinear part of P."""
        return self.bending * np.eye(3) + np.diag([self.weight * self.scheme.operator.a**2, 0, 0])


def hessian_unit(scheme: InteriorPenalty) -> float:
    """Return the power of ten nearest to the size of D²u that the data suggest, or 0."""
    mean_square = scheme.integral(scheme.f**2) / scheme.integral(np.ones_like(scheme.f))
    size = max(
        2 * scheme.half_range / scheme.size**2, math.sqrt(mean_square) / 2 / scheme.operator.a
    )
    return 10.0 ** round(math.log10(size)) if size > 0 else 0
