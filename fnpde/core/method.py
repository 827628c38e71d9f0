"""What a method supplies: frozen parameters, and a solver that they start."""

import dataclasses
import math
import numbers
import types
import typing
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol, Self, dataclass_transform

from dolfinx import fem

from fnpde.core.run import Run
from fnpde.support.errors import InputError, positive_number, require_known


@dataclass(frozen=True)
class Report:
    """A solver's part of the Solution. The diagnostics must hold ``residual``."""

    u: fem.Function
    diagnostics: dict[str, float]
    fields: dict[str, fem.Function] = field(default_factory=dict)
    snapshots: list[tuple[float, fem.Function]] = field(default_factory=list)


class Solver(Protocol):
    """A method at work on one problem."""

    def converge(self) -> str:
        """Solve, and return the message of success; else raise NotConverged."""

    def report(self) -> Report:
        """Describe the current iterate. It is called however early ``converge`` ended."""


@dataclass_transform(frozen_default=True, kw_only_default=True)
@dataclass(frozen=True, kw_only=True)
class Method[P](ABC):
    """The parameters of a method for problems of the type P, checked against their annotations.

    Each subclass becomes a frozen dataclass, whose fields are the parameters.

    Attributes:
        name: What the user calls it.
        degrees: The polynomial degrees that it offers, its default first.
        dimensions: The dimensions of the meshes that it takes.
        takes_curved_cells: If not, it is given the mesh with straight cells.
        gains_from_initial: If not, a solution on a coarser mesh is not offered to it as a start.
        positive, not_negative: The parameters that must be so, where they are numbers.
        below: The parameters that must lie strictly between 0 and a limit, with that limit.
    """

    name: ClassVar[str]
    degrees: ClassVar[tuple[int, ...]] = (1,)
    dimensions: ClassVar[tuple[int, ...]] = (2,)
    takes_curved_cells: ClassVar[bool] = False
    gains_from_initial: ClassVar[bool] = True
    positive: ClassVar[tuple[str, ...]] = ()
    not_negative: ClassVar[tuple[str, ...]] = ()
    below: ClassVar[Mapping[str, float]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclass(cls, frozen=True, kw_only=True)

    def __post_init__(self) -> None:
        for parameter in dataclasses.fields(self):
            name, kind, value = parameter.name, parameter.type, getattr(self, parameter.name)
            if not _fits(value, kind):
                wanted = kind.__name__ if isinstance(kind, type) else str(kind)
                raise InputError(
                    f"the parameter {name} of the {self.name} method must be "
                    f"{wanted.replace('typing.', '')}, not {value!r}."
                )
            if name in self.positive and isinstance(value, numbers.Real):
                positive_number(name, value)
            if name in self.not_negative and value is not None and value < 0:
                raise InputError(f"{name} must be at least 0, not {value:g}.")
            if name in self.below and value is not None and not 0 < value < self.below[name]:
                raise InputError(f"{name} must be between 0 and {self.below[name]}, not {value:g}.")

    def with_parameters(self, **parameters: Any) -> Self:
        """Return a copy with some parameters changed."""
        known = [parameter.name for parameter in dataclasses.fields(self)]
        for name in parameters:
            require_known(f"parameter of the {self.name} method", name, known)
        return dataclasses.replace(self, **parameters)

    @abstractmethod
    def start(self, problem: P, run: Run) -> Solver:
        """Set up a solver. Solves that can fail belong in its ``converge``, not here."""


def _fits(value: object, annotation: Any) -> bool:
    if isinstance(annotation, typing.TypeAliasType):
        return _fits(value, annotation.__value__)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, each) for each in arguments)
    if origin is Literal:
        return value in arguments
    if annotation in (float, int):
        kind = numbers.Real if annotation is float else numbers.Integral
        return isinstance(value, kind) and not isinstance(value, bool) and math.isfinite(value)
    return isinstance(value, origin or annotation)
