"""A named example: a problem on a built-in domain, at any mesh size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from dolfinx.mesh import Mesh

from fnpde.core.problem import Problem
from fnpde.data.conversion import DataLike


@dataclass(frozen=True)
class Case:
    """A named example. The command line calls it EQUATION/NAME.

    Attributes:
        domain: Called as ``domain(h, comm=comm)``.
        arguments: The problem's arguments after the mesh.
        h: A size that solves in about a second.
        parameters: By the name of a method, the parameters that its paper gives for this example.
    """

    name: str
    summary: str
    problem: type[Problem]
    domain: Callable[..., Mesh]
    arguments: Mapping[str, Any]
    exact: DataLike | None = None
    h: float = 1 / 32
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def full_name(self) -> str:
        """EQUATION/NAME."""
        return f"{self.problem.name}/{self.name}"

    def on(self, mesh: Mesh) -> Any:
        """Pose the problem on this mesh."""
        return self.problem(mesh, **self.arguments)

    def build(self, h: float | None = None, comm: MPI.Comm = MPI.COMM_WORLD) -> Any:
        """Pose the problem on its own domain."""
        return self.on(self.domain(self.h if h is None else h, comm=comm))
