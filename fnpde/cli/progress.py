"""Progress on stderr, and stopping a solve cleanly on Ctrl-C or SIGTERM."""

import contextlib
import signal
import sys
import time
from types import FrameType
from typing import Any, Self

from mpi4py import MPI

from fnpde.cli import terminal
from fnpde.cli.options import Values
from fnpde.support.errors import SetupError
from fnpde.support.parallel import global_any

_SECONDS_BETWEEN_LINES = 2.0
# A signal can arrive twice at once, from the terminal and from mpirun.
_SECONDS_TO_INSIST = 0.5


class Watcher:
    """The callback of a solve: a live bar on a terminal, and sparse lines elsewhere.

    Inside its ``with`` block, a first signal asks the solve to stop after the current iteration,
    so that the iterate can be saved. A second one interrupts at once.
    """

    def __init__(self, title: str, values: Values) -> None:
        self._title = title
        self._shown = terminal.is_root() and not values.get("quiet")
        self._signalled_at: float | None = None
        self._next_line = 0.0
        self._bar: Any = None
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, signal.SIGTERM):
            self._undo.callback(signal.signal, number, signal.signal(number, self._on_signal))
        if self._shown and sys.stderr.isatty():
            self._bar = self._undo.enter_context(_live_bar())
            self._task = self._bar.add_task(self._title, total=None, state="setting up")
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._undo.close()
        # Ctrl-C also reaches the C compiler, whose failure is then no news.
        if kind is SetupError and self._signalled_at is not None:
            raise KeyboardInterrupt

    def __call__(self, entry: dict[str, float]) -> bool:
        """Show an iteration, and tell the solve whether to stop."""
        state = f"iteration {entry['iteration']:.0f}, residual {entry['residual']:.2e}"
        if self._bar is not None:
            self._bar.update(self._task, state=state)
        elif self._shown and time.monotonic() >= self._next_line:
            terminal.tell(f"{self._title}: {state}")
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
        return self._signalled_at is not None

    def was_interrupted(self) -> bool:
        """Tell whether any rank got a signal. Collective."""
        return global_any(MPI.COMM_WORLD, self._signalled_at is not None)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self._signalled_at is None:
            self._signalled_at = time.monotonic()
        elif time.monotonic() > self._signalled_at + _SECONDS_TO_INSIST:
            raise KeyboardInterrupt


def _live_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(20), "{task.fields[state]}", TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
