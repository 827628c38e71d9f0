"""The semi-discrete method: each cell's mass, at its centre xᵢ, goes to one Laguerre cell.

The map at xᵢ is the centre of mass of that cell. Rank 0 does the work, and shares the result.
"""

from typing import NamedTuple

import numpy as np
from dolfinx import fem

from fnpde.core.method import Method, Report
from fnpde.core.run import Run
from fnpde.equations.transport.density import Density
from fnpde.equations.transport.measures import describe
from fnpde.equations.transport.problem import OptimalTransport, require_few_cells
from fnpde.equations.transport.reference_cell import REFERENCE_CELLS, hats
from fnpde.meshes.cells.halo import gather_rows
from fnpde.meshes.functions.cellwise import mean_at_nodes
from fnpde.meshes.functions.spaces import function_from, lagrange_space
from fnpde.numerics.laguerre.newton import follow_root
from fnpde.support.arrays import Floats, Indices
from fnpde.support.parallel import on_root

_TOLERANCE = 1e-7
# The Laguerre cell of a site with less than this share of the mean mass would drown in round-off.
_LIGHTEST = 1e-6
# The density on a piece of the target keeps at least this share of its mean.
_LOWEST_CORNER = 0.05


class SemiDiscrete(Method[OptimalTransport]):
    """Damped Newton steps on Laguerre cells, for any domains and densities. It is first order."""

    name = "semi-discrete"
    dimensions = (2, 3)
    takes_curved_cells = True

    def start(self, problem: OptimalTransport, run: Run) -> "SemiDiscreteSolver":
        """Gather both densities on rank 0."""
        return SemiDiscreteSolver(problem, run)


class _Jets(NamedTuple):
    """u, the map and its derivative at some sites, and how far the neighbours' images reach."""

    heights: Floats
    images: Floats
    derivatives: Floats
    reaches: Floats

    def split(self, places: Indices) -> list["_Jets"]:
        """Cut the sites into runs."""
        runs = zip(*(np.split(each, places) for each in self), strict=True)
        return [_Jets(*each) for each in runs]


class SemiDiscreteSolver:
    """Works in coordinates in which both domains lie within [−1, 1]ᵈ."""

    def __init__(self, problem: OptimalTransport, run: Run) -> None:
        # Numba takes a while to load, and the finite elements do without it.
        from fnpde.equations.transport.semi_discrete.multilevel import Multilevel
        from fnpde.equations.transport.semi_discrete.partition import PiecewiseLinearDensity

        require_few_cells(problem.mesh)
        self._run = run
        supply, demand = problem.supply, problem.demand
        self._x_origin = supply.mean
        self._x_scale = 1.01 * np.abs(supply.boundary - supply.mean).max()
        self._y_scale = 1.01 * np.abs(demand.boundary - demand.mean).max()
        self._gather_sites(problem)
        corners, shares = _linear_pieces(demand)
        corners = gather_rows(run.comm, (corners - demand.mean) / self._y_scale)
        shares = gather_rows(run.comm, shares)

        def set_up() -> Multilevel:
            # This order does not depend on the number of ranks.
            order = np.lexsort(np.round(self._all_sites, 9).T)
            self._kept = order[self._has_mass[order]]
            return Multilevel(PiecewiseLinearDensity(corners, shares), *self._kept_sites(), run)

        self._levels = on_root(run.comm, set_up)

    def update(self, problem: OptimalTransport) -> bool:
        """Go on from the last heights, if only f has changed and the same cells have mass."""
        if not self._run.resumes or problem.demand is not self._problem.demand:
            return False
        had_mass = self._has_mass
        self._gather_sites(problem)

        def resume() -> bool:
            assert self._levels is not None
            is_alike = np.array_equal(had_mass, self._has_mass)
            return is_alike and self._levels.resume(*self._kept_sites())

        return self._run.comm.bcast(on_root(self._run.comm, resume))

    def converge(self) -> str:
        """Follow rank 0's steps on all ranks."""
        tol = self._run.tol or _TOLERANCE
        follow_root(self._run, self._levels.steps(tol) if self._levels else None)
        return "each Laguerre cell holds its mass"

    def report(self) -> Report:
        """Describe the map, which is linear on each cell, and the piecewise linear potential."""
        comm, mesh = self._run.comm, self._problem.mesh
        supply, demand = self._problem.supply, self._problem.demand
        splits = np.cumsum(comm.allgather(len(self._centres)))[:-1]
        jets = comm.scatter(on_root(comm, lambda: self._jets().split(splits)))
        offsets = supply.corners - self._x_origin
        spokes = offsets / self._x_scale - self._centres[:, None]
        heights, images = jets.heights[:, None], jets.images[:, None]
        rises = spokes @ jets.derivatives
        # On a thin cell the fit may extrapolate wildly.
        excess = np.linalg.norm(rises, axis=2).max(axis=1) / jets.reaches
        at_corners = images + rises / np.maximum(excess, 1)[:, None, None]
        u = heights + (spokes * (images + at_corners) / 2).sum(axis=2)
        u = self._x_scale * self._y_scale * u + offsets @ demand.mean

        space = lagrange_space(mesh)
        # Cells without mass have only an extension of u.
        u = mean_at_nodes(space, u, supply.masses.sum(axis=1, keepdims=True) + 1e-100)
        mapped = (demand.mean + self._y_scale * at_corners).reshape(-1, supply.dim)
        image = function_from(fem.functionspace(mesh, ("DG", 1, (supply.dim,))), mapped, "map")
        return describe(
            supply, demand, function_from(space, u, "u"), image, self._problem.unresolved
        )

    def _gather_sites(self, problem: OptimalTransport) -> None:
        """Put each cell's mass at its centre of mass, and send both to rank 0."""
        self._problem = problem
        supply = problem.supply
        self._centres = (supply.centres - self._x_origin) / self._x_scale
        self._all_sites = gather_rows(supply.comm, self._centres)
        self._all_masses = gather_rows(supply.comm, supply.masses.sum(axis=1))
        self._has_mass = self._all_masses * len(self._all_masses) > _LIGHTEST

    def _kept_sites(self) -> tuple[Floats, Floats]:
        masses = self._all_masses[self._kept]
        return self._all_sites[self._kept], masses / masses.sum()

    def _jets(self) -> _Jets:
        """Return the jets at every cell's centre. On rank 0."""
        levels, (count, dim) = self._levels, self._all_sites.shape
        assert levels is not None
        flat = np.zeros((count, dim, dim))
        jets = _Jets(np.zeros(count), np.zeros((count, dim)), flat, np.ones(count))
        rest = np.ones(count, dtype=bool)
        if len(levels.sites) == len(self._kept):
            cells = levels.cells
            images = cells.centres(levels.background)
            jets.heights[self._kept] = cells.heights
            jets.images[self._kept] = images
            jets.derivatives[self._kept] = _derivatives(levels.sites, images, cells.neighbours)
            jets.reaches[self._kept] = _reaches(images, cells.neighbours)
            rest[self._kept] = False
        if rest.any():
            extension = levels.extended(self._all_sites[rest], smooth=False)
            jets.heights[rest], jets.images[rest] = extension[:, 0], extension[:, 1:]
        return jets


