"""What every method reports: the error estimator, the functional, the maximum principle."""

import math
from abc import ABC, abstractmethod

import numpy as np

from fnpde.core.method import Report
from fnpde.equations.pucci.discretisation import InteriorPenalty
from fnpde.equations.pucci.operator import squared_norm
from fnpde.meshes.spaces import function_from
from fnpde.support.errors import warn
from fnpde.support.parallel import global_any, global_max, global_min, global_sum

# The share of u's range by which it may break the maximum principle without a warning.
_TOLERATED_OVERSHOOT = 0.01
_LARGE_RESIDUAL = 0.25


class PenaltySolver(ABC):
    """A solver of the interior penalty scheme, which judges and reports ``scheme.u``."""

    def __init__(self, scheme: InteriorPenalty) -> None:
        self.scheme, self.run, self.operator = scheme, scheme.run, scheme.operator

    @abstractmethod
    def iterate(self) -> None:
        """Solve the discrete problem."""

    def converge(self) -> str:
        """Solve, and warn if the discrete solution is suspect."""
        self.iterate()
        scheme, diagnostics = self.scheme, self.report().diagnostics
        overshoot, residual = diagnostics["overshoot"], diagnostics["residual"]
        spread = global_max(scheme.comm, scheme.u) - global_min(scheme.comm, scheme.u)
        if overshoot > _TOLERATED_OVERSHOOT * spread + 1e-12 * abs(scheme.offset):
            low, high = scheme.offset - scheme.half_range, scheme.offset + scheme.half_range
            warn(
                f"the solution leaves the range [{low:.6g}, {high:.6g}] of its boundary data by "
                f"{overshoot:.3g}, against the maximum principle. The mesh is too coarse for this "
                "alpha and these data: refine it, or use fnpde.adapt."
            )
        if residual <= _LARGE_RESIDUAL:
            return "converged"
        return (
            f"converged, but the equation's residual is {residual:.2g}: this mesh does not resolve "
            "the second derivatives"
        )

    def report(self) -> Report:
        """Describe the iterate, with R = P(D²u) − f and the numbers of Brenner, Sung and Tan.

        η = ‖R‖ + √j(u, u) is their (22), and J = (h⁴‖D²u‖² + j(u, u) + ‖R‖²)/2 their (13).
        """
        scheme, hessians = self.scheme, self.scheme.hessians(self.scheme.u)
        misfits = (scheme.weights * (self.operator(hessians) - scheme.f) ** 2).sum(axis=1)
        kinks = scheme.squared_jumps(scheme.u)
        misfit, jumps = (math.sqrt(global_sum(scheme.comm, each)) for each in (misfits, kinks))
        bending = scheme.h**4 * scheme.integral(squared_norm(hessians))
        size = self.operator.a * scheme.scale(scheme.u, hessians)
        excesses = [
            global_max(scheme.comm, sign * scheme.u) - scheme.half_range
            for sign in (1, -1)
            if not global_any(scheme.comm, sign * scheme.f < 0)
        ]
        diagnostics = {
            "residual": misfit / (size + math.sqrt(scheme.integral(scheme.f**2)) or 1),
            "eta": misfit + jumps,
            "jumps": jumps,
            "functional": (bending + jumps**2 + misfit**2) / 2,
            "overshoot": max([0.0, *excesses]),
        }
        u = function_from(scheme.space, scheme.u + scheme.offset, "u")
        eta = function_from(scheme.cellwise, np.sqrt(misfits + kinks), "eta")
        return Report(u, diagnostics, {"eta": eta})
