"""The derivative of J by the diffusion, with either scheme for a drift. All is collective.

With a drift the matrix is not linear in D. Both schemes hold L(P) = coth P − 1/P of a Péclet number
P that is inverse to D, and so both derivatives hold P² L′(P) = 1 − (P/sinh P)².
"""

from collections.abc import Iterator

import basix
import numpy as np

from fnpde.data.derivative.integrals import through_coefficient_means
from fnpde.data.derivative.sensitivities import Sensitivity, in_all_cells
from fnpde.data.resolution import coefficient_means
from fnpde.equations.obstacle.operator.coefficients import hat_gradients
from fnpde.equations.obstacle.operator.fitting import fitted_entries
from fnpde.equations.obstacle.operator.outflow import Outflow
from fnpde.equations.obstacle.operator.streamlines import Streamlines
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.meshes.cells.geometry import cell_corners
from fnpde.meshes.cells.halo import fetch_rows
from fnpde.meshes.functions.cellwise import in_cells
from fnpde.numerics.fem.p1 import P1
from fnpde.numerics.solvers.linear import apply
from fnpde.support.arrays import Floats

# An edge whose flow is this share of its row's has none, as on the diagonals of a grid.
_ROUND_OFF = 1e-12


def by_diffusion(system: ObstacleSystem, u: Floats, adjoint: Floats) -> Iterator[Sensitivity]:
    """Yield −λ·∂R/∂D, for the λ of equations that are not divided by their unit."""
    p1, data, streamlines = system.p1, system.nodal.terms.diffusion, system.operator.streamlines
    mesh, volumes = p1.mesh, p1.cell_volumes
    is_plain = np.full(len(u), not system.nodal.has_drift)
    is_galerkin = is_plain if streamlines is None else streamlines.rows
    gradients = hat_gradients(cell_corners(mesh))
    slope = np.einsum("ci,cid->cd", in_cells(p1.space, u), gradients)
    # The derivative by each entry of D, also if D is a scalar.
    by_means = -_by_stiffness(p1, gradients, np.where(is_galerkin, adjoint, 0), u)
    is_fitted = ~is_galerkin
    if streamlines is not None and streamlines.outflow is not None:
        by_means += _by_outflow(system, streamlines.outflow, gradients, u, adjoint)
        is_fitted &= ~streamlines.outflow.rows
    if system.nodal.has_drift:
        by_edges = _by_fitted_edges(system, u, np.where(is_fitted, adjoint, 0))
        by_means += volumes[:, None, None] * (gradients.mT @ by_edges @ gradients)
    if not data.shape:
        by_means = np.trace(by_means, axis1=1, axis2=2)
    means = coefficient_means(data, mesh)
    if streamlines is not None:
        by_upwinding, by_divergence = _by_upwinding(system, streamlines, u, slope, adjoint)
        by_means += by_upwinding
        by_divergence[means.hidden] = 0
        reference = np.asarray(basix.make_quadrature(mesh.basix_cell(), 2)[0])
        hats = np.column_stack([1 - np.sum(reference, axis=1), reference])
        pattern = "cqi,cj->cqij" if data.shape else "cqj,cj->cq"
        by_values = np.einsum(pattern, np.linalg.pinv(hats).T @ gradients, by_divergence)
        yield in_all_cells(data, _symmetric(by_values, data.shape), mesh, reference)
    differs = system.nodal.coefficients().diffusion != means.arithmetic
    is_harmonic = differs.any(axis=tuple(range(1, differs.ndim)))
    yield from through_coefficient_means(data, _symmetric(by_means, data.shape), mesh, is_harmonic)


def _symmetric(weights: Floats, shape: tuple[int, ...]) -> Floats:
    """A matrix must stay symmetric, so a step along the derivative has to keep it so."""
    return (weights + weights.mT) / 2 if shape else weights


def _by_stiffness(p1: P1, gradients: Floats, v: Floats, u: Floats) -> Floats:
    """Return the derivative of ∫∇v·D∇u by the entries of D in each cell."""
    test_slope, slope = (
        np.einsum("ci,cid->cd", in_cells(p1.space, each), gradients) for each in (v, u)
    )
    return np.einsum("c,ci,cj->cij", p1.cell_volumes, test_slope, slope)


def _by_outflow(
    system: ObstacleSystem, outflow: Outflow, gradients: Floats, u: Floats, adjoint: Floats
) -> Floats:
    """Differentiate −λ·Ru over the outflow's rows R, in which κ or s moves so as to keep Rψ = 0."""
    p1, layer, s = system.p1, outflow.layer, outflow.s
    adjoint = np.where(outflow.rows, adjoint, 0)
    diffusion, upwind, galerkin = outflow.terms(u)
    of_diffusion, of_upwind, of_galerkin = outflow.terms(layer.psi)
    is_least = s == outflow.least_s
    with np.errstate(all="ignore"):
        ratios = np.select(
            [outflow.is_fitted_by_kappa, (s < 1) & ~is_least],
            [(galerkin - upwind) / (of_galerkin - of_upwind), diffusion / of_diffusion],
        )
        by_psi = system.operator.unit * apply(
            system.operator.matrix, ratios * adjoint, transpose=True
        )
        by_normal = np.nan_to_num(layer.psi * layer.depths / layer.normal_diffusion, posinf=0)
        by_trace = np.where(is_least, np.nan_to_num(2 * s * (1 - s) / layer.coefficients.trace), 0)
    by_trace *= -adjoint * diffusion
    at_vertices = np.einsum("n,ni,nj->nij", by_psi * by_normal, layer.normals, layer.normals)
    # A scalar D is its own trace, and its derivative the trace of this one.
    copies = 1 if layer.coefficients.diffusion.ndim > 1 else p1.dim
    at_vertices += by_trace[:, None, None] * np.eye(p1.dim) / copies
    at_vertices /= (p1.dim + 1) * p1.lumped_mass[:, None, None]
    by_means = p1.cell_volumes[:, None, None] * in_cells(p1.space, at_vertices).sum(axis=1)
    by_means += _by_stiffness(p1, gradients, s * ratios * adjoint, layer.psi)
    return by_means - _by_stiffness(p1, gradients, s * adjoint, u)


