"""Boundary layers that the cells distort, and a copy that is cut along them. All is collective.

Beside a wall where u is given, u has a part ψ = exp(−λd), with the distance d from the wall and
(n·Dn) λ² − (b·n) λ − c = 0. The scheme misses ψ most at corners, and where flat cells lie within
it. Solving for what its equations leave of ψ gives that error. On a copy that is cut along the
levels of ψ, any cell can follow the layer. The test is fnpde's own.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from petsc4py import PETSc

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.core.run import Run
from fnpde.data.resolution import most_cells_of_copy
from fnpde.equations.obstacle import thresholds
from fnpde.equations.obstacle.features.bends import rare_bends
from fnpde.equations.obstacle.operator.walls import Walls
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.meshes.cells.geometry import (
    cell_corners,
    cell_count,
    domain_size,
    exterior_facets,
    longest_edges,
)
from fnpde.meshes.cells.halo import fetch_rows
from fnpde.meshes.functions.cellwise import in_cells, sum_at_nodes
from fnpde.meshes.functions.spaces import lagrange_space, node_points
from fnpde.meshes.refine.refinement import cut
from fnpde.meshes.refine.subdivision import directed_edges
from fnpde.numerics.fem.assembly import fix_rows, set_diagonal
from fnpde.numerics.solvers.linear import LinearSolver, prefers_direct
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_any, global_range, global_sum

# A layer is taken to have at least this share of its cell's size, which keeps cuts above round-off.
_THINNEST = 1e-4
# A level this near a vertex, in widths of the layer, passes through it.
_SNAP = 0.02
# λ is rounded to a power of this for the cuts.
_ROUNDING = 1.1
_RTOL = 1e-3
# The cuts add at least so many cells for each facet, by dimension.
_FEWEST_NEW_CELLS = {1: 7, 2: 14, 3: 56}
# This many widths stand for a vertex that lies behind a wall.
_FAR = 1e9
# Where ψ departs from a linear function by much less, u does not tell the layer's height.
_LEAST_BEND = 0.003


def layers_in(system: ObstacleSystem, u: Floats) -> "Layers | None":
    """Return the layers of a solution of what the system poses, unless the cells resolve them."""
    nodal, time = system.nodal, system.step.end
    # Until the time t, a change at a wall spreads about as far as a reaction 1/t would let it.
    rate = 0.0 if np.isinf(system.step.length) else 1 / time
    if not (nodal.has_drift or rate or global_any(system.comm, nodal.reaction(time) > 0)):
        return None
    coefficients = nodal.coefficients(time)
    given = np.intersect1d(nodal.given, exterior_facets(nodal.mesh))
    cells, normals = coefficients.normals_of(given)
    diffusion = np.maximum(coefficients.diffusion_along(normals, cells), 0)
    reaction = np.maximum(nodal.cell_reaction(time)[cells] + rate, 0)
    across: Floats = np.zeros(len(cells))
    along: Floats = np.zeros(len(cells))
    if coefficients.drift is not None:
        speeds = np.linalg.norm(coefficients.drift[cells], axis=1)
        crossing = np.clip(coefficients.at_facets(given)[1], -1, 1)
        across = np.where(np.abs(crossing) > thresholds.CROSSING_SHARE, speeds * crossing, 0)
        along = speeds * np.sqrt(1 - crossing**2)
    # Likewise, a flow along a wall has passed it for only so long.
    passing = along / (thresholds.RUN_ALONG_WALL * domain_size(nodal.mesh))
    sizes = longest_edges(cell_corners(nodal.mesh)[cells])
    decays = [_decays(diffusion, across, each, sizes) for each in (reaction + passing, reaction)]
    is_thin = decays[0] * sizes > thresholds.RESOLVED_LAYER
    if not global_any(system.comm, is_thin):
        return None
    values = np.column_stack(decays)[is_thin]
    walls = Walls.gathered(nodal.mesh, given[is_thin], normals[is_thin], values)
    return Layers(system, u, rate, walls.sides())


def _decays(diffusion: Floats, across: Floats, reaction: Floats, sizes: Floats) -> Floats:
    """Return λ, given n·Dn, b·n, c and the sizes of the cells."""
    root = np.sqrt(across**2 + 4 * diffusion * reaction)
    with np.errstate(all="ignore"):
        decays = np.where(across > 0, (root + across) / diffusion, 4 * reaction / (root - across))
    return np.minimum(np.nan_to_num(decays / 2), 1 / (_THINNEST * sizes))


class Layers:
    """The layers of u at some sides, whose facets have two values: λ, and λ without a flow along.

    Args:
        rate: What time adds to the reaction.
    """

    def __init__(
        self, system: ObstacleSystem, u: Floats, rate: float, sides: Sequence[Walls]
    ) -> None:
        self._system, self._rate, self._sides = system, rate, sides
        self._u = u / (global_range(system.comm, u) or np.inf)
        self._depths, self._nearest = zip(
            *(_depths(side, system.p1.points) for side in sides), strict=True
        )
        least = in_cells(system.space, np.min(self._depths, axis=0)).min(axis=1, keepdims=True)
        self._is_near = sum_at_nodes(system.space, least < thresholds.FADED_LAYER) > 0
        self._is_near &= ~np.logical_or(*system.touching(u, *system.bounds))
        starts, columns, _ = system.operator.matrix.getValuesCSR()
        rows = np.repeat(np.arange(len(u)), np.diff(starts))
        self._entries = np.flatnonzero(self._is_near[rows])
        self._rows, self._columns = rows[self._entries], columns[self._entries]
        self._edges = system.operator.edges[self._entries]
        self._psi = fetch_rows(system.comm, np.exp(-np.column_stack(self._depths)), self._columns)

    @property
    def at_outlets(self) -> Mask:
        """The vertices within a layer that no flow along the wall makes."""
        is_within = np.zeros(len(self._u), dtype=bool)
        for side, depths, nearest in zip(self._sides, self._depths, self._nearest, strict=True):
            decays, without_flow = side.values[nearest].T
            is_within |= (depths < thresholds.FADED_LAYER) & (without_flow > decays / 2)
        return is_within

    def errors(self) -> Floats:
        """Return about how far the layers put u off at each vertex, as a share of its range."""
        system, operator = self._system, self._system.operator
        reaction = np.maximum(system.nodal.reaction(system.step.end) + self._rate, 0)
        run = Run(system.comm)
        with run.cleanup:
            matrix = run.destroy_at_exit(operator.matrix.copy())
            if operator.upwind_mass is not None:
                matrix.axpy(self._rate / operator.unit, operator.upwind_mass)
            set_diagonal(matrix, system.p1.lumped_mass * reaction / operator.unit, add=True)
            left = np.vecdot(self._left_by(matrix), self._heights)
            fix_rows(matrix, ~self._is_near)
            count = round(global_sum(system.comm, self._is_near))
            direct = prefers_direct(count, system.p1.dim, reused=system.p1.dim == 2)
            options = None if direct else {"pc_type": "bjacobi", "ksp_converged_maxits": True}
            linear = LinearSolver(run, matrix, spd=False, direct=direct, options=options)
            errors = linear.solve(left, rtol=_RTOL)
        # The fit takes any curvature of u for a layer.
        bends = rare_bends(system, self._u, system.nodal.fixed)
        is_bent = sum_at_nodes(system.space, bends[:, None]) > 0
        return np.where(is_bent, np.maximum(np.abs(errors), self._errors_along_walls()), 0)

    def cut_mesh(self) -> Mesh | None:
        """Return a copy that follows the notable layers, or None if it is over the budget."""
        mesh = self._system.p1.mesh
        most, sides = most_cells_of_copy(mesh), self._notable_sides()
        facets = sum(len(side.corners) for side in sides)
        if cell_count(mesh) + _FEWEST_NEW_CELLS[mesh.topology.dim] * facets > most:
            return None
        for levels, side in itertools.product(thresholds.LAYER_LEVELS, sides):
            shares = _crossings(mesh, side, levels)
            if cell_count(mesh) + global_sum(mesh.comm, shares > 0) > most:
                return mesh if levels is thresholds.LAYER_LEVELS[-1] else None
            if global_any(mesh.comm, shares):
                mesh = cut(mesh, shares)
        return mesh

    def _errors_along_walls(self) -> Floats:
        """Return what the scheme misses of layers that grow along their walls, unlike ψ."""
        errors = np.zeros(len(self._u))
        for k, side in enumerate(self._sides):
            beside = self._beside(k)
            decays, without_flow = side.values[self._nearest[k][beside]].T
            heights = np.abs(self._heights[beside, k]) * (1 - without_flow / decays) ** 2
            coarseness = 1 - 1 / (1 + self._depths[k][beside] / thresholds.FADED_LAYER)
            errors[beside] += thresholds.GRAZING_ERROR * heights * coarseness
        return errors

    def _beside(self, k: int) -> Indices:
        """Return the vertices that are not held, and have a neighbour on this side."""
        return np.unique(self._rows[self._psi[:, k] == 1])

    def _notable_sides(self) -> list[Walls]:
        """Leave out the patches whose layers are, on average, much lower than the highest."""
        comm, means = self._system.comm, []
        for k, side in enumerate(self._sides):
            beside = self._beside(k)
            patches, count = side.patches[self._nearest[k][beside]], side.patches.max() + 1
            sums = np.bincount(patches, np.abs(self._heights[beside, k]), count).astype(float)
            counts = comm.allreduce(np.bincount(patches, minlength=count))
            means.append(comm.allreduce(sums) / np.maximum(counts, 1))
        least = thresholds.NOTABLE_LAYER * np.concatenate(means).max()
        return [
            side.only((mean > least)[side.patches])
            for side, mean in zip(self._sides, means, strict=True)
            if mean.max() > least
        ]

    def _left_by(self, matrix: PETSc.Mat) -> Floats:
        """Return what each row leaves of each side's layer.

        ψ is no solution where a wall ends, nor is the layer of one facet's plane where a wall is
        curved. So both are tried, and the lesser remainder counts.
        """
        entries, rows = matrix.getValuesCSR()[2][self._entries], self._rows
        left = np.zeros((len(self._u), len(self._sides)))
        for k, side in enumerate(self._sides):
            facets = self._nearest[k][rows]
            decays, without_flow = side.values[facets].T
            distances = np.minimum(self._depths[k][rows], _FAR) / decays
            distances -= np.vecdot(self._edges, side.normals[facets])
            planar = np.exp(-without_flow * np.maximum(distances, 0))
            both = [
                np.bincount(rows, entries * psi, len(left)) for psi in (self._psi[:, k], planar)
            ]
            left[:, k] = np.median([*both, np.zeros(len(left))], axis=0)
        return left

    @cached_property
    def _heights(self) -> Floats:
        """The factor of each side's ψ, in a fit of them and a linear function to u at each star."""
        u = fetch_rows(self._system.comm, self._u, self._columns)
        _, firsts, stars = np.unique(self._rows, return_index=True, return_inverse=True)
        sizes = np.maximum.reduceat(np.abs(self._edges).max(axis=1), firsts)
        basis = np.column_stack([self._psi, np.ones(len(u)), self._edges / sizes[stars, None]])
        products = np.stack([np.add.reduceat(basis * each[:, None], firsts) for each in basis.T], 1)
        layers = np.arange(len(self._sides))
        products[:, layers, layers] += _LEAST_BEND**2
        fit = np.linalg.solve(products, np.add.reduceat(basis * u[:, None], firsts)[..., None])
        heights = np.zeros((len(self._u), len(layers)))
        heights[self._is_near] = np.clip(fit[:, layers, 0], -1, 1)
        return heights


def _depths(side: Walls, points: Floats) -> tuple[Floats, Indices]:
    """Return λd, and the facet that gives it."""
    distances, nearest = side.nearest(points)
    return distances * side.values[nearest, 0], nearest


def _crossings(mesh: Mesh, side: Walls, levels: Sequence[float]) -> Floats:
    """Return how far along each cell's ``directed_edges`` one of these depths is, or 0."""
    space = lagrange_space(mesh)
    # With λ rounded, a small change of the data leaves the copy as it is.
    decays = _ROUNDING ** np.rint(np.log(side.values[:, :1]) / np.log(_ROUNDING))
    depths = in_cells(space, _depths(replace(side, values=decays), node_points(space))[0])
    ends = np.take_along_axis(depths[:, None], directed_edges(cell_corners(mesh)), axis=2)
    shares = np.zeros(ends.shape[:2])
    for level in levels:
        is_crossed = (ends.min(axis=2) < level - _SNAP) & (ends.max(axis=2) > level + _SNAP)
        is_crossed &= np.isfinite(ends).all(axis=2)
        start, end = ends[is_crossed].T
        shares[is_crossed] = (level - start) / (end - start)
    return shares
