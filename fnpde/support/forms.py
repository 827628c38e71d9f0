"""The one door to the form compiler."""

import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import fem, jit

from fnpde.support.arrays import Floats
from fnpde.support.errors import SetupError
from fnpde.support.parallel import global_sum, on_root
from fnpde.support.runtime import collector_paused
from fnpde.support.signals import held

# FFCx marks a compilation in progress by its C file. One untouched for this long was killed.
_STALE_SECONDS = 45
_JIT_OPTIONS = {"timeout": 2}


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile a form, or load it from the cache. Collective."""
    comm = form.ufl_domains()[0].ufl_cargo().comm
    return _compiled(comm, lambda: fem.form(form, jit_options=_JIT_OPTIONS))


def compile_expression(
    expression: ufl.core.expr.Expr, points: Floats, comm: MPI.Comm
) -> fem.Expression:
    """Compile an expression for evaluation at points of the reference cell. Collective."""
    return _compiled(
        comm, lambda: fem.Expression(expression, points, comm=comm, jit_options=_JIT_OPTIONS)
    )


def integrate(functional: ufl.Form | fem.Form) -> float:
    """Assemble a functional over all ranks. Pass it compiled when it is used more than once."""
    compiled = compile_form(functional) if isinstance(functional, ufl.Form) else functional
    return global_sum(compiled.mesh.comm, fem.assemble_scalar(compiled))


def writable_cache() -> Path:
    """Return the folder of compiled forms, or refuse one that cannot be written."""
    cache = jit.get_options()["cache_dir"]
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=cache, buffering=0) as probe:
            probe.write(b"room")
    except OSError as failure:
        raise SetupError(
            f"compiled forms cannot be kept in {cache}: {failure.strerror}. "
            "Set XDG_CACHE_HOME to a folder that you can write to."
        ) from None
    return cache


def _compiled(comm: MPI.Comm, compile_: Callable[[], Any]) -> Any:
    """Compile, and wait while another process is at work on the same form."""
    while True:
        try:
            # A compilation that is cut short leaves the cache stale, and costs the solve its end.
            with held(), collector_paused():
                comm.Barrier()
                return compile_()
        except Exception as failure:
            # DOLFINx raises on every rank, but gives the cause on rank 0 alone.
            on_root(comm, lambda cause=failure: _raise_unless_busy(cause))  # type: ignore[misc]


def _raise_unless_busy(failure: Exception) -> None:
    cache = writable_cache()
    lock = re.search(r"remove (.+\.c)\)", str(failure))
    if lock is None:
        raise SetupError(
            f"a form did not compile: {failure}\nFEniCSx needs a C compiler and Python's headers. "
            f"If its cache is damaged, remove the folder {cache}."
        ) from failure
    source = Path(lock[1])
    try:
        age = time.time() - source.stat().st_mtime
    except FileNotFoundError:
        return
    if abs(age) > _STALE_SECONDS and not source.with_suffix(".c.cached").exists():
        raise SetupError(
            "the cache of compiled forms is stale: a compilation was cut short. Remove "
            f"{source}, or the whole folder {cache}, and run again."
        ) from None
