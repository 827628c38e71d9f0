"""The exceptions, warnings, and checks of plain arguments."""

import contextlib
import difflib
import logging
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_PACKAGE_FOLDER = str(Path(__file__).parents[1])


class InputError(ValueError):
    """The input is wrong. The message names the argument, the place and the mend.

    Example:
        >>> try:
        ...     fnpde.MongeAmpere(fnpde.meshes.disk(0.1), f="x")
        ... except fnpde.InputError as refusal:
        ...     print(refusal)
    """


class ConvergenceError(RuntimeError):
    """The method did not solve the problem. ``solution`` holds its last iterate.

    Example:
        >>> try:
        ...     fnpde.solve(fnpde.Obstacle(fnpde.meshes.disk(0.1), 4, upper=0.5), max_iterations=1)
        ... except fnpde.ConvergenceError as failure:
        ...     print(failure, failure.solution.diagnostics)
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class SetupError(RuntimeError):
    """The installation, not the input, is at fault. The message gives the mend."""


def warn(message: str) -> None:
    """Log a warning and issue it as a UserWarning. Call it on every rank."""
    logging.getLogger("fnpde").warning(message)
    warnings.warn(message, UserWarning, skip_file_prefixes=(_PACKAGE_FOLDER,), stacklevel=2)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the block's warnings unissued."""
    held: list[str] = []

    def passes(record: logging.LogRecord) -> bool:
        return record.levelno != logging.WARNING

    def hold(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if category is UserWarning:
            held.append(str(message))
        else:
            show(message, category, *place)

    logger, show = logging.getLogger("fnpde"), warnings.showwarning
    logger.addFilter(passes)
    try:
        with warnings.catch_warnings(action="always", category=UserWarning):
            warnings.showwarning = hold  # type: ignore[assignment]
            yield held
    finally:
        logger.removeFilter(passes)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not among the known ones, with the nearest of them."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(known) or 'none'}.")


def require_known(kind: str, name: object, known: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones, and anything that is no text."""
    if not isinstance(name, str) or name not in (known := list(known)):
        raise unknown_name(kind, name, known)


def require_type(name: str, value: object, kinds: Any, wanted: str, mend: str = "") -> None:
    """Refuse an argument of another type than these, which ``wanted`` puts in words."""
    if not isinstance(value, kinds):
        raise InputError(f"{name} must be {wanted}, not {type(value).__name__}. {mend}".strip())


def finite_number(name: str, value: object) -> float:
    """Return the argument as a float, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    """Return the argument as a float above zero, or refuse it."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def positive_integer(name: str, value: object) -> int:
    """Return the argument as an integer above zero, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a positive integer, not {value!r}.")
    return int(value)


def format_point(point: Iterable[float]) -> str:
    """Write a place as it appears in messages: (0.5, 1)."""
    return "(" + ", ".join(f"{coordinate + 0.0:.6g}" for coordinate in point) + ")"
