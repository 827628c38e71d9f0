"""The equations in and beside a boundary layer ψ that the cells do not resolve.

Streamline upwinding overshoots there. Exponential fitting along the edges is not exact for a linear
u, and across an obtuse angle it carries the boundary's value upstream. So each such equation has

    s A u + U u + κ (G u − U u),

where A and G are Galerkin's diffusion and drift, and U reads b·∇u in the cell from which the flow
reaches the vertex (Tabata, Mem. Numer. Math. 4, 1977). That is exact for a linear u. κ rises from 0
towards 1 until it is exact for ψ too, and a grid keeps the fitted scheme. Where no κ does that
and the drift is strong, s falls from 1. This choice is fnpde's own.
"""

import numpy as np
import ufl
from dolfinx import fem

from fnpde.equations.obstacle.operator.coefficients import Coefficients, hat_gradients
from fnpde.equations.obstacle.operator.layer import Layer
from fnpde.equations.obstacle.thresholds import DOMINANT_PECLET, FADED_LAYER, STRONG_PECLET
from fnpde.meshes.cells.geometry import cell_corners
from fnpde.meshes.functions.cellwise import in_cells, sum_at_nodes
from fnpde.numerics.fem.p1 import P1
from fnpde.support.arrays import Floats, Indices, Mask

# A flow along a cell's side comes from that cell, however it is rounded.
_ROUND_OFF = 1e-6


class Outflow:
    """The terms of those equations. Everything here is collective.

    Attributes:
        is_beside: The vertices that need such an equation.
        rows: Those of them that have a cell upstream, and are not on a grid.
        kappa, s: As above; 0 and 1 at other vertices.
        least_s: 1/(1 + (P/STRONG_PECLET)²), with the Péclet number P of the mean diffusion.
    """

    def __init__(self, p1: P1, coefficients: Coefficients, outlets: Indices) -> None:
        assert coefficients.drift is not None
        self._p1, self._coefficients, self._drift = p1, coefficients, coefficients.drift
        self._gradients = hat_gradients(cell_corners(p1.mesh))
        self.layer = layer = Layer(p1, coefficients, outlets)
        velocities = layer.coefficients.drift
        assert velocities is not None
        depths = in_cells(p1.space, layer.depths)
        is_steep = np.ptp(depths, axis=1) > 2 * DOMINANT_PECLET * (1 + _ROUND_OFF)
        is_steep &= depths.min(axis=1) < FADED_LAYER * (1 - _ROUND_OFF)
        self.is_beside = sum_at_nodes(p1.space, is_steep[:, None]) > 0
        self.rows = self.is_beside & self._find_upstream_cells(velocities)
        if coefficients.diffusion.ndim == 1:
            self.rows &= ~self._on_a_grid()

        transport = np.linalg.norm(velocities, axis=1) * p1.lumped_mass ** (1 / p1.dim) / 2
        mean_diffusion = layer.coefficients.trace / (
            p1.dim if coefficients.diffusion.ndim > 1 else 1
        )
        diffusion, upwind, galerkin = self.terms(layer.psi)
        with np.errstate(all="ignore"):
            self.least_s = np.nan_to_num(
                1 / (1 + (transport / mean_diffusion / STRONG_PECLET) ** 2)
            )
            kappa = np.clip((diffusion + upwind) / (upwind - galerkin), 0, 1)
            self.kappa = np.where(self.rows & (galerkin > upwind), kappa, 0)
            s = np.clip(-(upwind + self.kappa * (galerkin - upwind)) / diffusion, self.least_s, 1)
        self.is_fitted_by_kappa = (self.kappa > 0) & (self.kappa < 1)
        self.s = np.where(self.rows & ~self.is_fitted_by_kappa & (diffusion != 0), s, 1)

    def terms(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Return A u, U u and G u."""
        p1, volumes = self._p1, self._p1.cell_volumes[:, None]
        slopes = np.einsum("ci,cid->cd", in_cells(p1.space, u), self._gradients)
        diffusion = volumes * np.vecdot(
            self._gradients, self._coefficients.flux_of(slopes)[:, None]
        )
        galerkin = volumes / (p1.dim + 1) * np.vecdot(self._drift, slopes)[:, None]
        return (
            sum_at_nodes(p1.space, diffusion),
            sum_at_nodes(p1.space, np.vecdot(self._upstream, slopes[:, None])),
            sum_at_nodes(p1.space, galerkin),
        )

    def drift_form(self, unit: float) -> ufl.Form:
        """Return U + κ (G − U), divided by a unit."""
        p1 = self._p1
        kappa = in_cells(p1.space, self.kappa)[..., None]
        upstream = (p1.dim + 1) * self._upstream / p1.cell_volumes[:, None, None]
        at_corners = upstream + kappa * (self._drift[:, None] - upstream)
        velocity = fem.Function(fem.functionspace(p1.mesh, ("DG", 1, (p1.dim,))))
        nodes = velocity.function_space.dofmap.list[: len(at_corners)]
        velocity.x.array.reshape(-1, p1.dim)[nodes] = at_corners / unit
        return ufl.dot(velocity, ufl.grad(p1.trial)) * p1.test * ufl.dx(scheme="vertex", degree=1)

    def _on_a_grid(self) -> Mask:
        """Flag the vertices that are coupled only along the layer's normal and across it.

        Fitting is exact there for the layer of each wall, and so also in a corner.
        """
        space, corners = self._p1.space, cell_corners(self._p1.mesh)
        couplings = np.abs(self._gradients @ self._gradients.mT)
        is_coupled = couplings > _ROUND_OFF * np.einsum("cii->ci", couplings)[..., None]
        edges = corners[:, None] - corners[:, :, None]
        squares = np.vecdot(edges, edges)
        rises = np.vecdot(edges, in_cells(space, self.layer.normals)[:, :, None]) ** 2
        is_oblique = np.minimum(rises, squares - rises) > _ROUND_OFF * squares
        return sum_at_nodes(space, (is_coupled & is_oblique).any(axis=2)) == 0

    def _find_upstream_cells(self, velocities: Floats) -> Mask:
        """Share out each vertex's mass times b among those cells, and flag where there are any."""
        space = self._p1.space
        at_corners = in_cells(space, velocities)
        rates = at_corners @ self._gradients.mT
        own = np.einsum("cii->ci", rates)
        is_upstream = (own > 0) & (np.maximum(rates, 0).sum(axis=2) <= (1 + _ROUND_OFF) * own)
        counts = sum_at_nodes(space, is_upstream)
        masses = is_upstream * in_cells(space, self._p1.lumped_mass / np.maximum(counts, 1))
        self._upstream = masses[..., None] * at_corners
        return counts > 0
