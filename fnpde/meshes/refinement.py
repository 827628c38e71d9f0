"""Local refinement of triangle meshes, and curving of their boundary cells. All is collective."""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx import mesh as dolfinx_mesh
from dolfinx.mesh import Mesh

from fnpde.meshes.construction import distribute
from fnpde.meshes.geometry import (
    cell_corners,
    domain_size,
    is_curved,
    owned_cell_count,
    signed_volumes,
)
from fnpde.meshes.halo import sum_at_nodes
from fnpde.meshes.labels import labels_of
from fnpde.meshes.outline import Arc, Outline
from fnpde.meshes.spaces import boundary_nodes, function_from, lagrange_space, node_points
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_any


def refined(mesh: Mesh, marked: Mask | None = None) -> Mesh:
    """Cut the marked owned cells in four, or all cells, and neighbours as conformity needs.

    The result is balanced over the ranks and has facet ghosts. New nodes follow the curved cell
    that they lie in, and on the boundary the mesh's outline, which is the one label kept.
    """
    coarse = _straight_view(mesh) if is_curved(mesh) else mesh
    coarse.topology.create_entities(1)
    coarse.topology.create_connectivity(2, 1)
    edges = None
    if marked is not None:
        cells = np.flatnonzero(marked).astype(np.int32)
        edges = dolfinx_mesh.compute_incident_entities(coarse.topology, cells, 2, 1)
    fine, parents, _ = dolfinx_mesh.refine(coarse, edges, partitioner=None)
    space = lagrange_space(fine, 2 if is_curved(mesh) else 1, (2,))
    points = node_points(space, ghosts=True).copy()
    if is_curved(mesh):
        # The parents are listed in the order in which the cells were made, not numbered.
        first = fine.topology.index_map(2).local_range[0]
        parents = parents[fine.topology.original_cell_index - first]
        points[space.dofmap.list] = _bent(mesh, parents, points[space.dofmap.list])
    if (outline := _arc_outline(mesh)) is not None:
        points = _on_arcs(space, points, outline)
        if is_curved(mesh):
            # A node off the middle of its arc would cost the boundary an order of accuracy.
            corners = points[space.dofmap.list[:, :3]]
            points[space.dofmap.list[:, 3:]] = (corners[:, [1, 0, 0]] + corners[:, [2, 2, 1]]) / 2
            points = _on_arcs(space, points, outline)
    return _rebuilt(mesh, space, points)


def curved(mesh: Mesh) -> Mesh:
    """Return second-order cells that follow the outline's arcs; without arcs, the mesh itself."""
    if is_curved(mesh) or (outline := _arc_outline(mesh)) is None:
        return mesh
    space = lagrange_space(mesh, 2, (2,))
    result = _rebuilt(mesh, space, _on_arcs(space, node_points(space, ghosts=True), outline))
    labels_of(result).h = labels_of(mesh).h
    return result


def _arc_outline(mesh: Mesh) -> Outline | None:
    """Return the outline if it has arcs, and still holds: the user may have moved the mesh."""
    outline = labels_of(mesh).outline
    if outline is None or not any(isinstance(piece, Arc) for piece in outline.pieces):
        return None
    space = lagrange_space(mesh)
    vertices = node_points(space)[boundary_nodes(space)]
    gaps = np.abs(outline.nearest(vertices)[0] - vertices)
    return None if global_any(mesh.comm, gaps > 1e-7 * domain_size(mesh)) else outline


def _straight_view(mesh: Mesh) -> Mesh:
    """Return the same cells, numbered alike, with straight sides: DOLFINx refines only those."""
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    geometry = dolfinx_mesh.create_geometry(
        mesh.geometry.index_map(),
        np.ascontiguousarray(mesh.geometry.dofmaps[0][:, :3]),
        fem.coordinate_element(element.basix_element),
        np.ascontiguousarray(mesh.geometry.x[:, :2]),
        mesh.geometry.input_global_indices,
    )
    view = cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry._cpp_object)
    return Mesh(view, ufl.Mesh(element))


def _bent(mesh: Mesh, cells: Indices, points: Floats) -> Floats:
    """Carry points (cells, n, 2) of the cells with straight sides into the curved cells."""
    corners = cell_corners(mesh)[cells]
    reference = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, reference.reshape(-1, 2)).reshape(*points.shape[:2], element.dim)
    nodes = mesh.geometry.x[:, :2][mesh.geometry.dofmaps[0][cells]]
    return corners[:, :1] + basis @ (nodes - corners[:, :1])


def _on_arcs(space: fem.FunctionSpace, points: Floats, outline: Outline) -> Floats:
    """Move the boundary nodes to the outline, but for those that would fold a cell over."""
    cells = space.dofmap.list[: owned_cell_count(space.mesh)]
    moving, start = boundary_nodes(space), points[: space.dofmap.index_map.size_local]
    while True:
        target = start.copy()
        target[moving] = outline.nearest(start[moving])[0]
        moved = function_from(space, target, "x").x.array.reshape(-1, 2).copy()
        folded = _folded(space, points[cells], moved[cells])
        if not global_any(space.mesh.comm, folded):
            return moved
        moving &= sum_at_nodes(space, np.broadcast_to(folded[:, None], cells.shape)) == 0


def _folded(space: fem.FunctionSpace, before: Floats, after: Floats) -> Mask:
    """Flag the cells that a move of their nodes, (cells, n, 2), nearly flattens somewhere."""
    samples = basix.create_lattice(basix.CellType.triangle, 4, basix.LatticeType.equispaced, True)
    slopes = space.element.basix_element.tabulate(1, samples)[1:, :, :, 0]
    changed = (before != after).any(axis=(1, 2))
    determinants = np.linalg.det(np.einsum("iqn,cnj->cqij", slopes, after[changed]))
    folded = np.zeros(len(before), dtype=bool)
    folded[changed] = (determinants.T / signed_volumes(before[changed, :3])).min(axis=0) < 0.2
    return folded


def _rebuilt(original: Mesh, space: fem.FunctionSpace, points: Floats) -> Mesh:
    """Partition anew the mesh whose nodes are those of a space, placed at these points."""
    nodes, cells = space.dofmap.index_map, space.dofmap.list[: owned_cell_count(space.mesh)]
    numbers = nodes.local_to_global(cells.ravel()).reshape(cells.shape)
    mesh = distribute(original.comm, points[: nodes.size_local], numbers)
    labels_of(mesh).outline = labels_of(original).outline
    return mesh
