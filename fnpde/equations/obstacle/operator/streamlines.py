"""Streamline upwinding (SUPG): a scheme for the drift that adds no diffusion across the flow.

Galerkin's form gains Σ τ ∫(∂u/∂t + cu + (b − div D)·∇u − f) b·∇v over the cells, with
τ = (coth P − 1/P) ℓ/2|b| (Brooks and Hughes, Comput. Methods Appl. Mech. Engrg. 32, 1982).
The term vanishes for the exact solution. Two things are fnpde's own: other rows stand where a
dominant drift leaves through a given value or enters without one, and rows on walls are centred.
"""

import numpy as np
import ufl

from fnpde.equations.obstacle.operator.coefficients import Coefficients, hat_gradients
from fnpde.equations.obstacle.operator.fitting import upwind_share
from fnpde.equations.obstacle.operator.outflow import Outflow
from fnpde.equations.obstacle.thresholds import CROSSING_SHARE, DOMINANT_PECLET
from fnpde.meshes.cells.geometry import cell_corners
from fnpde.meshes.functions.cellwise import in_cells, mean_at_nodes, sum_at_nodes
from fnpde.meshes.functions.spaces import boundary_nodes
from fnpde.numerics.fem.p1 import P1
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_any


class Streamlines:
    """The forms of the scheme. Everything here is collective.

    Args:
        given, natural: The boundary facets where u is given, and those with only a flux.
        strength: A factor for τ.

    Attributes:
        rows: The vertices whose equations are of this scheme.
        outflow: Those beside a boundary layer, if the drift leaves through a given value.
    """

    def __init__(
        self,
        p1: P1,
        coefficients: Coefficients,
        given: Indices,
        natural: Indices,
        strength: float = 1.0,
    ) -> None:
        self._p1 = p1
        self._coefficients = coefficients
        self.tau = np.zeros(len(coefficients.peclet))
        share = strength * upwind_share(coefficients.peclet)
        np.divide(share, coefficients.turnover, out=self.tau, where=coefficients.turnover > 0)
        self._natural = natural
        self.rows = ~self._at_inflow(natural)
        self.outflow: Outflow | None = None
        outlets = given[coefficients.at_facets(given)[1] > CROSSING_SHARE]
        if global_any(p1.comm, len(outlets)):
            self.outflow = Outflow(p1, coefficients, outlets)
            self.rows &= ~self.outflow.is_beside

    def forms(self, reaction: Floats, unit: float) -> tuple[ufl.Form, ufl.Form]:
        """Return the operator divided by a unit, and the term τ u b·∇v that the mass gains.

        The terms cuv and v ∂u/∂t are left out, since they are lumped.
        """
        p1, coefficients = self._p1, self._coefficients
        assert coefficients.drift is not None
        u, v = p1.trial, p1.test
        diffusion = p1.cell_function(coefficients.diffusion / unit)
        drift = p1.cell_function(coefficients.drift / unit)
        net_drift = p1.cell_function((coefficients.drift - self._divergence()) / unit)
        upwind_v = ufl.dot(p1.cell_function(self.tau[:, None] * coefficients.drift), ufl.grad(v))

        galerkin = ufl.inner(diffusion * ufl.grad(u), ufl.grad(v)) + ufl.dot(drift, ufl.grad(u)) * v
        equation = p1.cell_function(reaction / unit) * u + ufl.dot(net_drift, ufl.grad(u))
        return (galerkin + equation * upwind_v) * ufl.dx, u * upwind_v * ufl.dx

    def centring(self, unit: float) -> tuple[Floats, ufl.Form]:
        """Return κ, and the form (b·∇u)(b·∇v) of which each row is to gain κ times its own.

        The hat of a vertex on a wall leans along it by δ, so Galerkin's form reads b·∇u that far
        from the lumped terms. On a grid that is a diffusion of ±|b|h/6, and κ = δ/|b| undoes it.
        """
        p1, drift = self._p1, self._coefficients.drift
        assert drift is not None
        _, crossing, _ = self._coefficients.at_facets(self._natural)
        is_crossed = np.abs(crossing) > CROSSING_SHARE
        on_wall = boundary_nodes(p1.space, self._natural[~is_crossed])
        on_wall &= ~boundary_nodes(p1.space, self._natural[is_crossed])
        corners, volumes = cell_corners(p1.mesh), p1.cell_volumes[:, None, None]

        def at_walls(values: Floats) -> Floats:
            return mean_at_nodes(p1.space, values, volumes)[on_wall]

        normal = at_walls(hat_gradients(corners))
        # At the tip of a slit the normals cancel.
        normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), np.finfo(float).tiny)
        lean = at_walls(corners.mean(axis=1, keepdims=True) - corners) * (p1.dim + 1) / (p1.dim + 2)
        lean -= normal * np.sum(lean * normal, axis=1, keepdims=True)
        along = np.sum(lean * at_walls(drift[:, None]), axis=1)
        squared_speed = at_walls(drift[:, None] ** 2).sum(axis=1)
        kappa = np.zeros(len(on_wall))
        kappa[on_wall] = along / np.where(squared_speed > 0, squared_speed, 1)
        b = p1.cell_function(drift)
        return kappa / unit, ufl.dot(b, ufl.grad(p1.trial)) * ufl.dot(b, ufl.grad(p1.test)) * ufl.dx

    def load(self, f: Floats) -> Floats:
        """Return Σ τ ∫f b·∇φᵢ for cellwise f."""
        shares = (self._p1.cell_volumes * self.tau * f)[:, None] * self._coefficients.hat_rates
        return np.where(self.rows, sum_at_nodes(self._p1.space, shares), 0)

    def transposed_load(self, v: Floats) -> Floats:
        """Return the derivative of v·load(f) by each cell's f."""
        tested = in_cells(self._p1.space, np.where(self.rows, v, 0)) * self._coefficients.hat_rates
        return self._p1.cell_volumes * self.tau * tested.sum(axis=1)

    def _divergence(self) -> Floats:
        """Return div D, cut so that a jump within a cell cannot cancel the cell's diffusion."""
        coefficients = self._coefficients
        assert coefficients.drift is not None
        assert coefficients.divergence is not None
        reach = self.tau * np.linalg.norm(coefficients.drift, axis=1)
        effect = reach * np.linalg.norm(coefficients.divergence, axis=1)
        allowed = np.maximum(coefficients.trace, 0) / 2
        share = np.divide(allowed, effect, out=np.ones(len(effect)), where=effect > allowed)
        return share[:, None] * coefficients.divergence

    def _at_inflow(self, natural: Indices) -> Mask:
        """Flag the vertices with nothing upstream, where v + τ b·∇v has next to no weight."""
        cells, crossing, _ = self._coefficients.at_facets(natural)
        is_dominant = self._coefficients.peclet[cells] > DOMINANT_PECLET
        return boundary_nodes(self._p1.space, natural[is_dominant & (crossing < -CROSSING_SHARE)])
