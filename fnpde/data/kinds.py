"""The kinds of datum: constants, functions of the coordinates, and finite element objects."""

import inspect
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from fnpde.data.data import Data
from fnpde.data.formula import Formula
from fnpde.meshes.geometry import cell_volumes, domain_size, mean_cell_size
from fnpde.meshes.halo import sum_at_nodes
from fnpde.meshes.locating import values_at
from fnpde.meshes.spaces import owned_values
from fnpde.support.arrays import Floats, Mask
from fnpde.support.errors import InputError
from fnpde.support.forms import compile_expression
from fnpde.support.parallel import failing_together, refuse_where


class ConstantData(Data):
    """The same number or vector everywhere."""

    def __init__(self, name: str, value: Floats) -> None:
        super().__init__(name, value.shape)
        self.constant = value

    def _at_points(self, comm: MPI.Comm, points: Floats) -> Floats:
        return np.full((len(points), *self.shape), self.constant)


class CallableData(Data):
    """A formula, or a callable of x, or of x and t, where x has the shape (3, n)."""

    def __init__(self, name: str, shape: tuple[int, ...], function: Callable[..., Any]) -> None:
        super().__init__(name, shape)
        self._function = function
        self.uses_time = (
            function.uses_time if isinstance(function, Formula) else _takes_time(function)
        )

    def _at_points(self, comm: MPI.Comm, points: Floats) -> Floats:
        x = np.zeros((3, len(points)))
        x[: points.shape[1]] = points.T
        values: Floats = np.empty((0, *self.shape))
        with failing_together(comm):
            if len(points):
                values = self._arranged(self._call(x), len(points))
        return values

    def _call(self, x: Floats) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._function(x, self.time) if self.uses_time else self._function(x)
        except InputError:
            raise
        except Exception as failure:
            raise InputError(
                f"the callable given as {self.name} raised {type(failure).__name__}: {failure}. "
                "It gets an array x of shape (3, n), and must work on x[0] and x[1] as arrays."
            ) from failure

    def _arranged(self, result: Any, count: int) -> Floats:
        """Turn what the callable returned into (n, *shape); a component may be one number."""
        try:
            rows = list(result) if self.shape else [result]
            if any(row is None or np.iscomplexobj(row) for row in rows):
                raise TypeError
            columns = [np.broadcast_to(np.asarray(row, dtype=float), (1, count))[0] for row in rows]
            return np.stack(columns, axis=-1).reshape(count, *self.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"the callable given as {self.name} must return real numbers of shape "
                f"{(*self.shape, count)} for {count} points, not {_described(result)}."
            ) from None


class FiniteElementData(Data):
    """A DOLFINx function or a UFL expression. On another mesh, it is evaluated by location."""

    def __init__(self, name: str, expression: ufl.core.expr.Expr, mesh: Mesh) -> None:
        super().__init__(name, tuple(expression.ufl_shape))
        self._expression, self._mesh = expression, mesh

    def _at_points(self, comm: MPI.Comm, points: Floats) -> Floats:
        if points.shape[1] != self._mesh.geometry.dim:
            raise InputError(f"{self.name} lives on a mesh of another dimension.")
        function = self._expression
        if not isinstance(function, fem.Function):
            function = self._broken(4, basix.LagrangeVariant.gll_warped)
        values, distances = values_at(function, points)
        # Two meshes of one curved domain differ by a fraction of a cell.
        reach = min(mean_cell_size(self._mesh), domain_size(self._mesh) / 4)
        mend = "Give it on a mesh of the same domain."
        refuse_where(comm, distances > reach, points, f"{self.name} is not defined", mend)
        return values

    def _at_nodes(self, space: fem.FunctionSpace, chosen: Mask, points: Floats) -> Floats:
        if not self._lives_on(space.mesh):
            return self._at_points(space.mesh.comm, points)
        if isinstance(self._expression, fem.Function) and self._expression.function_space == space:
            return owned_values(self._expression)[chosen]
        return self._means_at_nodes(space)[chosen]

    def _in_cells(
        self, mesh: Mesh, reference_points: Floats, cells: slice, points: Floats
    ) -> Floats:
        if not self._lives_on(mesh):
            return self._at_points(mesh.comm, points)
        indices = np.arange(cells.start, cells.stop, dtype=np.int32)
        compiled = compile_expression(self._expression, reference_points, mesh.comm)
        return compiled.eval(self._mesh, indices).reshape(-1, *self.shape)

    def _lives_on(self, mesh: Mesh) -> bool:
        return mesh.ufl_domain() is self._mesh.ufl_domain()

    def _means_at_nodes(self, space: fem.FunctionSpace) -> Floats:
        """Average the values that the cells give at each node, by their volumes.

        Where the datum jumps, plain interpolation would take whichever cell comes last, which
        changes with the partition.
        """
        element = space.ufl_element().basix_element
        broken = self._broken(element.degree, element.lagrange_variant)
        volumes = cell_volumes(space.mesh)
        nodes = broken.function_space.dofmap.list[: len(volumes)]
        values = broken.x.array.reshape(-1, broken.function_space.value_size)[nodes]
        weights = np.broadcast_to(volumes[:, None, None], (*nodes.shape, 1))
        means = sum_at_nodes(space, weights * values) / sum_at_nodes(space, weights)
        return means.reshape(-1, *self.shape)

    def _broken(self, degree: int, variant: basix.LagrangeVariant) -> fem.Function:
        """Interpolate the datum cell by cell."""
        cell, shape = self._mesh.basix_cell(), self.shape or None
        element = basix.ufl.element("P", cell, degree, variant, discontinuous=True, shape=shape)
        function, source = fem.Function(fem.functionspace(self._mesh, element)), self._expression
        if not isinstance(source, fem.Function):
            source = compile_expression(source, element.basix_element.points, self._mesh.comm)
        function.interpolate(source)
        return function


def _takes_time(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return sum(each.default is each.empty for each in positional) == 2


def _described(result: Any) -> str:
    if isinstance(result, np.ndarray):
        return f"{result.dtype} of shape {result.shape}"
    if isinstance(result, list | tuple):
        return f"{len(result)} components"
    return type(result).__name__
