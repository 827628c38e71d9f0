"""A finer copy of a problem's mesh, with better cells, on which its medium is resolved."""

import copy
from collections.abc import Callable
from typing import Self

import basix
import numpy as np
from dolfinx.mesh import Mesh

from fnpde.data.data import Data
from fnpde.data.jumps import fitted
from fnpde.data.resolution import Resolution, refinements
from fnpde.data.scanning import NOTABLE
from fnpde.equations.eikonal.distances.bisection import FREE, KEPT, WALL, Simplices
from fnpde.equations.eikonal.distances.whole import WholeMesh
from fnpde.equations.eikonal.front import FastMarch
from fnpde.equations.eikonal.marching import default_tol
from fnpde.equations.eikonal.path_problem import PathProblem
from fnpde.equations.eikonal.thresholds import FINEST_EDGE, MOST_ADDED_CELLS, REFINED_EDGE
from fnpde.equations.eikonal.verdict import relative_gaps
from fnpde.formats.mesh.contents import in_space
from fnpde.meshes.building.construction import distribute
from fnpde.meshes.building.metadata import labels_of
from fnpde.meshes.building.numbering import original_cells, point_numbers
from fnpde.meshes.building.transfer import cell_facets
from fnpde.meshes.cells.facets import twins_of
from fnpde.meshes.cells.halo import fetch_rows, gather_rows
from fnpde.support.arrays import Floats, Mask
from fnpde.support.parallel import global_any, global_max, on_root

# The tag of the copy's facets that carry g.
WALLS = "where paths start"
# The medium is read this share of a cell inside its sides, and may differ by the second share.
_INSIDE = 1e-6
_JUMP = 1e-3
# The tolerance of the marches that are only compared with each other.
_ROUGH_TOL = 1e-6


class RefinedCopy:
    """The problem on a copy that holds all the vertices of its mesh. Everything is collective.

    Args:
        pose: Poses the problem on a mesh whose tag ``WALLS`` has the walls.
        coarsening: The factor by which the copy's edges may be longer than usual.

    Attributes:
        problem: The problem on the copy, with the arithmetic means of what its cells still hide.
        resolution: How well the copy holds the medium.
        gap: By what share the results for the arithmetic and the harmonic means still differ.
        is_complete: Whether the budget sufficed to shorten the edges.
    """

    def __init__(
        self,
        problem: PathProblem,
        whole: WholeMesh,
        pose: Callable[[Mesh], PathProblem],
        coarsening: float = 1,
    ) -> None:
        self._whole = whole
        mesh, scheme = problem.mesh, problem.scheme
        self._jumps = _jumps(problem, whole)
        marks = np.where(whole.is_wall, WALL, np.where(self._jumps, KEPT, FREE))
        simplices = Simplices(whole.points, whole.cells, marks)
        size = REFINED_EDGE[mesh.topology.dim] * scheme.diagonal
        if mesh.topology.dim == 3 and scheme.has_harmful_cells:
            size = min(size, scheme.longest_thin_edge / 2)
        most = len(whole.cells) + MOST_ADDED_CELLS[mesh.topology.dim]
        is_complete = on_root(mesh.comm, lambda: simplices.refine(coarsening * size, most))
        self.is_complete: bool = mesh.comm.bcast(is_complete)
        if mesh.topology.dim == 2 and len(problem.starts.points):
            sources = in_space(problem.starts.points)
            on_root(mesh.comm, lambda: simplices.grade(sources, FINEST_EDGE * size, most))
        unheld = [each for each in problem.medium.data if not each.is_held_by(mesh)]
        finer = mesh_of(simplices, mesh)
        judged = fitted(finer, unheld)
        # The thin cells of the cuts may keep the march from settling.
        if judged and self._holds(judged, pose, unheld) and _settles(self.problem):
            return
        for judged in refinements(finer, unheld):
            if self._holds(judged, pose, unheld):
                break

    def carrying(
        self, problem: PathProblem, whole: WholeMesh, pose: Callable[[Mesh], PathProblem]
    ) -> Self | None:
        """Return the same copy with other data, unless it lacks their walls or cuts their jumps."""
        lacking = (whole.is_wall != self._whole.is_wall) | (_jumps(problem, whole) & ~self._jumps)
        if global_any(problem.mesh.comm, lacking):
            return None
        other = copy.copy(self)
        other.problem = pose(self.problem.mesh)
        unheld = [each for each in problem.medium.data if not each.is_held_by(problem.mesh)]
        other.problem.medium.take_means(unheld, harmonic=False)
        return other

    def extended(self, values: Floats) -> Floats:
        """Return the transpose of ``restricted``: 0 at the vertices that the copy has added."""
        finer = self.problem
        numbers = point_numbers(finer.space)[: len(finer.fixed)]
        whole = np.append(finer.mesh.comm.bcast(self._whole.at_vertices(values)), 0)
        return whole[np.minimum(numbers, len(whole) - 1)]

    def restricted(self, values: np.ndarray) -> np.ndarray:
        """Return the rows of the mesh's owned vertices, given those of the copy's."""
        return restricted(self._whole, self.problem, values)

    def _holds(
        self, judged: Resolution, pose: Callable[[Mesh], PathProblem], unheld: list[Data]
    ) -> bool:
        """Take this mesh, and tell whether the choice of mean in its cells hardly changes u."""
        self.resolution, self.gap = judged, 0.0
        self.problem = pose(judged.mesh)
        self.problem.medium.take_means(unheld, harmonic=False)
        if judged.doubt > NOTABLE:
            comm, other = judged.mesh.comm, pose(judged.mesh)
            other.medium.take_means(unheld, harmonic=True)
            gaps = relative_gaps(comm, self._marched(self.problem), self._marched(other))
            self.gap = global_max(comm, gaps)
        return self.gap <= NOTABLE

    def _marched(self, problem: PathProblem) -> Floats:
        march = FastMarch(problem, problem.scheme.grid)
        march.run(_ROUGH_TOL)
        return restricted(self._whole, problem, march.states["u"] + march.offset)


