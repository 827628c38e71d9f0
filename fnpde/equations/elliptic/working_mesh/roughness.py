"""The cells that do not resolve a problem's data. Everything here is collective."""

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.data.resolution import resolution
from fnpde.equations.elliptic import thresholds
from fnpde.equations.elliptic.problems.base import EllipticProblem
from fnpde.equations.elliptic.problems.conditions import FINE_DEGREE
from fnpde.equations.elliptic.problems.reading import missed_shares, missed_shares_on_copy
from fnpde.meshes.cells.geometry import cell_volumes, centroids, owned_cell_count
from fnpde.meshes.functions.cellwise import in_cells, with_neighbours
from fnpde.meshes.functions.spaces import interpolated, lagrange_space, owned_values
from fnpde.support.arrays import Mask
from fnpde.support.errors import warn
from fnpde.support.parallel import (
    first_place,
    global_any,
    global_max,
    global_range,
    global_sum,
    largest_place,
)


def unresolved_cells(problem: EllipticProblem, mesh: Mesh, coarse: Mesh) -> Mask:
    """Flag the cells to refine, if a copy of the coarse mesh misses too much of the data."""
    marked = resolution(mesh, problem.coefficients, original=coarse).unresolved
    # Around a load u falls off like r^(1 − anisotropy), in a layer that must be resolved.
    allowed = thresholds.DATA_MISFIT / np.clip(problem.anisotropy / 8, 1, 4)
    volumes = cell_volumes(mesh)
    sections = (volumes / global_sum(mesh.comm, volumes)) ** (1 - 1 / mesh.topology.dim)
    for load in problem.loads:
        missed = missed_shares_on_copy(load, mesh, coarse)
        if global_sum(mesh.comm, missed) > allowed:
            marked |= missed > thresholds.MARKED_SHARE * global_max(mesh.comm, missed)
        # Without divergence form a small mass is not harmless. What is missed at a point moves u as
        # much as a line, or in 3D a sheet, on which each cell missed the same.
        marked |= missed > thresholds.POINT_MISFIT * sections
    return marked


def warn_of_unresolved_data(problem: EllipticProblem, mesh: Mesh) -> None:
    """Warn if much of a load or a coefficient varies within cells, or a bound peaks there."""
    for name, spikes in zip(("lower", "upper"), problem.spikes(mesh), strict=True):
        if place := first_place(mesh.comm, spikes, centroids(mesh)):
            warn(
                f"{name} has a feature near {place} that is too narrow for this mesh, and u may "
                "pass it. Refine the mesh there."
            )
    judged = resolution(mesh, problem.coefficients)
    if judged.doubt > thresholds.LARGE_DATA_MISFIT:
        judged.warn()
    for load in problem.loads:
        missed = missed_shares(load, mesh)
        if global_sum(mesh.comm, missed) > thresholds.LARGE_DATA_MISFIT:
            place = largest_place(mesh.comm, missed, centroids(mesh))
            warn(
                f"{load.name} jumps or peaks within the cells near {place}, and the result may be "
                "far off. Refine the mesh there."
            )
            return


def rough_boundary(problem: EllipticProblem, mesh: Mesh) -> Mask:
    """Flag the cells that do not resolve g, flux or robin, and their neighbours."""
    cells = _missing_g(problem, mesh)
    if problem.parts(mesh).has_walls:
        walls = problem.walls(mesh)
        cells[walls.cells[walls.miss(problem.flux) | walls.miss(problem.robin)]] = True
    return with_neighbours(mesh, cells) if global_any(mesh.comm, cells) else cells


def _missing_g(problem: EllipticProblem, mesh: Mesh) -> Mask:
    """Flag the cells on which g is far from its cubic interpolant."""
    if problem.g.constant is not None:
        return np.zeros(owned_cell_count(mesh), dtype=bool)
    space = lagrange_space(mesh, FINE_DEGREE)
    where = problem.fixed_nodes(space)
    g = problem.g.interpolate(space, where)
    cubic = interpolated(interpolated(g, lagrange_space(mesh, 3)), space)
    gaps = where * np.abs(owned_values(g) - owned_values(cubic))
    values = owned_values(g)[where]
    allowed = thresholds.BOUNDARY_MISFIT * global_range(mesh.comm, values)
    allowed += 1e-12 * global_max(mesh.comm, np.abs(values)) + problem.g_noise
    return in_cells(space, gaps > allowed).any(axis=1)
