"""Refinement of a mesh, and curving of its boundary cells. All is collective."""

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from fnpde.meshes.building.construction import rebuilt
from fnpde.meshes.building.metadata import labels_of
from fnpde.meshes.building.numbering import inherit_order
from fnpde.meshes.building.transfer import attach_tags, cell_facets, copy_labels
from fnpde.meshes.cells.geometry import (
    is_curved,
    longest_edges,
    owned_cell_count,
    signed_volumes,
    volumes,
)
from fnpde.meshes.cells.halo import fetch_rows
from fnpde.meshes.cells.outline import Arc, Outline
from fnpde.meshes.functions.cellwise import in_cells, sum_at_nodes
from fnpde.meshes.functions.spaces import boundary_nodes, function_from, lagrange_space, node_points
from fnpde.meshes.refine.subdivision import cut_at_edges, directed_edges, node_weights, subdivide
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_any

# A cut leaves each cell a height of this share of its coordinates.
_LEAST_HEIGHT = 1e-12


def refined(mesh: Mesh, marked: Mask | None = None) -> Mesh:
    """Halve the edges of the marked owned cells, or of all, and others as conformity needs.

    If all are marked, a triangle becomes four similar ones and a tetrahedron eight. The result has
    the same tags, is the same on any number of ranks, and is balanced over them, with facet ghosts.
    New nodes follow the curved cell that they lie in, and the curves of a built-in domain.
    """
    dim, count = mesh.topology.dim, owned_cell_count(mesh)
    space, weights = lagrange_space(mesh, 2), node_weights(dim)
    nodes = _mapped(mesh, slice(None), weights)
    marked = np.ones(count, bool) if marked is None else marked
    parents, children = subdivide(space, nodes[:count], marked)
    return _divided(space, nodes, weights[children], parents, children)


def cut(mesh: Mesh, shares: Floats) -> Mesh:
    """Put a vertex on some edges, at any place. In all else the result is as that of ``refined``.

    Args:
        shares: For the ``directed_edges`` of each owned cell, how far along it is; 0 for none.
            It is enough that one of an edge's cells asks for it. A cut is left out if it would
            make a cell too thin for the digits of its coordinates.
    """
    dim, count = mesh.topology.dim, owned_cell_count(mesh)
    space, corners = lagrange_space(mesh, 2), _mapped(mesh, slice(None), np.eye(dim + 1))
    asked = np.pad(shares, ((0, 0), (dim + 1, 0)))
    means = sum_at_nodes(space, asked) / np.maximum(sum_at_nodes(space, (asked > 0) * 1.0), 1)
    means[_too_near_an_end(space, corners[:count], means)] = 0
    shares = function_from(space, means, "share").x.array[space.dofmap.list[:, dim + 1 :]]
    starts, ends = np.moveaxis(np.eye(dim + 1)[directed_edges(corners)], 2, 0)
    weights = np.tile(node_weights(dim), (len(corners), 1, 1))
    weights[:, dim + 1 :] = starts + shares[..., None] * (ends - starts)
    parents, children = cut_at_edges(corners[:count], shares[:count] > 0)
    nodes = _mapped(mesh, slice(None), weights)
    return _divided(space, nodes, weights[parents[:, None], children], parents, children)


def _too_near_an_end(space: fem.FunctionSpace, corners: Floats, shares: Floats) -> Mask:
    """Flag the quadratic space's nodes at whose edge such a share cuts off next to nothing."""
    heights = volumes(corners) / longest_edges(corners) ** (corners.shape[1] - 2)
    least = _LEAST_HEIGHT * np.abs(corners).max(axis=(1, 2))
    at_nodes = in_cells(space, np.minimum(shares, 1 - shares))
    return sum_at_nodes(space, at_nodes * heights[:, None] < least[:, None]) > 0


def _divided(
    space: fem.FunctionSpace, nodes: Floats, places: Floats, parents: Indices, children: Indices
) -> Mesh:
    """Build the mesh of the children.

    Args:
        nodes: The points of the quadratic space's nodes in each cell, ghosts too.
        places: The barycentric coordinates of each child's corners in its parent.
    """
    mesh = space.mesh
    numbering = space.dofmap.index_map
    points = np.empty((numbering.size_local + numbering.num_ghosts, mesh.geometry.dim))
    points[space.dofmap.list] = nodes
    fine = rebuilt(mesh.comm, numbering, points, space.dofmap.list[parents[:, None], children])
    _inherit_tags(mesh, fine, parents, children)
    inherit_order(mesh, fine, parents, children)
    if is_curved(mesh) and mesh.geometry.dim == 2:
        return _bent(fine, _mapped(mesh, parents, node_weights(2) @ places), _arc_outline(mesh))
    vertices = lagrange_space(fine, 1, (mesh.geometry.dim,))
    if (outline := _arc_outline(mesh)) is not None:
        moved = _on_arcs(vertices, node_points(vertices, ghosts=True), outline)
        fine.geometry.x[fine.geometry.dofmaps[0], :2] = moved[vertices.dofmap.list]
    elif _is_round(mesh):
        labels_of(fine).h = labels_of(mesh).h
        skin, x = _skin(fine), fine.geometry.x
        x[skin] /= np.linalg.norm(x[skin], axis=1, keepdims=True)
    return fine


