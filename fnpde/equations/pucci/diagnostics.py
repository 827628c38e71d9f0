"""What every method reports: the error estimator, the functional, the maximum principle."""

import math

import numpy as np

from fnpde.core.method import Report
from fnpde.equations.pucci.discretisation import InteriorPenalty
from fnpde.equations.pucci.operator import squared_norm
from fnpde.meshes.geometry import cell_corners, longest_edges
from fnpde.meshes.spaces import function_from
from fnpde.support.arrays import Floats
from fnpde.support.errors import warn
from fnpde.support.parallel import global_any, global_max, global_sum

# The share of u's range by which it may break the maximum principle without a warning.
_TOLERATED_OVERSHOOT = 0.01
_LARGE_RESIDUAL = 0.25


def relative_mesh_size(scheme: InteriorPenalty) -> float:
    """Return the functional's h: the longest edge over the size of the domain."""
    return global_max(scheme.comm, longest_edges(cell_corners(scheme.mesh))) / scheme.size


def report(scheme: InteriorPenalty) -> Report:
    """Describe the iterate, with R = P(D²u) − f and the numbers of Brenner, Sung and Tan.

    η = ‖R‖ + √j(u, u) is their (22), and J = (h⁴‖D²u‖² + j(u, u) + ‖R‖²)/2 their (13).
    """
    hessians = scheme.hessians(scheme.u)
    misfits, kinks = _squared_misfits(scheme, hessians), scheme.squared_jumps(scheme.u)
    misfit, jumps = (math.sqrt(global_sum(scheme.comm, each)) for each in (misfits, kinks))
    bending = relative_mesh_size(scheme) ** 4 * scheme.integral(squared_norm(hessians))
    eta = function_from(scheme.cellwise, np.sqrt(misfits + kinks), "eta")
    diagnostics = {
        "residual": _residual(scheme, hessians),
        "eta": misfit + jumps,
        "jumps": jumps,
        "functional": (bending + jumps**2 + misfit**2) / 2,
        "overshoot": _overshoot(scheme),
    }
    u = function_from(scheme.space, scheme.u + scheme.offset, "u")
    return Report(u, diagnostics, {"eta": eta})


def closing_message(scheme: InteriorPenalty) -> str:
    """Return the message for a solved discrete problem, and warn if its solution is suspect."""
    _warn_of_overshoot(scheme)
    if (residual := _residual(scheme, scheme.hessians(scheme.u))) <= _LARGE_RESIDUAL:
        return "converged"
    return (
        f"converged, but the equation's residual is {residual:.2g}: this mesh does not resolve "
        "the second derivatives"
    )


def _squared_misfits(scheme: InteriorPenalty, hessians: Floats) -> Floats:
    """Return ‖R‖² on each cell."""
    return (scheme.weights * (scheme.operator(hessians) - scheme.f) ** 2).sum(axis=1)


def _residual(scheme: InteriorPenalty, hessians: Floats) -> float:
    """Return ‖R‖ relative to the sizes of its two terms."""
    misfit = math.sqrt(global_sum(scheme.comm, _squared_misfits(scheme, hessians)))
    size = scheme.operator.a * scheme.scale(scheme.u, hessians)
    return misfit / (size + math.sqrt(scheme.integral(scheme.f**2)) or 1)


def _warn_of_overshoot(scheme: InteriorPenalty) -> None:
    comm, overshoot = scheme.comm, _overshoot(scheme)
    lowest, highest = -global_max(comm, -scheme.u), global_max(comm, scheme.u)
    if overshoot > _TOLERATED_OVERSHOOT * (highest - lowest) + 1e-12 * abs(scheme.offset):
        low, high = scheme.offset - scheme.half_range, scheme.offset + scheme.half_range
        warn(
            f"the solution leaves the range [{low:.6g}, {high:.6g}] of its boundary data by "
            f"{overshoot:.3g}, against the maximum principle. The mesh is too coarse for this "
            "alpha and these data: refine it, or use fnpde.adapt."
        )


def _overshoot(scheme: InteriorPenalty) -> float:
    """Return the most by which a node breaks u <= max g if f >= 0, or u >= min g if f <= 0."""
    excesses = [
        global_max(scheme.comm, sign * scheme.u) - scheme.half_range
        for sign in (1, -1)
        if not global_any(scheme.comm, sign * scheme.f < 0)
    ]
    return max([0.0, *excesses])
