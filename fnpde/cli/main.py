"""The entry point: runs a command, and turns the way it ends into an exit code."""

import importlib
import logging
import sys
import traceback
import warnings
from collections.abc import Sequence

from fnpde.cli import interrupts, terminal
from fnpde.cli.parser import parse
from fnpde.cli.terminal import Exit
from fnpde.support.errors import ConvergenceError, InputError, SetupError
from fnpde.support.runtime import load_dolfinx_quickly, require_dolfinx, require_own_launcher
from fnpde.support.signals import held


def main(words: Sequence[str] | None = None) -> int:
    """Run the fnpde command with these words, by default those of the process."""
    terminal.tolerate_narrow_encodings()
    with interrupts.handled(owns_process=words is None):
        code = _outcome(sys.argv[1:] if words is None else words)
        return Exit.INTERRUPTED if interrupts.was_signalled() else code


def _outcome(words: Sequence[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: terminal.tell(f"warning: {message}")
            return _run(words)
    except InputError as failure:
        terminal.tell(f"error: {failure}")
        return Exit.BAD_INPUT
    except ConvergenceError as failure:
        terminal.tell(f"error: {failure}")
        return Exit.NOT_CONVERGED
    except (SetupError, ImportError) as failure:
        terminal.tell(f"error: {failure}")
        return Exit.BROKEN
    except KeyboardInterrupt:
        terminal.tell("interrupted")
        return terminal.end_all_ranks(Exit.INTERRUPTED)
    except MemoryError:
        print("fnpde: error: out of memory. Use a coarser mesh, or more machines.", file=sys.stderr)
        return terminal.end_all_ranks(Exit.BROKEN)
    except Exception:
        traceback.print_exc()
        return terminal.end_all_ranks(Exit.BROKEN)


def _run(words: Sequence[str]) -> int:
    try:
        values = parse(words)
    except SystemExit:  # --help and --version
        return Exit.SOLVED
    module, function = values["handler"].split(":")
    with held():  # so that the threads which libraries start never take a signal
        if values["command"] != "doctor":
            require_dolfinx()
            require_own_launcher()
            load_dolfinx_quickly()
        command = getattr(importlib.import_module(f"fnpde.cli.{module}"), function)
    with terminal.telling(logging.getLogger("fnpde.compile"), "quiet" not in values):
        return command(values)
