"""The operator's coefficients on the cells, and how they meet the boundary."""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from fnpde.data.data import Data
from fnpde.data.matrices import require_definite
from fnpde.data.resolution import Means, coefficient_means
from fnpde.meshes.cells.geometry import cell_corners, cell_volumes, centroids, physical_points
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_any, global_sum

_ROUND_OFF = 1e-14


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The means over this rank's cells.

    Attributes:
        diffusion: D, (cells,) or (cells, d, d).
        drift: b, (cells, d), if there is one.
        divergence: div D within each cell, (cells, d). It is read only where there is a drift.
    """

    mesh: Mesh
    diffusion: Floats
    drift: Floats | None = None
    divergence: Floats | None = None

    @cached_property
    def peclet(self) -> Floats:
        """|b| ℓ/2D, with the cell's length ℓ and the diffusion both taken along b."""
        if self.drift is None:
            return np.zeros(len(self.diffusion))
        squared_speed = np.sum(self.drift**2, axis=1)
        with np.errstate(all="ignore"):
            diffusion = self.diffusion_along(self.drift / np.sqrt(squared_speed)[:, None])
            peclet = squared_speed / (self.turnover * np.maximum(diffusion, 0))
        return np.where(squared_speed > 0, peclet, 0)

    @cached_property
    def hat_rates(self) -> Floats:
        """b·∇φᵢ for each corner of each cell."""
        assert self.drift is not None
        return np.einsum("cid,cd->ci", hat_gradients(cell_corners(self.mesh)), self.drift)

    @cached_property
    def turnover(self) -> Floats:
        """Σ|b·∇φᵢ| = 2|b|/ℓ."""
        return np.abs(self.hat_rates).sum(axis=1)

    @cached_property
    def trace(self) -> Floats:
        """The trace of D, or D itself if it is a scalar."""
        return _trace(self.diffusion)

    @cached_property
    def degenerate(self) -> Mask:
        """The cells that do not diffuse in some direction."""
        if self.diffusion.ndim == 1:
            return self.diffusion <= 0
        return np.linalg.eigvalsh(self.diffusion)[:, 0] <= _ROUND_OFF * self.trace

    def flux_of(self, slopes: Floats) -> Floats:
        """Return D times a vector in each cell."""
        if self.diffusion.ndim == 1:
            return self.diffusion[:, None] * slopes
        return np.einsum("cij,cj->ci", self.diffusion, slopes)

    def normals_of(self, facets: Indices) -> tuple[Indices, Floats]:
        """Return for boundary facets their cells, and their outer normals."""
        topology = self.mesh.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        topology.create_connectivity(topology.dim, topology.dim - 1)
        kind = fem.IntegralType.exterior_facet
        pairs = fem.compute_integration_domains(kind, topology, facets.astype(np.int32))
        cells, opposite = pairs.reshape(-1, 2).T
        if topology.dim == 1:
            # An interval's facet has the number of its own vertex, not that of the opposite one.
            opposite = 1 - opposite
        inwards = hat_gradients(cell_corners(self.mesh)[cells])[np.arange(len(cells)), opposite]
        return cells, -inwards / np.linalg.norm(inwards, axis=1, keepdims=True)

    def at_facets(self, facets: Indices) -> tuple[Indices, Floats, Mask]:
        """Return for boundary facets their cells, b·n/|b|, and whether n·Dn vanishes."""
        cells, normals = self.normals_of(facets)
        crossing = np.zeros(len(cells))
        if self.drift is not None:
            drift = self.drift[cells]
            speed = np.linalg.norm(drift, axis=1)
            np.divide(np.sum(drift * normals, axis=1), speed, out=crossing, where=speed > 0)
        insulating = self.diffusion_along(normals, cells) <= _ROUND_OFF * self.trace[cells]
        return cells, crossing, insulating

    def diffusion_along(self, directions: Floats, cells: Indices | slice = slice(None)) -> Floats:
        """Return n·Dn, for a unit vector n in each of these cells."""
        if self.diffusion.ndim == 1:
            return self.diffusion[cells]
        return np.einsum("ci,cij,cj->c", directions, self.diffusion[cells], directions)


def read_coefficients(
    mesh: Mesh, diffusion: Data, drift: Floats | None, *, other_mean: bool = False
) -> Coefficients:
    """Check a diffusion inside the cells, and take its means there. Collective."""
    reference, _ = basix.make_quadrature(mesh.basix_cell(), 2)
    points = physical_points(mesh, reference).reshape(-1, mesh.geometry.dim)
    values = diffusion.in_cells(mesh, reference)
    flat = values.reshape(-1, *diffusion.shape)
    require_definite(mesh.comm, flat, points, "diffusion", strict=False)
    means = coefficient_means(diffusion, mesh)
    chosen = means.arithmetic.copy()
    if global_any(mesh.comm, means.hidden):
        is_harmonic = _holds_a_barrier(mesh, means) != other_mean
        chosen[is_harmonic] = means.harmonic[is_harmonic]
        # Only a narrow feature can have passed the check above.
        require_definite(mesh.comm, means.arithmetic, centroids(mesh), "diffusion", strict=False)
    if drift is None:
        return Coefficients(mesh, chosen)
    # The gradients of the linear functions that are 1 at one of the points and 0 at the others.
    hats = np.column_stack([1 - np.sum(reference, axis=1), reference])
    gradients = np.linalg.pinv(hats).T @ hat_gradients(cell_corners(mesh))
    divergence = np.einsum("cqi,cqij->cj" if diffusion.shape else "cqj,cq->cj", gradients, values)
    divergence[means.hidden] = 0
    return Coefficients(mesh, chosen, drift, divergence)


def _holds_a_barrier(mesh: Mesh, means: Means) -> Mask:
    """Flag the cells whose feature diffuses less than the domain does, and not more.

    The harmonic mean keeps a thin barrier, and the arithmetic one a thin channel. Either widens the
    feature to a cell where the flow takes it the other way, which costs little on a refined copy.
    """
    arithmetic, harmonic = (
        np.log(np.maximum(_trace(each), np.finfo(float).tiny))
        for each in (means.arithmetic, means.harmonic)
    )
    weights = np.where(_trace(means.arithmetic) > 0, cell_volumes(mesh), 0)
    typical = global_sum(mesh.comm, weights * arithmetic) / (global_sum(mesh.comm, weights) or 1.0)
    return (arithmetic + harmonic) / 2 < typical


def _trace(values: Floats) -> Floats:
    return values if values.ndim == 1 else np.trace(values, axis1=1, axis2=2)


def hat_gradients(corners: Floats) -> Floats:
    """Return ∇φᵢ for each corner of simplices, (cells, d + 1, d)."""
    others = np.linalg.inv(corners[:, 1:] - corners[:, :1]).mT
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)
