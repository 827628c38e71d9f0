"""``fnpde redistribute`` and ``fnpde warp``."""

import argparse
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import DiagonalType, GhostMode, create_unit_square

from fnpde.cli import options, terminal
from fnpde.cli.meshing import named_mesh
from fnpde.cli.options import Option
from fnpde.cli.progress import Watcher
from fnpde.cli.reports import describe, summary_of
from fnpde.cli.terminal import Exit
from fnpde.cli.values import read_options
from fnpde.core.solution import Solution
from fnpde.core.solving import solve
from fnpde.data.conversion import DataLike, as_data
from fnpde.equations.jacobian.averaging import resolved_means
from fnpde.equations.jacobian.problem import PrescribedJacobian
from fnpde.maps.density import require_positive
from fnpde.maps.redistribution import equalising_map
from fnpde.maps.warping import check_image_path, read_image, write_warped
from fnpde.meshes.moving import image_of
from fnpde.meshes.spaces import function_from, lagrange_space, node_points, owned_values
from fnpde.meshes.writing import mesh_format, write_mesh
from fnpde.support.errors import InputError, positive_number
from fnpde.support.files import check_writable
from fnpde.support.parallel import on_root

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
_WARP_H, _FINEST_WARP_H = 1 / 80, 1e-3
# A smaller δ makes the edges in a picture ragged, so it is used only while the areas are off.
_WARP_DELTAS, _WANTED_MEDIAN = (3e-3, 1e-3, 3e-4), 0.01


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
    check_image_path(values["output"], WORLD)
    h = positive_number("h", values.get("h", _WARP_H))
    if h < _FINEST_WARP_H:
        raise InputError(f"h must be at least {_FINEST_WARP_H:g}, not {h:g}.")
    image = on_root(WORLD, lambda: read_image(arguments.image))
    problem = _cartogram(WORLD.bcast(image and image.size), values["density"], h)
    return _run(
        "warp",
        values,
        lambda watcher: _smoothest_map(problem, values["boundary"], watcher),
        lambda solution: write_warped(image, solution.u, values["output"]),
    )


def _values(arguments: argparse.Namespace) -> dict[str, Any]:
    values = read_options(vars(arguments), _OPTIONS)
    if missing := [f"--{name}" for name in ("density", "output") if name not in values]:
        name = arguments.command
        raise InputError(f"{name} needs {' and '.join(missing)}. See: fnpde {name} --help")
    return values | {"boundary": "fixed" if values.get("fixed_boundary") else "sliding"}


def _cartogram(size: tuple[int, int], density: DataLike, h: float) -> PrescribedJacobian:
    """Read the density on the unit square, but pose the problem in the picture's proportions."""
    pixel = 1 / math.sqrt(math.prod(size))
    sides = pixel * np.array(size)
    columns, rows = (max(round(side / max(h, pixel)), 2) for side in sides)
    square = create_unit_square(
        WORLD, columns, rows, ghost_mode=GhostMode.shared_facet, diagonal=DiagonalType.crossed
    )
    data = as_data(density, "density", square)
    require_positive(data, square)
    space = lagrange_space(square, 1, (2,))
    picture = image_of(function_from(space, node_points(space) * sides, "x"))
    means = resolved_means(data, square)
    f = function_from(lagrange_space(picture, 0), means, "density")
    return PrescribedJacobian(picture, f, normalize=True)


def _smoothest_map(problem: PrescribedJacobian, boundary: str, watcher: Watcher) -> Solution:
    """Lower δ until the areas are good, and count the work of all the solves."""
    solves: list[Solution] = []
    for delta in _WARP_DELTAS:
        method = problem.method("barrier", boundary=boundary, delta=delta)
        initial = solves[-1] if solves else None
        solves.append(
            last := solve(problem, method, initial=initial, callback=watcher, check=False)
        )
        if not last.converged or last.diagnostics["area_error_median"] <= _WANTED_MEDIAN:
            break
    names = ("iterations", "linear_solves", "seconds")
    totals: dict[str, Any] = {name: sum(getattr(each, name) for each in solves) for name in names}
    return dataclasses.replace(last, **totals)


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
