"""An obstacle problem's data at the vertices, checked at each time that they are read."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.data.data import Data
from fnpde.meshes.geometry import bounding_box
from fnpde.meshes.spaces import boundary_nodes, lagrange_space, node_points
from fnpde.support.arrays import Floats, Mask
from fnpde.support.errors import InputError
from fnpde.support.parallel import global_max, refuse_where

_ROUND_OFF = 1e-12
# Users write a number like 1e20 for "no bound here"; it says nothing of the data's size.
_HUGE = 1e10


class NodalData:
    """Reads the load, the boundary values and the bounds on this rank's vertices. Collective."""

    def __init__(self, mesh: Mesh, f: Data, g: Data, lower: Data, upper: Data) -> None:
        self.mesh, self.f, self._g, self._lower, self._upper = mesh, f, g, lower, upper
        self.space = lagrange_space(mesh)
        self.points, self.on_boundary = node_points(self.space), boundary_nodes(self.space)
        self.uses_time = any(each.uses_time for each in (f, g, lower, upper))
        # Far from the origin the coordinates have fewer digits left, and so have the data.
        lowest, highest = bounding_box(mesh)
        remoteness = np.abs([lowest, highest]).max() / np.max(highest - lowest)
        self._round_off = _ROUND_OFF + 1e-14 * float(remoteness)

    def means(self, data: Data, time: float = 0.0) -> Floats:
        """Return ∫data φᵢ/∫φᵢ by the trapezoidal rule at the inner vertices, and 0 elsewhere."""
        with _dated(time):
            return data.at_time(time).at_nodes(self.space, ~self.on_boundary)

    def bounds(self, time: float = 0.0) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound, which may be infinite but must leave room for u."""
        lower, upper = (
            each.at_time(time).at_nodes(self.space, finite=False)
            for each in (self._lower, self._upper)
        )
        with _dated(time):
            for name, values, absent in (("lower", lower, -math.inf), ("upper", upper, math.inf)):
                mend = f"Give a number there, or {absent} for no bound."
                unusable = np.isnan(values) | (values == -absent)
                self._refuse(unusable, f"{name} is not finite", mend, values)
            overlap = lower - upper
            crossed = overlap > self._slack(lower, upper)
            mend = "Give lower <= upper everywhere."
            self._refuse(crossed, "the bounds cross: lower − upper is positive", mend, overlap)
        return lower, np.maximum(lower, upper)

    def constraints(self, time: float = 0.0) -> tuple[Floats, Floats]:
        """Return the bounds, with both set to g on the boundary."""
        lower, upper = self.bounds(time)
        with _dated(time):
            g = self._g.at_time(time).at_nodes(self.space, self.on_boundary)
            mend = "Give boundary values between the bounds."
            for side, bound, excess in (
                ("below the lower bound: lower − g", lower, lower - g),
                ("above the upper bound: g − upper", upper, g - upper),
            ):
                beyond = self.on_boundary & (excess > self._slack(g, bound))
                self._refuse(beyond, f"g is {side} is positive", mend, excess)
        return np.where(self.on_boundary, g, lower), np.where(self.on_boundary, g, upper)

    def beyond_bounds(self, u: Floats) -> Mask:
        """Flag the inner vertices where u is beyond a bound at t = 0, by more than round-off."""
        clipped = np.clip(u, *self.bounds())
        return ~self.on_boundary & (np.abs(u - clipped) > self._slack(u, clipped))

    def _slack(self, first: Floats, second: Floats) -> Floats:
        """Return the difference between two data that round-off explains."""
        sizes = np.abs([first, second])
        typical = max(global_max(self.mesh.comm, sizes[sizes < _HUGE]), 0)
        return self._round_off * np.maximum(typical, np.nan_to_num(sizes.min(axis=0), posinf=0))

    def _refuse(self, bad: Mask, fault: str, mend: str, values: Floats) -> None:
        refuse_where(self.mesh.comm, bad, self.points, fault, mend, values)


@contextlib.contextmanager
def _dated(time: float) -> Iterator[None]:
    """Add the time to a refusal."""
    try:
        yield
    except InputError as fault:
        if time == 0:
            raise
        raise InputError(f"at t = {time:.6g}, {fault}") from None
