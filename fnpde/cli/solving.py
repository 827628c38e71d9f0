"""``fnpde solve`` and ``fnpde run``."""

import argparse
import itertools
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from dolfinx import fem
from dolfinx.mesh import Mesh

from fnpde import meshes
from fnpde.cli import options, terminal
from fnpde.cli.meshing import domain_mesh, named_mesh
from fnpde.cli.problem_file import is_saved_solution, read_problem_file
from fnpde.cli.progress import Watcher
from fnpde.cli.reports import describe, summary_of
from fnpde.cli.terminal import Exit
from fnpde.cli.values import read_options
from fnpde.core.adaptation import adapt
from fnpde.core.case import Case
from fnpde.core.method import Method
from fnpde.core.problem import Problem
from fnpde.core.solution import Solution
from fnpde.core.solving import solve
from fnpde.data.conversion import as_data
from fnpde.equations import equations
from fnpde.meshes.labels import labels_of
from fnpde.output.archive import load
from fnpde.output.saving import check_save_path, save
from fnpde.plotting.pictures import check_picture_path, plot
from fnpde.studies.catalogue import find_case
from fnpde.studies.convergence import errors_of
from fnpde.support.catalogue import Equation
from fnpde.support.errors import InputError
from fnpde.support.files import as_path, check_writable

WORLD = MPI.COMM_WORLD


def solve_command(arguments: argparse.Namespace) -> Exit:
    """Solve what the flags describe."""
    equation = equations()[arguments.equation]
    known = itertools.chain(*options.solve_options(equation).values())
    return _solve(equation, read_options(vars(arguments), known))


def run_command(arguments: argparse.Namespace) -> Exit:
    """Solve what a problem file describes; the flags for results take the place of its keys."""
    equation, values = read_problem_file(as_path(arguments.file), WORLD)
    return _solve(equation, values | read_options(vars(arguments), options.RESULTS))


def chosen_method(problem_class: type[Problem], values: Mapping[str, Any]) -> Method[Any]:
    """Return the method that --method and --set describe."""
    return problem_class.method(values.get("method", "default"), **values.get("set", {}))


def solve_watched(
    problem: Problem,
    method: Method[Any],
    values: Mapping[str, Any],
    watcher: Watcher,
    initial: Any = None,
) -> Solution:
    """Solve with the options of the method, and return the last iterate of a failure too."""
    common: dict[str, Any] = {
        "degree": values.get("degree"),
        "tol": values.get("tol"),
        "petsc_options": values.get("petsc"),
        "callback": watcher,
        "check": False,
    }
    if "adapt" in values:
        return adapt(problem, method, max_dofs=values["adapt"], **common)
    return solve(
        problem, method, initial=initial, max_iterations=values.get("max_iterations"), **common
    )


def _solve(equation: Equation, values: dict[str, Any]) -> Exit:
    case = (
        find_case(f"{equation.name}/{values['case'].rpartition('/')[2]}")
        if "case" in values
        else None
    )
    given = {each.name: values[each.name] for each in equation.arguments if each.name in values}
    arguments = {**case.arguments, **given} if case else given
    _require_complete(equation, arguments, values)
    outputs, pictures = values.get("output", []), values.get("plot", [])
    for path in outputs:
        check_writable(path, WORLD)
    for path in pictures:
        check_picture_path(path, WORLD)
    method = chosen_method(equation.problem_class(), values)

    mesh = _mesh(case, values)
    problem = equation.problem_class()(mesh, **arguments)
    for path in outputs:
        check_save_path(path, WORLD, is_map=bool(problem.value_shape), dim=mesh.topology.dim)
    exact = values.get("exact", case.exact if case and not given and "mesh" not in values else None)
    if exact is not None:
        exact = as_data(exact, "exact", mesh, problem.value_shape)
    initial = _initial(values.get("initial"))

    title = f"{equation.name}, {method.name} method"
    with Watcher(title, WORLD, quiet=values.get("quiet", False)) as watcher:
        solution = solve_watched(problem, method, values, watcher, initial)
        # Still inside the block, so that a first signal does not cut a file short.
        for path in outputs:
            save(solution, path)
    for path in pictures:
        plot(solution, path)

    summary = summary_of(solution)
    if exact is not None:
        summary["errors"] = errors_of(solution, exact)
    if values.get("json"):
        terminal.show_json(summary)
    else:
        terminal.show(describe(summary, written=[*outputs, *pictures]))
    if solution.converged:
        return Exit.SOLVED
    terminal.tell(f"error: {solution.message}")
    if saved := next(filter(is_saved_solution, outputs), None):
        terminal.tell(f"the last iterate is saved; go on from it with --initial {saved}")
    return Exit.INTERRUPTED if watcher.was_interrupted() else Exit.NOT_CONVERGED


def _require_complete(
    equation: Equation, arguments: Mapping[str, Any], values: Mapping[str, Any]
) -> None:
    missing = [
        each.name for each in equation.arguments if each.required and each.name not in arguments
    ]
    if "mesh" not in values and "case" not in values:
        missing.insert(0, "mesh")
    if missing:
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in missing)
        raise InputError(f"{equation.name} needs {flags}. See: fnpde solve {equation.name} --help")
    if "adapt" in values and ("initial" in values or "max_iterations" in values):
        raise InputError("--adapt takes neither --initial nor --max-iterations.")


def _mesh(case: Case | None, values: Mapping[str, Any]) -> Mesh:
    if case is None or "mesh" in values:
        return named_mesh(values["mesh"], values, WORLD)
    return domain_mesh(case.domain, values.get("h", case.h), values, WORLD)


def _initial(given: Any) -> Solution | fem.Function | str | float | None:
    if not is_saved_solution(given):
        return given
    if given.lower().endswith(".fnpde"):
        return load(given, comm=WORLD)
    fields = labels_of(meshes.read(given, comm=WORLD)).fields
    if "u" not in fields:
        raise InputError(f"initial: {given} holds no field named u. Give a file that fnpde saved.")
    return fields["u"]
