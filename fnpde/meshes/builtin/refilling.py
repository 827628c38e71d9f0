"""A mesh of the same polygon with round cells, for one whose cells are thin or flat."""

import math

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.meshes.boundary.polygons import boundary_polygons
from fnpde.meshes.building.construction import generated
from fnpde.meshes.builtin.generation import triangulate
from fnpde.meshes.cells.geometry import cell_count
from fnpde.meshes.cells.outline import Outline, Segment
from fnpde.meshes.functions.spaces import lagrange_space
from fnpde.support.errors import InputError

# The area of an equilateral triangle with sides of 1.
_UNIT_AREA = math.sqrt(3) / 4
# So many cells lie across a narrow domain.
_ACROSS = 3


def refilled(mesh: Mesh, most_cells: int) -> Mesh | None:
    """Fill a plane mesh's boundary with as many round cells, or more if it is narrow. Collective.

    The boundary's vertices stay, and tags are lost. Return None if Gmsh cannot do it, or if the
    domain is not one piece with a boundary that never touches itself.
    """
    boundary = boundary_polygons(lagrange_space(mesh))
    loops = sorted(boundary.loops, key=boundary.area, reverse=True)
    areas = [boundary.area(loop) for loop in loops]
    if max(areas[1:], default=0) > 0 or len(np.unique(boundary.points)) < len(boundary.points):
        return None
    width = 2 * sum(areas) / np.abs(boundary.edges).sum()
    wanted = max(cell_count(mesh), sum(areas) / _UNIT_AREA * (_ACROSS / width) ** 2)
    h = math.sqrt(sum(areas) / _UNIT_AREA / min(wanted, most_cells))

    def segment(edge: int) -> Segment:
        start, end = boundary.points[[edge, boundary.following[edge]]]
        return Segment((start.real, start.imag), (end.real, end.imag), "")

    outline = Outline(tuple(tuple(map(segment, loop)) for loop in loops))
    try:
        return generated(mesh.comm, lambda: triangulate(outline, h, 1))
    except (ImportError, InputError):
        return None
