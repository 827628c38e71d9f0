"""Output from rank 0 alone, and the exit codes. It works without MPI too."""

import contextlib
import enum
import io
import json
import logging
import math
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO


class Exit(enum.IntEnum):
    """The exit codes."""

    SOLVED = 0
    BROKEN = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


def _world() -> Any:
    return getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)


def is_root() -> bool:
    """Tell whether this is the rank that prints."""
    return _world() is None or _world().rank == 0


def tell(message: str) -> None:
    """Print a message on stderr."""
    _print(f"fnpde: {message}", sys.stderr)


def show(text: str) -> None:
    """Print a result on stdout."""
    _print(text, sys.stdout)


def _print(text: str, stream: TextIO) -> None:
    try:
        if is_root():
            print(text, file=stream, flush=True)
    except BrokenPipeError:
        # The reader of a pipe has left, but the files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextlib.contextmanager
def telling(logger: logging.Logger, is_wanted: bool) -> Iterator[None]:
    """Show a logger's notices on stderr during a block."""
    handler, level = _Teller(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO if is_wanted else logging.ERROR)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def show_result(values: dict[str, Any], result: object, text: str) -> None:
    """Print the text, or with --json the result, with null where a number is not finite."""
    show(json.dumps(_finite(result)) if values.get("json") else text)


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {name: _finite(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def tolerate_narrow_encodings() -> None:
    """Let an ASCII terminal show messages that hold ∇ or ², at the cost of those signs."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


def end_all_ranks(code: Exit) -> Exit:
    """End the other ranks after a failure that they may not know of, and would wait on for ever."""
    if _world() is not None and _world().size > 1:
        sys.stderr.flush()
        _world().Abort(code)
    return code
