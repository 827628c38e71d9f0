"""Problem files: the options of ``fnpde solve`` as TOML, with paths relative to the file."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fnpde.cli.meshing import is_built_in
from fnpde.cli.options import Values, solve_options
from fnpde.cli.values import read_options
from fnpde.data.conversion import rebased
from fnpde.equations import equations
from fnpde.support.errors import InputError, unknown_name
from fnpde.support.files import as_path
from fnpde.support.parallel import on_root


def read_problem_file(path: Path, comm: MPI.Comm) -> Values:
    """Return the values of the file's keys. Collective."""
    table = comm.bcast(on_root(comm, lambda: _parsed(path)))
    try:
        return _interpreted(table, path.parent)
    except InputError as failure:
        raise InputError(f"{path}: {failure}") from None


def _parsed(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
    except OSError as failure:
        raise InputError(f"cannot read {path}: {failure.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as failure:
        raise InputError(
            f"{path} is not valid TOML: {failure}. Formulas, fractions and names go in quotes."
        ) from None


def _interpreted(table: dict[str, Any], folder: Path) -> Values:
    given = {key.replace("-", "_"): value for key, value in table.items()}
    if len(given) < len(table):
        raise InputError("a key is given twice, once with - and once with _.")
    name = given.pop("equation", None)
    if name is not None and str(name) not in equations():
        raise unknown_name("equation", name, equations())
    # Without an equation, a misspelling of that very key is the likeliest fault.
    candidates = equations().values() if name is None else [equations()[name]]
    known = {
        option.name: option
        for equation in candidates
        for group in solve_options(equation).values()
        for option in group
    }
    for key in given:
        if key not in known:
            raise unknown_name("key", key, ["equation", *known])
    if name is None:
        raise InputError(f"the key equation is missing. Known: {', '.join(equations())}.")

    values = read_options(given, known.values())
    for key, value in values.items():
        if known[key].kind == "files":
            values[key] = [str(folder / as_path(each)) for each in value]
        elif (key == "mesh" and not is_built_in(value)) or (
            key == "initial" and is_saved_solution(value)
        ):
            values[key] = str(folder / as_path(value))
        elif known[key].kind == "data" and isinstance(value, str):
            values[key] = rebased(value, folder)
    return values | {"equation": name}


def is_saved_solution(initial: object) -> bool:
    """Tell whether a first guess names a file that a solve wrote, rather than data."""
    return isinstance(initial, str) and initial.lower().endswith((".fnpde", ".xdmf", ".vtu"))
