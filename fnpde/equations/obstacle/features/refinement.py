"""The mesh that holds an obstacle problem's bounds and diffusion. Everything here is collective."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from fnpde.data.conversion import as_data
from fnpde.data.data import Data
from fnpde.data.jumps import fitted
from fnpde.data.resolution import Resolution, resolution, resolved
from fnpde.data.scanning import NOTABLE
from fnpde.equations.obstacle.features.coarse_spots import without_coarse_spots
from fnpde.equations.obstacle.features.spikes import meeting_spikes
from fnpde.equations.obstacle.features.thin_cells import without_thin_cells
from fnpde.equations.obstacle.nodal_data import NodalData
from fnpde.meshes.cells.geometry import cell_volumes
from fnpde.meshes.cells.halo import Halo
from fnpde.meshes.functions.cellwise import sum_at_nodes
from fnpde.meshes.functions.spaces import dof_count, function_from, lagrange_space, owned_node_count
from fnpde.numerics.solvers.linear import prefers_direct
from fnpde.support.arrays import Mask


class Refinement:
    """The problem's mesh if that will do, and otherwise a copy that is refined where needed.

    Args:
        times: Those at which data that depend on time are looked at.
        kept: The mesh to take as it is, and only to judge.

    Attributes:
        resolution: The mesh, and how well it holds the diffusion.
        warning: Where it misses a bound, if it does.
    """

    def __init__(self, nodal: NodalData, times: Sequence[float], kept: Mesh | None = None) -> None:
        def states(data: Data) -> list[Data]:
            return [data.at_time(time) for time in times] if data.uses_time else [data]

        self._space = nodal.space
        bounds = [("lower", each) for each in states(nodal.terms.lower)]
        bounds += [("upper", each) for each in states(nodal.terms.upper)]
        bounds = [(side, each) for side, each in bounds if each.constant is None]
        diffusions = [each for each in states(nodal.terms.diffusion) if each.constant is None]
        if kept is None:
            mesh, self.warning = meeting_spikes(nodal.space, bounds)
            terms = nodal.terms
            # A jump that moves would have to be followed over all its way.
            steady = [each for each in (terms.lower, terms.upper) if not each.uses_time]
            mesh = without_coarse_spots(mesh, steady, terms.f.at_time(times[-1]))
            mesh = without_thin_cells(mesh, is_all_given=not nodal.has_flux_part)
            self.resolution = _holding(mesh, diffusions)
        else:
            space = nodal.space if kept is nodal.mesh else lagrange_space(kept)
            _, self.warning = meeting_spikes(space, bounds, most_passes=0)
            self.resolution = resolution(kept, diffusions, original=nodal.mesh)
        self.mesh = self.resolution.mesh

    def on_its_mesh(self, nodal: NodalData) -> "Refinement":
        """Return the refinement of the problem that is posed on the copy: none further."""
        same = copy.copy(self)
        same._space = nodal.space
        return same

    @cached_property
    def halo(self) -> Halo:
        """Reads the copy's nodal values at the mesh's own vertices, which are among the copy's."""
        fine = lagrange_space(self.mesh)
        numbers = np.arange(*fine.dofmap.index_map.local_range, dtype=float)
        numbering = as_data(function_from(fine, numbers, "number"), "number", self._space.mesh)
        wanted = np.rint(numbering.at_nodes(self._space)).astype(np.int64)
        return Halo(self.mesh.comm, owned_node_count(fine), wanted)


def untouched(space: fem.FunctionSpace, working: Mesh) -> Mask:
    """Flag the vertices whose cells a copy has not divided, so that their equations stay."""
    mesh = space.mesh
    if working is mesh:
        return np.ones(owned_node_count(space), dtype=bool)
    sizes = function_from(lagrange_space(working, 0), cell_volumes(working), "size")
    # Even a cut close to a vertex takes more than this share of a cell.
    is_divided = as_data(sizes, "size", mesh).cell_means(mesh, 1) < 0.999 * cell_volumes(mesh)
    return sum_at_nodes(space, is_divided[:, None]) == 0


def _holding(mesh: Mesh, diffusions: list[Data]) -> Resolution:
    """Keep the mesh if it holds them. Else cut it along their jumps or, failing that, refine it."""
    if resolution(mesh, diffusions).doubt > NOTABLE:
        judged = fitted(mesh, diffusions)
        if judged is not None and judged.doubt <= NOTABLE:
            # The thin cells of the cuts can defeat multigrid.
            vertices = dof_count(lagrange_space(judged.mesh))
            if prefers_direct(vertices, mesh.topology.dim, reused=True):
                return judged
    return resolved(mesh, diffusions)