def curved(mesh: Mesh) -> Mesh:
    """Return second-order cells that follow the outline's arcs; without arcs, the mesh itself."""
    if is_curved(mesh) or (outline := _arc_outline(mesh)) is None:
        return mesh
    space = lagrange_space(mesh, 2, (2,))
    return _second_order(space, _on_arcs(space, node_points(space, ghosts=True), outline))


def _mapped(mesh: Mesh, cells: Indices | slice, weights: Floats) -> Floats:
    """Return the points of cells that have these barycentric coordinates, (n, d + 1) or by cell."""
    nodes = mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0][cells]]
    if not is_curved(mesh):
        return weights @ nodes
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, weights[..., 1:].reshape(-1, mesh.topology.dim))
    return nodes[:, :1] + basis.reshape(*weights.shape[:-1], element.dim) @ (nodes - nodes[:, :1])


def _inherit_tags(mesh: Mesh, fine: Mesh, parents: Indices, children: Indices) -> None:
    """Give each child its parent's tags, and each of its facets those of the facet it lies in."""
    comm, labels, corners = mesh.comm, labels_of(mesh), children.shape[1]
    labels_of(fine).outline = labels.outline
    numbers = (comm.exscan(len(parents)) or 0) + np.arange(len(parents))
    # A facet is opposite to the vertex of its number, whose barycentric coordinate vanishes on it.
    off_facet = (node_weights(corners - 1) > 0)[children]
    child, side, parent_side = np.nonzero(off_facet & (off_facet.sum(axis=1, keepdims=True) == 1))
    facets = cell_facets(mesh)[parents[child], parent_side] if labels.boundaries else parent_side
    boundaries = {}
    for name, own in labels.boundaries.items():
        inside = np.isin(facets, own)
        codes = numbers[child[inside]] * corners + side[inside]
        boundaries[name] = np.concatenate(comm.allgather(codes))
    regions = {
        name: np.concatenate(comm.allgather(numbers[np.isin(parents, own)]))
        for name, own in labels.regions.items()
    }
    attach_tags(fine, fine.topology.original_cell_index, boundaries, regions)


def _bent(mesh: Mesh, nodes: Floats, outline: Outline | None) -> Mesh:
    """Give straight triangles the six nodes that are listed for the cells they were built from."""
    space = lagrange_space(mesh, 2, (2,))
    cells, points = space.dofmap.list, node_points(space, ghosts=True).copy()
    points[cells] = fetch_rows(mesh.comm, nodes, mesh.topology.original_cell_index)
    if outline is not None:
        points = _on_arcs(space, points, outline)
        # A node off the middle of its arc would cost the boundary an order of accuracy.
        points[cells] = node_weights(2) @ points[cells[:, :3]]
        points = _on_arcs(space, points, outline)
    return _second_order(space, points)


def _arc_outline(mesh: Mesh) -> Outline | None:
    """Return the outline if it has arcs."""
    outline = labels_of(mesh).outline
    has_arcs = outline is not None and any(isinstance(piece, Arc) for piece in outline.pieces)
    return outline if has_arcs else None


def _is_round(mesh: Mesh) -> bool:
    """Tell whether this is the built-in sphere or ball, and has not been moved."""
    if labels_of(mesh).h is None or mesh.geometry.dim < 3:
        return False
    radii = np.linalg.norm(mesh.geometry.x[_skin(mesh)], axis=1)
    return not global_any(mesh.comm, np.abs(radii - 1) > 1e-7)


def _skin(mesh: Mesh) -> Indices:
    """Return the geometry's nodes, ghosts too, that lie on a solid's boundary or on a surface."""
    space = lagrange_space(mesh)
    flags = function_from(space, boundary_nodes(space) | (mesh.topology.dim == 2), "skin").x.array
    return np.unique(mesh.geometry.dofmaps[0][flags[space.dofmap.list] > 0])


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
        moving &= sum_at_nodes(space, folded[:, None]) == 0


def _folded(space: fem.FunctionSpace, before: Floats, after: Floats) -> Mask:
    """Flag the cells that a move of their nodes, (cells, n, 2), nearly flattens somewhere."""
    samples = basix.create_lattice(basix.CellType.triangle, 4, basix.LatticeType.equispaced, True)
    slopes = space.element.basix_element.tabulate(1, samples)[1:, :, :, 0]
    changed = (before != after).any(axis=(1, 2))
    determinants = np.linalg.det(np.einsum("iqn,cnj->cqij", slopes, after[changed]))
    folded = np.zeros(len(before), dtype=bool)
    folded[changed] = (determinants.T / signed_volumes(before[changed, :3])).min(axis=0) < 0.2
    return folded


def _second_order(space: fem.FunctionSpace, points: Floats) -> Mesh:
    """Return the mesh of a quadratic space, with its labels, and its nodes at these points."""
    cells = space.dofmap.list[: owned_cell_count(space.mesh)]
    mesh = rebuilt(space.mesh.comm, space.dofmap.index_map, points, cells)
    copy_labels(space.mesh, mesh)
    return mesh
