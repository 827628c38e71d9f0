"""Values at the quadrature points, and integrals of such values, by products with fixed tables.

They are the same in every reference cell, so each is one large product of matrices. That is
quicker than a compiled form, and spares the compilation.
"""

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, la

from fnpde.meshes.cells.geometry import is_curved, owned_cell_count
from fnpde.meshes.functions.cellwise import sampler
from fnpde.meshes.functions.spaces import owned_values
from fnpde.support.arrays import Floats, blocks

# The jets of so many cells stay in the processor's cache.
_CACHED_CELLS = 512


class Factors(NamedTuple):
    """What multiplies H's entries, and u and its gradient unless that is 0: (cells, k, points)."""

    of_hessian: Floats
    of_rest: Floats | None


class PointTables:
    """The bases of u and of its Hessian's entries at the points of a rule, in the owned cells."""

    def __init__(
        self, space: fem.FunctionSpace, hessians: fem.FunctionSpace, points: Floats, weights: Floats
    ) -> None:
        mesh, count = space.mesh, hessians.value_size
        self._sums, self._weights = fem.Function(space), weights
        self._nodes = space.dofmap.list[: owned_cell_count(mesh)]
        self._hessian_nodes = hessians.dofmap.list[: owned_cell_count(mesh)]
        self._inverses = sampler(
            ufl.JacobianInverse(mesh), mesh, points if is_curved(mesh) else points[:1]
        )()
        own = space.element.basix_element.tabulate(1, points)[..., 0]
        entry = hessians.element.basix_element.tabulate(0, points)[0, :, :, 0]
        self._tests, (first, _, nodes) = own[0], own.shape
        table = np.zeros((nodes + entry.shape[1] * count, len(points), first + count))
        table[:nodes, :, :first] = own.T
        for index in range(count):
            table[nodes + index :: count, :, first + index] = entry.T
        self._entries, self._entry_table = count, np.ascontiguousarray(entry.T)
        self._own_table = np.ascontiguousarray(own.reshape(-1, nodes).T)
        self._table, self._shape = table.reshape(len(table), -1), table.shape[1:]

    def jets(self, u: fem.Function, hessian: Floats) -> Floats:
        """Return u, its gradient in the reference cell, and the entries of H, in a row a point."""
        nodal = u.x.array[self._nodes]
        # Without its level in the cell, a constant has no gradient, however it is rounded.
        level = nodal[:, :1]
        entries = hessian.take(self._hessian_nodes, axis=0)
        entries = entries.reshape(len(nodal), len(self._table) - nodal.shape[1])
        jets = (np.hstack([nodal - level, entries]) @ self._table).reshape(-1, *self._shape)
        jets[..., 0] += level
        return jets

    def combined(self, factors: Factors, u: fem.Function, hessian: Floats) -> Floats:
        """Return the sum of factors · ``jets`` at each point."""
        sums = np.empty(self._weights.shape)
        for cells in blocks(len(sums), _CACHED_CELLS):
            entries = hessian.take(self._hessian_nodes[cells], axis=0)
            at_points = entries.mT.reshape(-1, entries.shape[1]) @ self._entry_table
            at_points = at_points.reshape(factors.of_hessian[cells].shape)
            sums[cells] = np.einsum("ckq,ckq->cq", factors.of_hessian[cells], at_points)
            if factors.of_rest is not None:
                nodal = u.x.array[self._nodes[cells]]
                at_points = (nodal @ self._own_table).reshape(factors.of_rest[cells].shape)
                sums[cells] += np.einsum("ckq,ckq->cq", factors.of_rest[cells], at_points)
        return sums

    def split(self, factors: Floats) -> Factors:
        """Arrange a row of factors for each point as ``combined`` takes them."""
        first = self._shape[1] - self._entries
        of_rest, of_hessian = (
            np.ascontiguousarray(each) for each in np.split(factors.mT, [first], 1)
        )
        return Factors(of_hessian, of_rest if of_rest.any() else None)

    def transposed(self, factors: Floats, v: fem.Function) -> tuple[Floats, Floats]:
        """Differentiate ∫ ``combined`` · v by the owned nodes of u and of H. Collective."""
        tested = self._weights * (v.x.array[self._nodes] @ self._tests.T)
        terms = (factors * tested[..., None]).reshape(-1, self._table.shape[1]) @ self._table.T
        by_nodes, by_entries = np.hsplit(terms, [self._nodes.shape[1]])
        hessian = np.empty(
            (self._hessian_nodes.size, by_entries.shape[1] // self._hessian_nodes.shape[1])
        )
        hessian[self._hessian_nodes.ravel()] = by_entries.reshape(hessian.shape)
        return self._summed(by_nodes), hessian

    def to_physical(self, gradients: Floats) -> Floats:
        """Turn gradients in the reference cell into ∇u."""
        return _products(gradients, self._inverses)

    def to_reference(self, vectors: Floats) -> Floats:
        """Return the vectors that give b·∇u with the gradient in the reference cell."""
        return _products(vectors, self._inverses.mT)

    def integrals(self, values: Floats) -> Floats:
        """Return ∫ values · v for each owned basis function v. Collective."""
        return self._summed((self._weights * values) @ self._tests)

    def _summed(self, moments: Floats) -> Floats:
        sums = self._sums
        sums.x.array[:] = np.bincount(self._nodes.ravel(), moments.ravel(), len(sums.x.array))
        sums.x.scatter_reverse(la.InsertMode.add)
        return owned_values(sums).copy()


def _products(rows: Floats, matrices: Floats) -> Floats:
    """Multiply rows (cells, points, d) by matrices (cells, points or 1, d, d)."""
    if matrices.shape[1] == 1:
        return rows @ matrices[:, 0]
    return np.einsum("cqi,cqij->cqj", rows, matrices)
