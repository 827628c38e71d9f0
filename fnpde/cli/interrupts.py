"""What SIGINT and SIGTERM do to a command: they end it with the code 130, whenever they come.

The handler ends the process itself. An exception would be swallowed by a destructor, turned into
another by an import, or leave one rank cleaning up while the others wait for it.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from fnpde.cli import terminal
from fnpde.cli.terminal import Exit
from fnpde.support.signals import STOPS, held

# A signal can arrive twice at once, from the terminal and from mpirun.
_SECONDS_TO_INSIST = 0.5
# The time that rank 0 gets for its last output before another rank ends the job.
_SECONDS_OF_GRACE = 1.5


@dataclass
class _State:
    owns_process: bool = False
    is_deferred: bool = False
    signalled_at: float | None = None
    last_actions: list[Callable[[], object]] = field(default_factory=list)


_state = _State()


@contextlib.contextmanager
def handled(*, owns_process: bool) -> Iterator[None]:
    """Handle the signals in a block. Within another program, they raise KeyboardInterrupt."""
    _state.owns_process, _state.signalled_at = owns_process, None
    previous = {number: signal.signal(number, _on_signal) for number in STOPS}
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPS)
    try:
        yield
    finally:
        if owns_process:  # The work is done, and the libraries reset the handlers as they close.
            signal.pthread_sigmask(signal.SIG_BLOCK, STOPS)
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_IGN if owns_process else handler)


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Only note a first signal, so that the block can stop in good order. A second one ends it."""
    _state.is_deferred = True
    try:
        yield
    finally:
        _state.is_deferred = False


def was_signalled() -> bool:
    """Tell whether this rank has had a signal."""
    return _state.signalled_at is not None


@contextlib.contextmanager
def ending_with(action: Callable[[], object]) -> Iterator[None]:
    """Do this when the block ends, even by a signal. It must not communicate."""
    _state.last_actions.append(action)
    try:
        yield
    finally:
        with held():
            _state.last_actions.pop()()


def _on_signal(*_: object) -> None:
    if _state.signalled_at is None:
        _state.signalled_at = time.monotonic()
        if _state.is_deferred:
            return
    elif time.monotonic() < _state.signalled_at + _SECONDS_TO_INSIST:
        return
    if not _state.owns_process:
        raise KeyboardInterrupt
    for number in STOPS:
        signal.signal(number, signal.SIG_IGN)
    try:
        for action in reversed(_state.last_actions):
            action()
        terminal.tell("interrupted")
        sys.stdout.flush()
        if not terminal.is_root():
            time.sleep(_SECONDS_OF_GRACE)
    finally:
        os._exit(terminal.end_all_ranks(Exit.INTERRUPTED))
