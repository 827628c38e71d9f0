"""SIGINT and SIGTERM: holding them back for a while, and keeping their handlers from libraries."""

import contextlib
import ctypes
import signal
from collections.abc import Iterator

STOPS = (signal.SIGINT, signal.SIGTERM)
_CATCHABLE: set[signal.Signals] = set(signal.Signals) - {signal.SIGKILL, signal.SIGSTOP}
# More than a struct sigaction takes on any system.
_ACTION_BYTES = 256
_libc = ctypes.CDLL(None)


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Put the two signals off until the block ends. Threads and programs it starts get neither."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def handlers_kept() -> Iterator[None]:
    """Undo what the block does to the handlers of all signals, and hold SIGINT and SIGTERM.

    MPI, PETSc, Gmsh and Mmg set handlers from C, which ``signal.getsignal`` does not see.
    """
    actions = {number: ctypes.create_string_buffer(_ACTION_BYTES) for number in _CATCHABLE}
    handlers = {number: signal.getsignal(number) for number in STOPS}
    with held():
        for number, action in actions.items():
            _libc.sigaction(number, None, action)
        try:
            yield
        finally:
            for number, handler in handlers.items():
                if signal.getsignal(number) is not handler:
                    signal.signal(number, handler)
            for number, action in actions.items():
                _libc.sigaction(number, action, None)
