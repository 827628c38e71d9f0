"""A mesh and its medium as the kernel's arrays, and what the kernel tells of a given u."""

import math
from functools import cached_property

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.equations.eikonal.discretisation.medium import Medium
from fnpde.equations.eikonal.discretisation.stars import stars_of
from fnpde.equations.eikonal.kernel.loading import kernel
from fnpde.equations.eikonal.kernel.records import JETS, STATE, STEP, KernelMesh, Records
from fnpde.equations.eikonal.thresholds import (
    COARSE_EDGE,
    LONG_THIN_EDGE,
    MANY_THIN,
    THIN_TETRAHEDRON,
    THIN_TRIANGLE,
)
from fnpde.meshes.boundary.boundary_parts import domain_width
from fnpde.meshes.cells.geometry import bounding_box, cell_count
from fnpde.support.arrays import Floats, Mask
from fnpde.support.parallel import global_max, global_sum


def flag_thin_cells(grid: KernelMesh) -> tuple[float, float]:
    """Fill ``is_thin``, and return the longest edge of all cells and that of the thin ones."""
    ratio = THIN_TRIANGLE if grid.cells.shape[1] == 3 else THIN_TETRAHEDRON
    return kernel("cells", "measure")(grid, ratio)


class DiscreteProblem:
    """The discrete problem. Its methods are collective, and take u at the owned vertices.

    Args:
        nodes: The coordinates of the nodes of the mesh's P1 space.
        first_order: The kernel's LINEAR or MANHATTAN.

    Attributes:
        points: The coordinates of the owned vertices.
        grid, first_order_grid: The kernel's input, for the jets and for the Hopf–Lax scheme.
        least_spans, spans: The cost of crossing the cheapest and the dearest cell at each vertex.
    """

    def __init__(self, mesh: Mesh, nodes: Floats, medium: Medium, first_order: int) -> None:
        self._mesh, self._cell_count = mesh, len(medium.slowness)
        stars = self.stars = stars_of(mesh)
        self.comm, self.points = mesh.comm, nodes[: stars.owned]
        places = np.zeros((len(stars.names), 4))
        places[: stars.owned, : self.points.shape[1]] = self.points
        places[: stars.owned, 3] = medium.at_vertices
        stars.halo.share(places)
        metrics = medium.cell_metrics, np.empty((0, 6))
        if medium.metrics is not None:
            metrics = stars.on_all_cells(medium.cell_metrics), stars.halo.extended(medium.metrics)
        slowness, blend = stars.on_all_cells(medium.slowness), stars.on_all_cells(medium.may_blend)
        delays, spans = np.zeros((len(places), 2)), np.tile([np.inf, 0], (len(places), 1))
        self.grid = KernelMesh(
            JETS,
            places,
            stars.cells,
            stars.first,
            stars.around,
            slowness,
            1.0 * blend,
            *metrics,
            delays,
            np.empty(len(slowness), dtype=bool),
        )
        kernel("cells", "prepare")(self.grid, spans)
        edges = flag_thin_cells(self.grid)
        self.longest_edge, self.longest_thin_edge = (global_max(self.comm, each) for each in edges)
        thin_cells = global_sum(self.comm, self.grid.is_thin[: self._cell_count])
        self.thin_share = thin_cells / cell_count(mesh)
        self.first_order_grid = self.grid._replace(scheme=first_order)
        self.least_spans, self.spans = spans[: stars.owned].T

    @cached_property
    def box(self) -> Floats:
        """The lowest and the highest corner of the domain's bounding box."""
        return np.array(bounding_box(self._mesh))

    @property
    def diagonal(self) -> float:
        """The diagonal of the domain's bounding box."""
        return math.dist(*self.box)

    @property
    def has_harmful_cells(self) -> bool:
        """Whether thin cells are long enough, or so many, that they can spoil a march."""
        is_long = self.longest_thin_edge > LONG_THIN_EDGE * self.diagonal
        return is_long or self.thin_share > MANY_THIN

    @property
    def is_coarse(self) -> bool:
        """Whether an edge is so long that it can hide a ridge of u."""
        return self.longest_edge > COARSE_EDGE * self.diagonal

    def best_steps(self, u: Floats, chosen: Mask | None = None) -> Records:
        """Return the best candidate of the Hopf–Lax scheme at each owned or chosen vertex."""
        vertices = np.arange(len(u)) if chosen is None else np.flatnonzero(chosen)
        states, steps = np.zeros(len(self.stars.names), STATE), np.zeros(len(vertices), STEP)
        states["u"], steps["value"] = self.stars.halo.extended(u), np.inf
        kernel("marching", "survey")(self.first_order_grid, states, vertices, steps)
        return steps

    def edge_arrivals(self, u: Floats) -> Floats:
        """Return the best candidate along an edge, which is quick to find."""
        arrivals = np.full(len(self.stars.names), np.inf)
        kernel("cells", "follow_edges")(self.grid, self.stars.halo.extended(u), arrivals)
        return arrivals[: len(u)]

    def derivatives(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ∇u, √(∇uᵀ M⁻¹ ∇u), and the area or volume, on each owned cell."""
        gradients = np.empty((self._cell_count, self.points.shape[1]))
        slopes, sizes = np.empty((2, self._cell_count))
        kernel("cells", "differentiate")(
            self.grid, self.stars.halo.extended(u), gradients, slopes, sizes
        )
        return gradients, slopes, sizes

    @cached_property
    def areas(self) -> Floats:
        """The area of each owned cell."""
        return self.derivatives(np.zeros(self.stars.owned))[2]

    @cached_property
    def width(self) -> float:
        """2 d · volume / surface in d dimensions: the side of a cube, or the diameter of a ball."""
        return domain_width(self._mesh)

    @cached_property
    def coarseness(self) -> float:
        """h / width: the order of the misfit that the kinks of a solution cause."""
        dim = self._mesh.topology.dim
        sizes = (math.factorial(dim) * self.areas) ** (1 / dim)
        mean_size = global_sum(self.comm, self.areas * sizes)
        return mean_size / global_sum(self.comm, self.areas) / self.width