def _linear_pieces(density: Density) -> tuple[Floats, Floats]:
    """Project the density on a positive linear function in each piece that has mass.

    Returns:
        The pieces' corners, and the function's values there times the pieces' volumes.
    """
    has_mass = density.masses.any(axis=1)
    masses = density.masses[has_mass]
    totals = masses.sum(axis=1, keepdims=True)
    dim = density.dim
    tilts = (dim + 2) * ((dim + 1) * (masses / totals) @ hats(REFERENCE_CELLS[dim].points) - 1)
    tilts /= np.maximum(-tilts.min(axis=1, keepdims=True) / (1 - _LOWEST_CORNER), 1)
    return density.corners[has_mass], totals * (1 + tilts)


def _reaches(images: Floats, pairs: Indices) -> Floats:
    """Return the distance from each site's image to the farthest of its neighbours' images."""
    reaches = np.full(len(images), np.finfo(float).eps)
    gaps = np.linalg.norm(images[pairs[:, 0]] - images[pairs[:, 1]], axis=1)
    np.maximum.at(reaches, pairs.ravel(), np.repeat(gaps, 2))
    return reaches


def _derivatives(sites: Floats, images: Floats, pairs: Indices) -> Floats:
    """Fit A with Δimage ≈ Δsite A over each site's neighbours, (n, d, d).

    A neighbour whose image is far away counts for little, so that a jump of the map stays sharp.
    Far is measured by the geometric mean, since across a heavy line most images are far away.
    """
    owners, others = np.concatenate([pairs, pairs[:, ::-1]]).T
    steps, moves = sites[others] - sites[owners], images[others] - images[owners]
    (count, dim), squares = sites.shape, np.einsum("kd,kd->k", moves, moves) + 1e-100

    def star_means(values: Floats) -> Floats:
        return np.bincount(owners, values)[owners] / np.bincount(owners)[owners]

    usual = np.exp(star_means(np.log(squares)))
    scales = star_means(np.einsum("kd,kd->k", steps, steps))
    weighted = steps.T / ((1 + (squares / (4 * usual)) ** 2) * scales)

    def summed(vectors: Floats) -> Floats:
        entries = [np.bincount(owners, a * b, count) for a in weighted for b in vectors.T]
        return np.column_stack(entries).reshape(count, dim, dim)

    return np.linalg.solve(summed(steps) + 1e-3 * np.eye(dim), summed(moves))
