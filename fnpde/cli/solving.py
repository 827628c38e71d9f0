"""``fnpde solve``, ``fnpde run`` and ``fnpde plot``."""

from typing import Any

from mpi4py import MPI

from dolfinx import fem

from fnpde import meshes
from fnpde.cli import options, terminal
from fnpde.cli.meshing import domain_mesh, named_mesh
from fnpde.cli.options import Values
from fnpde.cli.problem_file import is_saved_solution, read_problem_file
from fnpde.cli.progress import Watcher
from fnpde.cli.reports import conclude, summary_of
from fnpde.cli.terminal import Exit
from fnpde.core.adaptation import adapt
from fnpde.core.method import Method
from fnpde.core.problem import Problem
from fnpde.core.solution import Solution
from fnpde.core.solving import solve
from fnpde.data.conversion import as_data
from fnpde.equations import equations
from fnpde.meshes.labels import labels_of
from fnpde.output.saving import check_save_path, load, save
from fnpde.plotting.pictures import check_picture_path, plot
from fnpde.studies.catalogue import find_case
from fnpde.studies.convergence import errors_of
from fnpde.support.errors import InputError
from fnpde.support.files import as_path, check_writable

WORLD = MPI.COMM_WORLD


def solve_command(values: Values) -> Exit:
    """Solve what the flags describe."""
    equation, case = equations()[values["equation"]], None
    if "case" in values:
        case = find_case(f"{equation.name}/{values['case'].rpartition('/')[2]}")
    given = {each.name: values[each.name] for each in equation.arguments if each.name in values}
    arguments = {**case.arguments, **given} if case else given
    required = ["mesh"] * (not case) + [each.name for each in equation.arguments if each.required]
    options.require(f"solve {equation.name}", required, values | arguments)
    if "adapt" in values and ("initial" in values or "max_iterations" in values):
        raise InputError("--adapt takes neither --initial nor --max-iterations.")
    outputs, pictures = values.get("output", []), values.get("plot", [])
    for path in outputs:
        check_writable(path, WORLD)
    for path in pictures:
        check_picture_path(path, WORLD)
    method = chosen_method(equation.problem_class(), values)

    if case is None or "mesh" in values:
        mesh = named_mesh(values["mesh"], values)
    else:
        mesh = domain_mesh(case.domain, values.get("h", case.h), values)
    problem = equation.problem_class()(mesh, **arguments)
    for path in outputs:
        check_save_path(path, WORLD, is_map=bool(problem.value_shape), dim=mesh.topology.dim)
    exact = values.get("exact", case.exact if case and not given and "mesh" not in values else None)
    if exact is not None:
        exact = as_data(exact, "exact", mesh, problem.value_shape)
    initial = _initial(values.get("initial"))

    with Watcher(f"{equation.name}, {method.name} method", values) as watcher:
        solution = solve_watched(problem, method, values, watcher, initial)
        # Still inside the block, so that a first signal does not cut a file short.
        for path in outputs:
            save(solution, path)
    for path in pictures:
        plot(solution, path)

    summary = summary_of(solution)
    if exact is not None:
        summary["errors"] = errors_of(solution, exact)
    saved = next(filter(is_saved_solution, outputs), None)
    advice = saved and f"the last iterate is saved; go on from it with --initial {saved}"
    return conclude(summary, values, watcher, [*outputs, *pictures], advice)


def run_command(values: Values) -> Exit:
    """Solve what a problem file describes; the flags for results take the place of its keys."""
    return solve_command(read_problem_file(as_path(values["file"]), WORLD) | values)


def plot_command(values: Values) -> Exit:
    """Draw a saved solution."""
    picture = values.get("output") or as_path(values["file"]).with_suffix(".png")
    plot(load(values["file"]), picture)
    terminal.show(f"written: {picture}")
    return Exit.SOLVED


def chosen_method(problem_class: type[Problem], values: Values) -> Method[Any]:
    """Return the method that --method and --set describe."""
    return problem_class.method(values.get("method", "default"), **values.get("set", {}))


def solve_watched(
    problem: Problem, method: Method[Any], values: Values, watcher: Watcher, initial: Any = None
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


def _initial(given: Any) -> Solution | fem.Function | str | float | None:
    if not is_saved_solution(given):
        return given
    if given.lower().endswith(".fnpde"):
        return load(given)
    fields = labels_of(meshes.read(given)).fields
    if "u" not in fields:
        raise InputError(f"initial: {given} holds no field named u. Give a file that fnpde saved.")
    return fields["u"]
