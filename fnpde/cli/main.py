"""The entry point: runs a command, and turns the way it ends into an exit code."""

import importlib
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence

from fnpde.cli import terminal
from fnpde.cli.parser import parse
from fnpde.cli.terminal import Exit
from fnpde.support.errors import ConvergenceError, InputError, SetupError
from fnpde.support.runtime import require_dolfinx, require_own_launcher


def main(words: Sequence[str] | None = None) -> int:
    """Run the fnpde command with these words, by default those of the process."""
    terminal.tolerate_narrow_encodings()
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: terminal.tell(f"warning: {message}")
            return _run(sys.argv[1:] if words is None else words)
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
    except BrokenPipeError:
        # The reader of a pipe has left. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return terminal.end_all_ranks(Exit.BROKEN)
    except MemoryError:
        print("fnpde: error: out of memory. Use a coarser mesh, or more machines.", file=sys.stderr)
        return terminal.end_all_ranks(Exit.BROKEN)
    except Exception:
        traceback.print_exc()
        return terminal.end_all_ranks(Exit.BROKEN)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def _run(words: Sequence[str]) -> int:
    try:
        values = parse(words)
    except SystemExit:  # --help and --version
        return Exit.SOLVED
    if values["command"] != "doctor":
        require_dolfinx()
        require_own_launcher()
    module, function = values["handler"].split(":")
    return getattr(importlib.import_module(f"fnpde.cli.{module}"), function)(values)
