"""The problem g(∇u) det D²u = f, with u convex and ∇u mapping the mesh onto the target."""

import math
from functools import cached_property

from dolfinx.mesh import Mesh

from fnpde.core.method import Report
from fnpde.core.problem import Problem
from fnpde.data.conversion import DataLike, as_data
from fnpde.data.resolution import is_cheap_to_refine, resolution, resolved
from fnpde.data.scanning import NOTABLE, scan
from fnpde.equations.transport import thresholds
from fnpde.equations.transport.density import Density, sampled
from fnpde.equations.transport.measures import map_fault, potential_fault
from fnpde.equations.transport.target import TargetLike, meshed_target
from fnpde.meshes.building.metadata import labels_of
from fnpde.meshes.cells.geometry import cell_count
from fnpde.meshes.refine.refinement import refined
from fnpde.support.errors import InputError
from fnpde.support.parallel import global_any

# The target's cells are cut into about as many pieces as the mesh has cells, and at least these.
_FEWEST_PIECES = {2: 1000, 3: 5000}
_PASSES_AT_LINES = 2


class OptimalTransport(Problem):
    """The map T = ∇u that carries f to the target's density g at the least cost ∫|T − x|² f.

    u is convex with mean 0, and g(∇u) det D²u = f. Both densities are scaled to mass 1. The
    solution has T as ``fields["map"]``, and the root of the cost as ``diagnostics["wasserstein"]``.

    Args:
        f: A density >= 0 on the mesh.
        target: A mesh of triangles or tetrahedra, as ``mesh`` is; a mesh file; or the corners of a
            polygon or of a convex polyhedron. Of a built-in plane domain the exact boundary is
            used. One of unit size may be given as its function.
        target_density: g >= 0, on the target.

    Example:
        >>> mesh, target = fnpde.meshes.square(0.1), fnpde.meshes.disk(0.1)
        >>> solution = fnpde.solve(fnpde.OptimalTransport(mesh, f="1 + x", target=target))
        >>> distance = solution.diagnostics["wasserstein"]
    """

    name = "transport"

    def __init__(
        self, mesh: Mesh, f: DataLike = 1, *, target: TargetLike, target_density: DataLike = 1
    ) -> None:
        super().__init__(mesh)
        if mesh.topology.dim == 3:
            require_few_cells(mesh)
        self.f = as_data(f, "f", mesh)
        self.target = meshed_target(target, mesh)
        self.target_density = as_data(target_density, "target_density", self.target)
        self.outline = labels_of(self.target).outline
        self.supply = sampled(mesh, self.f)
        self.demand = self._sampled_target()

    @cached_property
    def unresolved(self) -> str | None:
        """Where a cell hides a feature of f with a notable mass, in words. Collective."""
        judged = resolution(self.mesh, [], [self.f])
        if not global_any(self.mesh.comm, judged.unresolved):
            return None
        return f"the mesh does not resolve f near {judged.place}"

    def verdict(self, report: Report) -> str | None:
        """Ask that the map is the gradient of u, is monotone, and carries f to g."""
        # A method may have solved on a refined copy of the mesh.
        supply = sampled(report.u.function_space.mesh, self.f)
        image = report.fields["map"]
        return map_fault(supply, self.demand, image) or potential_fault(supply, report.u, image)

    def _sampled_target(self) -> Density:
        """Sample g about as finely as f, on a copy of the target that is refined at its peaks."""
        g, dim = self.target_density, self.mesh.topology.dim
        pieces = max(cell_count(self.mesh), _FEWEST_PIECES[dim])
        along_an_edge = (pieces / cell_count(self.target)) ** (1 / dim)
        # In 3D a cut too many multiplies the pieces by up to 8.
        cuts = math.ceil(0.9 * along_an_edge) if dim == 2 else max(round(along_an_edge), 1)

        def sample() -> Density:
            mesh = resolved(self.target, [], [g]).mesh
            # A line that is spread over its cells shortens the way to it.
            for _ in range(_PASSES_AT_LINES):
                found = scan(g, mesh)
                if found.share <= NOTABLE or not is_cheap_to_refine(mesh, found.hidden):
                    break
                mesh = refined(mesh, found.hidden)
            return sampled(mesh, g, cuts, self.outline)

        return g.remembered(self.target, f"target in {cuts} cuts", sample)


def require_few_cells(mesh: Mesh) -> None:
    """Refuse a mesh that is too large for the semi-discrete method."""
    if cell_count(mesh) > thresholds.MOST_CELLS:
        raise InputError(
            "this transport needs the semi-discrete method, which takes at most "
            f"{thresholds.MOST_CELLS} cells, and the mesh has {cell_count(mesh)}. Use a coarser "
            "mesh."
        )
