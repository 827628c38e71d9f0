"""``fnpde redistribute`` and ``fnpde warp``."""

import argparse
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from mpi4py import MPI

from fnpde.cli import options, terminal
from fnpde.cli.meshing import named_mesh
from fnpde.cli.options import Option
from fnpde.cli.progress import Watcher
from fnpde.cli.reports import describe, summary_of
from fnpde.cli.terminal import Exit
from fnpde.cli.values import read_options
from fnpde.core.solution import Solution
from fnpde.formats.image import SUFFIXES, write_image
from fnpde.maps.cartogram import DEFAULT_H, Cartogram
from fnpde.maps.redistribution import equalising_map
from fnpde.meshes.spaces import owned_values
from fnpde.meshes.writing import mesh_format, write_mesh
from fnpde.support.errors import InputError
from fnpde.support.files import as_path, check_writable, checked_suffix, write_atomically

WORLD = MPI.COMM_WORLD

_OPTIONS = (
    Option("density", "data", ""),
    Option("output", "text", ""),
    Option("fixed_boundary", "switch", ""),
    options.H,
    *options.MESH_SETTINGS,
    options.JSON,
    options.QUIET,
)


def redistribute_command(arguments: argparse.Namespace) -> Exit:
    """Move the vertices of a mesh, and write it with its tags."""
    values = _values(arguments)
    mesh_format(values["output"])
    check_writable(values["output"], WORLD)
    mesh = named_mesh(arguments.mesh, values, WORLD)

    def find(watcher: Watcher) -> Solution:
        density, boundary = values["density"], values["boundary"]
        return equalising_map(mesh, density, boundary=boundary, callback=watcher, check=False)

    def write(solution: Solution) -> None:
        write_mesh(solution.u.function_space.mesh, values["output"], owned_values(solution.u))

    return _run("redistribute", values, find, write)


def warp_command(arguments: argparse.Namespace) -> Exit:
    """Make a cartogram of a picture."""
    values = _values(arguments)
    checked_suffix(as_path(values["output"]), SUFFIXES, "write")
    check_writable(values["output"], WORLD)
    cartogram = Cartogram(arguments.image, values["density"], values.get("h", DEFAULT_H), WORLD)

    def write(solution: Solution) -> None:
        picture = cartogram.picture(solution)
        write_atomically(values["output"], WORLD, partial(write_image, picture))

    return _run("warp", values, partial(cartogram.find_map, values["boundary"]), write)


def _values(arguments: argparse.Namespace) -> dict[str, Any]:
    values = read_options(vars(arguments), _OPTIONS)
    if missing := [f"--{name}" for name in ("density", "output") if name not in values]:
        name = arguments.command
        raise InputError(f"{name} needs {' and '.join(missing)}. See: fnpde {name} --help")
    return values | {"boundary": "fixed" if values.get("fixed_boundary") else "sliding"}


def _run(
    title: str,
    values: Mapping[str, Any],
    find: Callable[[Watcher], Solution],
    write: Callable[[Solution], None],
) -> Exit:
    with Watcher(title, WORLD, quiet=values.get("quiet", False)) as watcher:
        solution = find(watcher)
        # Neither file has room for a mark that the map failed.
        if solution.converged:
            write(solution)
    summary = summary_of(solution) | {"equation": title}
    names = ("residual", "inverted_cells", "area_error_median", "area_error_max")
    summary["diagnostics"] = {name: solution.diagnostics[name] for name in names}
    if values.get("json"):
        terminal.show_json(summary)
    else:
        terminal.show(describe(summary, written=[values["output"]] * solution.converged))
    if solution.converged:
        return Exit.SOLVED
    terminal.tell(f"error: {solution.message}")
    terminal.tell(f"{values['output']} was not written")
    return Exit.INTERRUPTED if watcher.was_interrupted() else Exit.NOT_CONVERGED
