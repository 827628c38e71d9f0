"""The state of one solve: the user's settings, the counts, and the one iteration loop."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from fnpde.data.data import Data
from fnpde.support.parallel import failing_together, global_any

type Callback = Callable[[dict[str, float]], object]

_logger = logging.getLogger("fnpde")


class NotConverged(Exception):
    """Ends a solve without success. Raise it on every rank; its text says why."""


class Stalled(NotConverged):
    """A stage failed by itself, not by the user's wish, so a method may try a fallback."""


@dataclass
class Run:
    """What a method needs besides its problem. A Solver keeps one for all its solves.

    Attributes:
        initial: The first guess, if any.
        resumes: The first guess is not the user's, but the result of a Solver's last solve.
        tol: The user's tolerance, if any. A method reads ``run.tol or its_own``.
        max_iterations: The user's limit on the iterations of all stages together, if any.
        used_options: The names of the PETSc options that a solver on this rank has read.
        is_pinned: A gradient has been asked for, so the discretisation must stay as it is.
    """

    comm: MPI.Comm
    degree: int = 1
    initial: Data | None = None
    tol: float | None = None
    max_iterations: int | None = None
    callback: Callback | None = None
    petsc_options: Mapping[str, Any] = field(default_factory=dict)
    linear_solves: int = 0
    history: list[dict[str, float]] = field(default_factory=list)
    cleanup: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    resumes: bool = False
    used_options: set[str] = field(default_factory=set)
    is_pinned: bool = False
    choices: dict[str, Any] = field(default_factory=dict)

    def chosen[T](self, name: str, choose: Callable[[], T]) -> T:
        """Make a choice that depends on the data, such as a refined mesh; if pinned, repeat it."""
        if not (self.is_pinned and name in self.choices):
            self.choices[name] = choose()
        return self.choices[name]

    def begin(self, initial: Data | None, callback: Callback | None, *, resumes: bool) -> None:
        """Start a solve, with its counts at zero."""
        self.initial, self.callback, self.resumes = initial, callback, resumes
        self.linear_solves, self.history = 0, []

    def without_last_result(self) -> contextlib.AbstractContextManager[None]:
        """Solve within the block as if no solve had come before. The user's guess stays."""
        return self.starting_from(None if self.resumes else self.initial)

    @contextlib.contextmanager
    def starting_from(self, guess: Data | None) -> Iterator[None]:
        """Solve within the block as a first solve with this guess would."""
        initial, resumes = self.initial, self.resumes
        self.initial, self.resumes = guess, False
        try:
            yield
        finally:
            self.initial, self.resumes = initial, resumes

    @contextlib.contextmanager
    def cleaned_up_by(self, cleanup: contextlib.ExitStack) -> Iterator[None]:
        """Leave the PETSc objects that the block makes to this stack."""
        outer, self.cleanup = self.cleanup, cleanup
        try:
            yield
        finally:
            self.cleanup = outer

    @property
    def iterations(self) -> int:
        """The iterations so far, over all stages."""
        return len(self.history)

    def unused_options(self) -> list[str]:
        """Return the user's PETSc options that no solver has read on any rank. Collective."""
        if not self.petsc_options:
            return []
        used = set().union(*self.comm.allgather(self.used_options))
        return [name for name in self.petsc_options if name not in used]

    def destroy_at_exit[T](self, resource: T) -> T:
        """Destroy a PETSc object with its solver. Python's collector cannot, under MPI."""
        self.cleanup.callback(resource.destroy)  # type: ignore[attr-defined]
        return resource

    def iterate(self, step: Callable[[], Mapping[str, float]], *, tol: float, limit: int) -> None:
        """Repeat a step until the ``residual`` among the numbers it returns is at most tol.

        Args:
            limit: The most steps of this stage. Where it should give way to a larger limit of the
                user's, pass ``run.max_iterations or limit``.

        Raises:
            Stalled: The limit was reached, or the residual is not finite.
        """
        residual = math.inf
        for _ in range(limit):
            self.require_budget()
            numbers = step()
            self.record(numbers)
            if (residual := numbers["residual"]) <= tol:
                return
        self.require_budget()
        raise Stalled(f"after {limit} iterations the residual is {residual:.3g}, above {tol:.3g}")

    def require_budget(self) -> None:
        """End the solve if the user's limit leaves no further iteration."""
        if self.max_iterations is not None and self.iterations >= self.max_iterations:
            raise NotConverged(
                f"max_iterations = {self.max_iterations} was reached with the residual at "
                f"{self.history[-1]['residual']:.3g}"
            )

    def record(self, numbers: Mapping[str, float]) -> None:
        """Count an iteration, whose numbers agree on all ranks, and show it to the callback."""
        entry = {"iteration": self.iterations + 1} | {k: float(v) for k, v in numbers.items()}
        self.history.append(entry)
        if self.comm.rank == 0:
            _logger.debug("%s", entry)
        # Collective even without a callback, since a user may pass one on rank 0 alone.
        with failing_together(self.comm):
            stop = self.callback is not None and self.callback(dict(entry)) is True
        if global_any(self.comm, stop):
            raise NotConverged("it was interrupted")
        if not math.isfinite(entry["residual"]):
            raise Stalled("the iteration diverged")
