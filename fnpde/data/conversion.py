"""From what a user passes as f, g or a bound to a Data object."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from fnpde.data.data import Data
from fnpde.data.files import file_data, file_named
from fnpde.data.formula import Formula
from fnpde.data.kinds import CallableData, ConstantData, FiniteElementData
from fnpde.data.parser import decimal_comma_hint
from fnpde.meshes.labels import labels_of
from fnpde.meshes.spaces import degree_of, function_from, lagrange_space, owned_values
from fnpde.support.errors import InputError, unknown_name, warn
from fnpde.support.files import as_path

_FIELD_PREFIX = "field:"

type DataLike = (
    float
    | Sequence[float]
    | str
    | os.PathLike[str]
    | Callable[..., Any]
    | ufl.core.expr.Expr
    | Data
)


def as_data(value: DataLike, name: str, mesh: Mesh, shape: tuple[int, ...] = ()) -> Data:
    """Wrap the argument of this name, and refuse it unless it has this shape. Collective."""
    data = _wrapped(value, name, mesh, shape)
    if data.shape != shape:
        example = f' For example: "{", ".join("xyz"[: shape[0]])}".' if shape else ""
        if isinstance(value, str) and math.prod(data.shape) > math.prod(shape):
            example = decimal_comma_hint(value) or example
        raise InputError(f"{name} must be {_kind(shape)}, but it is {_kind(data.shape)}.{example}")
    return data


def rebased(text: str, folder: str | os.PathLike[str]) -> str:
    """Make a datum that names a relative file relative to a folder; leave other text alone."""
    if text.strip().startswith(_FIELD_PREFIX):
        return text
    if named := file_named(text):
        path, option = named
        return str(Path(folder, as_path(path))) + (f":{option}" if option else "")
    try:
        Formula(text)
    except InputError:
        if os.path.isfile(candidate := Path(folder, text.strip())):  # noqa: PTH113
            return str(candidate)
    return text


def _wrapped(value: DataLike, name: str, mesh: Mesh, shape: tuple[int, ...]) -> Data:
    if isinstance(value, Data):
        return value
    if isinstance(value, str):
        return _from_text(value, name, mesh, shape)
    if isinstance(value, os.PathLike):
        path, option = file_named(os.fsdecode(value)) or (value, "")
        return file_data(as_path(path), option, name, mesh, shape)
    if isinstance(value, fem.Constant):
        return ConstantData(name, np.array(value.value, dtype=float))
    if isinstance(value, fem.Function):
        return FiniteElementData(name, value, value.function_space.mesh)
    if isinstance(value, ufl.core.expr.Expr):
        return FiniteElementData(name, value, _mesh_of(value, mesh))
    if callable(value):
        return CallableData(name, shape, value)
    try:
        if value is None or np.iscomplexobj(np.asarray(value)):
            raise TypeError
        return ConstantData(name, np.array(value, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a real number, a formula, a file, a callable of x, a UFL expression "
            f"or a Function, not {type(value).__name__}."
        ) from None


def _from_text(text: str, name: str, mesh: Mesh, shape: tuple[int, ...]) -> Data:
    """Read a text as a stored field, a file or a formula."""
    fields, word = labels_of(mesh).fields, text.strip()
    if word.startswith(_FIELD_PREFIX):
        return _stored_field(word.removeprefix(_FIELD_PREFIX).strip(), name, mesh, shape)
    if named := file_named(text):
        return file_data(as_path(named[0]), named[1], name, mesh, shape)
    try:
        formula = Formula(text)
    except InputError as failure:
        if word in fields:
            return _stored_field(word, name, mesh, shape)
        if mesh.comm.bcast(os.path.isfile(word)):  # noqa: PTH113  (Path's raises on a long text)
            return file_data(Path(word), "", name, mesh, shape)
        stored = f"\nThe mesh's fields, each usable alone: {', '.join(fields)}." if fields else ""
        raise InputError(f"{name}: {failure}{stored}") from None
    if word in fields:
        warn(f"{name}: {word!r} is read as a formula. For the mesh's field, write field:{word}.")
    if formula.constant is not None:
        return ConstantData(name, formula.constant)
    return CallableData(name, formula.shape, formula)


def _stored_field(field: str, name: str, mesh: Mesh, shape: tuple[int, ...]) -> Data:
    fields = labels_of(mesh).fields
    if field not in fields:
        raise InputError(f"{name}: {unknown_name('field of the mesh file', field, fields)}")
    function = fields[field]
    space = function.function_space
    if shape == (2,) and function.ufl_shape == (3,):
        # Most formats store a plane vector with a third component.
        plane = lagrange_space(mesh, degree_of(space), shape)
        function = function_from(plane, owned_values(function)[:, :2], field)
    return FiniteElementData(name, function, mesh)


def _mesh_of(expression: ufl.core.expr.Expr, default: Mesh) -> Mesh:
    domain = ufl.domain.extract_unique_domain(expression)
    if domain is None or domain is default.ufl_domain():
        return default
    return Mesh(domain.ufl_cargo(), domain)


def _kind(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"an array of shape {shape}"
    return f"a vector of {shape[0]} components" if shape else "a scalar"
