"""From a distributed mesh to arrays on rank 0, numbered alike on any number of ranks."""

import basix
import numpy as np
from dolfinx import fem
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from fnpde.meshes.arrays import Field, MeshArrays, Space
from fnpde.meshes.cellwise import broken
from fnpde.meshes.geometry import owned_cell_count
from fnpde.meshes.halo import gather_rows
from fnpde.meshes.labels import labels_of
from fnpde.meshes.spaces import degree_of, owned_values
from fnpde.meshes.transfer import global_tags
from fnpde.support.arrays import Indices
from fnpde.support.errors import InputError


class Gatherer:
    """Puts cells and the mesh's points in the order that the mesh was made from.

    Everything is collective, and the other ranks get arrays without rows.

    Attributes:
        geometry: The points as ``values``, and the cells as ``space.cell_nodes``.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._owned = mesh, owned_cell_count(mesh)
        self._spaces: dict[object, tuple[Space, Indices]] = {}
        geometry, nodes = mesh.geometry, mesh.geometry.index_map()
        self._cell_order = self._order(original_cells(mesh)[: self._owned])
        node_order = self._order(geometry.input_global_indices[: nodes.size_local])
        element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        cell_nodes = np.argsort(node_order)[self._by_cell(nodes, geometry.dofmaps[0])]
        points = self._joined(geometry.x[: nodes.size_local, : geometry.dim])
        self.geometry = Field(Space.of(element, cell_nodes), points[node_order])

    def labelled_mesh(self) -> MeshArrays:
        """Return the mesh with its tags, stored fields and outline."""
        labels, corners = labels_of(self._mesh), self._mesh.topology.dim + 1
        numbers = np.argsort(self._cell_order)
        boundaries, regions = global_tags(self._mesh, self._joined)
        for name, codes in boundaries.items():
            boundaries[name] = np.unique(numbers[codes // corners] * corners + codes % corners)
        regions = {name: np.unique(numbers[cells]) for name, cells in regions.items()}
        fields = {name: self.field(each) for name, each in labels.fields.items()}
        return MeshArrays(self.geometry, boundaries, regions, fields, labels.outline, labels.h)

    def field(self, function: fem.Function) -> Field:
        """Return a function. One of the geometry's degree has its values at the mesh's points."""
        function = as_lagrange(function, self._mesh)
        space, order = self._space_of(function.function_space)
        return Field(space, self._joined(owned_values(function))[order])

    def _space_of(self, space: fem.FunctionSpace) -> tuple[Space, Indices]:
        """Return the space, and for each of its nodes the place among all ranks' owned nodes."""
        # Two spaces of one element may number their nodes differently, so the key is the dofmap.
        if (key := space.dofmap._cpp_object) not in self._spaces:
            element, shape = space.ufl_element().basix_element, self.geometry.space
            given = self._by_cell(space.dofmap.index_map, space.dofmap.list)
            if element.degree == shape.degree and not element.discontinuous:
                cell_nodes = shape.cell_nodes
            else:
                _, first, numbers = np.unique(given, return_index=True, return_inverse=True)
                cell_nodes = np.argsort(np.argsort(first))[numbers].reshape(given.shape)
            order = np.zeros(cell_nodes.max(initial=-1) + 1, dtype=np.int64)
            order[cell_nodes] = given
            self._spaces[key] = Space.of(element, cell_nodes), order
        return self._spaces[key]

    def _by_cell(self, nodes: IndexMap, dofmap: Indices) -> Indices:
        owned = dofmap[: self._owned]
        numbers = nodes.local_to_global(owned.ravel()).reshape(owned.shape)
        return self._joined(numbers)[self._cell_order]

    def _order(self, keys: Indices) -> Indices:
        return np.argsort(self._joined(np.asarray(keys)), kind="stable")

    def _joined(self, owned: NDArray) -> NDArray:
        return gather_rows(self._mesh.comm, owned)


def original_cells(mesh: Mesh) -> Indices:
    """Return the number that each cell was given with."""
    try:
        return mesh.topology.original_cell_index
    except RuntimeError:  # A submesh has none.
        return np.arange(*mesh.topology.index_map(mesh.topology.dim).local_range)


def as_lagrange(function: fem.Function, mesh: Mesh) -> fem.Function:
    """Return the function itself, or its copy in the discontinuous space that contains it."""
    if function.function_space.mesh.topology._cpp_object is not mesh.topology._cpp_object:
        raise InputError(f"the field {function.name} is not on the mesh of u. Interpolate it.")
    space = function.function_space
    element = space.ufl_element()
    if element.is_quadrature:
        raise InputError(
            f"the field {function.name} has values at quadrature points only. Project it first."
        )
    if (
        element.element_family == basix.ElementFamily.P
        and element.basix_element.interpolation_is_identity
        and not element.is_symmetric
    ):
        return function
    return broken(function, space.mesh, degree_of(space))