def _damping(peclet: Floats) -> Floats:
    """Return P² L′(P), which rises from 0 to 1."""
    peclet = np.clip(peclet, 1e-100, 100)
    return np.where(peclet > 1e-3, 1 - (peclet / np.sinh(peclet)) ** 2, peclet**2 / 3)


def _by_fitted_edges(system: ObstacleSystem, u: Floats, adjoint: Floats) -> Floats:
    """Return λᵢ (uⱼ − uᵢ) ∂Kᵢⱼ/∂wᵢⱼ for each pair of corners of each cell."""
    p1, (weights, flows) = system.p1, system.operator.edge_terms
    starts, columns, _ = system.operator.matrix.getValuesCSR()
    sizes = np.diff(starts)
    rows = np.repeat(np.arange(len(u)), sizes)
    numbers = np.arange(*p1.space.dofmap.index_map.local_range)
    halves = np.abs(flows) / 2
    has_flow = halves > _ROUND_OFF * np.bincount(rows, halves)[rows]
    with np.errstate(all="ignore"):
        peclet = np.where(has_flow, np.minimum(halves / np.abs(weights), 100), 0)
    tanh = np.tanh(peclet)
    obtuse_gain = 4 * peclet * tanh * (1 - tanh**2) - 2 * tanh**2
    slopes = -1 - np.where(weights < 0, _damping(peclet) + obtuse_gain, -_damping(peclet))
    is_cut = fitted_entries(weights, flows, rows, columns == numbers[rows]) == 0
    slopes[is_cut & (weights < -_ROUND_OFF * np.bincount(rows, np.abs(weights))[rows])] = 0
    terms = adjoint[rows] * (fetch_rows(p1.comm, u, columns) - u[rows]) * slopes

    # A cell's corner may be another rank's, so whole rows travel to the cells.
    width = p1.comm.allreduce(int(sizes.max(initial=0)), max)
    padded = np.zeros((len(u), 2, width))
    padded[rows, :, np.arange(len(rows)) - starts[rows]] = np.column_stack([columns, terms])
    cell_columns, cell_terms = np.moveaxis(in_cells(p1.space, padded), 2, 0)
    ends = in_cells(p1.space, numbers).T
    return np.stack(
        [np.sum(cell_terms, 2, where=cell_columns == j[:, None, None]) for j in ends], 2
    )


def _by_upwinding(
    system: ObstacleSystem, streamlines: Streamlines, u: Floats, slope: Floats, adjoint: Floats
) -> tuple[Floats, Floats]:
    """Differentiate −τ (cu + (b − div D)·∇u − f) ∫b·∇λ by the mean of D, and by div D."""
    nodal, p1, coefficients = system.nodal, system.p1, system.nodal.coefficients()
    drift, divergence, tau = coefficients.drift, coefficients.divergence, streamlines.tau
    assert drift is not None and divergence is not None
    tested = in_cells(p1.space, np.where(streamlines.rows, adjoint, 0))
    tested = p1.cell_volumes * np.sum(coefficients.hat_rates * tested, axis=1)
    speed, size = (np.linalg.norm(each, axis=1) for each in (drift, divergence))
    speed[speed == 0] = np.inf
    # Where div D is cut, τ times its share is tr D / (2 |b| |div D|).
    is_cut = tau * size > np.maximum(coefficients.trace, 0) / (2 * speed)
    is_cut &= tau > 0
    size[~is_cut] = np.inf
    spread = np.sum(divergence * slope, axis=1)
    defect = nodal.cell_reaction() * in_cells(p1.space, u).mean(axis=1) - nodal.cell_load()
    defect += np.sum(drift * slope, axis=1) - np.where(is_cut, 0, spread)

    by_along = tested * defect * _damping(coefficients.peclet) / speed**2
    by_trace = tested * spread / (2 * speed * size)
    factor = np.where(is_cut, coefficients.trace / (2 * speed * size), tau) * tested
    by_divergence = factor[:, None] * (slope - (spread / size**2)[:, None] * divergence)
    if coefficients.diffusion.ndim == 1:
        return by_along + by_trace, by_divergence
    along = drift / speed[:, None]
    by_means = np.einsum("c,ci,cj->cij", by_along, along, along)
    return by_means + by_trace[:, None, None] * np.eye(p1.dim), by_divergence
