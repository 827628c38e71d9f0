"""Compiles the kernel when it is first needed, and keeps the result on disk."""

import contextlib
import fcntl
import functools
import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fnpde.equations.eikonal.kernel.records import STEP, WAVE, Front, Grid, Heap
from fnpde.support.runtime import collector_paused


@functools.cache
def kernel() -> SimpleNamespace:
    """Return the functions that Python calls in ``cells`` and ``front``, compiled, by their names.

    Of several processes, one compiles and the others wait.
    """
    import numba

    from fnpde.equations.eikonal.kernel import cells, front, vectors

    reals, table, indices = np.empty(0), np.empty((0, 0)), np.empty(0, dtype=np.int64)
    short, corners = np.empty(0, dtype=np.int32), np.empty((0, 0), dtype=np.int32)
    waves, steps = np.empty(0, dtype=WAVE), np.empty(0, dtype=STEP)
    grid = Grid(0, table, corners, indices, short, reals, reals, table, table, table)
    state = Front(waves, steps, waves, steps, Heap(reals, indices, short, indices))
    examples: dict[Callable[..., Any], tuple[Any, ...]] = {
        cells.sort_cells: (corners, indices, short),
        cells.prepare: (grid, table),
        cells.follow_edges: (grid, reals, reals),
        cells.differentiate: (grid, reals, table, reals, reals),
        front.advance: (grid, state, indices, 0.0, 0, 0.0),
        front.survey: (grid, waves, indices, steps),
        front.cast: (grid, indices, waves, steps),
    }
    folder, settings = _cache_folder(numba.__version__), vars(numba.config)
    with contextlib.ExitStack() as stack:
        stack.enter_context(_first_time(folder))
        stack.enter_context(collector_paused())
        stack.callback(settings.update, CACHE_DIR=settings["CACHE_DIR"])
        settings["CACHE_DIR"] = str(folder)
        compiler = functools.partial(numba.njit, cache=folder is not None, **vectors.OPTIONS)
        types = {each: tuple(map(numba.typeof, given)) for each, given in examples.items()}
        return SimpleNamespace(**{each.__name__: compiler(types[each])(each) for each in types})


def _cache_folder(version: str) -> Path | None:
    """Return a writable folder named after all the sources; Numba watches one file a function."""
    here = Path(__file__).parent
    sources = b"".join(each.read_bytes() for each in sorted(here.glob("*.py")))
    name = "marching-" + hashlib.sha256(f"{version}{here}".encode() + sources).hexdigest()[:16]
    for root in (os.getenv("NUMBA_CACHE_DIR"), os.getenv("XDG_CACHE_HOME"), "~/.cache"):
        with contextlib.suppress(OSError, RuntimeError):
            if root:
                folder = Path(root, "fnpde", name).expanduser()
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    return None


@contextlib.contextmanager
def _first_time(folder: Path | None) -> Iterator[None]:
    """If the cache is not filled yet, say what the wait is, and let one process at a time in."""
    if folder is not None and (folder / "complete").exists():
        yield
        return
    logging.getLogger("fnpde.compile").info(
        "Compiling the marching kernel, which takes about 10 s. %s",
        f"It is kept in {folder}." if folder else "To keep it, set XDG_CACHE_HOME to a folder.",
    )
    if folder is None:
        yield
        return
    with (folder / "lock").open("w") as lock:
        # Some network file systems have no locks. Numba's writes are atomic even so.
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
        (folder / "complete").touch()