def _settles(problem: PathProblem) -> bool:
    return FastMarch(problem, problem.scheme.grid).run(default_tol(problem))


def mesh_of(simplices: Simplices, like: Mesh) -> Mesh:
    """Distribute rank 0's simplices, with their walls under the tag ``WALLS``. Collective."""
    points = np.ascontiguousarray(simplices.points[:, : like.geometry.dim])
    mesh = distribute(like.comm, points, simplices.cells)
    if like.comm.bcast((simplices.marks == WALL).any()):
        marks = fetch_rows(like.comm, simplices.marks, original_cells(mesh))
        mesh.topology.create_entities(mesh.topology.dim - 1)
        labels_of(mesh).boundaries[WALLS] = np.unique(cell_facets(mesh)[marks == WALL])
    return mesh


def restricted(whole: WholeMesh, finer: PathProblem, values: np.ndarray) -> np.ndarray:
    """Return the owned rows of a whole mesh's vertices, given those of a ``mesh_of`` its parts."""
    comm = finer.mesh.comm
    numbers = point_numbers(finer.space)[: len(values)]
    is_original = (numbers >= 0) & (numbers < comm.bcast(len(whole.points)))
    order = np.argsort(gather_rows(comm, numbers[is_original]))
    return whole.scattered(gather_rows(comm, values[is_original])[order])


def _jumps(problem: PathProblem, whole: WholeMesh) -> Mask:
    """Flag the sides of triangles across which the medium jumps, so that no flip moves them."""
    mesh = problem.mesh
    jumps = np.zeros(whole.cells.size, dtype=bool)
    varying = [each for each in problem.medium.data if each.constant is None]
    if mesh.topology.dim == 3 or not varying:
        return jumps.reshape(whole.cells.shape)
    corners = basix.geometry(mesh.basix_cell())
    middles = (corners.sum(axis=0) - corners) / 2
    twins = twins_of(whole.cells)
    opposite = problem.nodes[problem.space.dofmap.list]
    # A whole mesh lists the corners of a cell in the order of their coordinates.
    order = whole.on_cells(np.lexsort(np.moveaxis(opposite[: len(problem.medium.slowness)], 2, 0)))
    for datum in varying:
        values = datum.in_cells(mesh, middles + _INSIDE * (corners - middles), finite=False)
        values = whole.on_cells(values.reshape(len(values), 3, int(np.prod(datum.shape))))
        values = np.take_along_axis(values, order[..., None], axis=1).reshape(-1, values.shape[2])
        sizes = np.maximum(np.abs(values), np.abs(values[twins])).max(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            jumps |= (np.abs(values - values[twins]) > _JUMP * sizes).any(axis=1)
    return (jumps & (twins >= 0)).reshape(whole.cells.shape)
