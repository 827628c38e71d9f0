"""Whatever the interface of release 0.1.0 offered is still there. Additions are allowed.

interface.json is what this file wrote when it was run as a script on that release (commit 3b1ec53).
It is the promise, so never write it anew from later code.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import tempfile
from pathlib import Path

import pytest

import fnpde
from fnpde.cli.main import main

SNAPSHOT = Path(__file__).with_name("interface.json")
RELEASED = json.loads(SNAPSHOT.read_text())

BOWL = "(x^2 + y^2) / 2"
ARGUMENTS = {
    "MongeAmpere": {"f": 1, "g": BOWL},
    "Minkowski": {"curvature": "1 / (1 + r^2)^2", "g": BOWL},
    "PrescribedJacobian": {"f": "0.9 + 0.2*x"},
    "Pucci": {"f": 3, "g": BOWL, "alpha": 2},
    "OrthogonalMap": {"g": "min(x, 1 - x), y"},
    "Eikonal": {},
    "EikonalSystem": {"g": "x + y"},
    "Obstacle": {"f": 10, "lower": -1, "upper": 0.3},
    "ParabolicObstacle": {"f": 10, "u0": 0, "dt": 0.1, "t_end": 0.2, "lower": -1, "upper": 0.3},
}
ADAPTED = ["Pucci", "OrthogonalMap"]
JSON_COMMANDS = {
    "solve": "solve obstacle --mesh square --h 1/4 --f 1 --exact 0",
    "solve at degree 2": "solve pucci --mesh square --h 1/2 --alpha 2 --degree 2 --f 1 --exact 0",
    "cases": "cases",
    "convergence": "convergence obstacle/sphere --h 1/2 --levels 2",
    "redistribute": "redistribute square --h 1/4 --density 1+x -o moved.msh",
    "warp": "warp grey.pgm --h 1/4 --density 1+x -o warped.png",
    "reproduce": "reproduce eikonal-obstacle --table 1 -q",
    "doctor": "doctor",
}
SLOW_COMMANDS = ["reproduce", "doctor"]


def named(name):
    found = fnpde
    for part in name.split("."):
        found = getattr(found, part)
    return found


def signature_of(name):
    """List each parameter as its name, whether a position can give it, and its default."""
    return [
        [
            each.name,
            each.kind < each.KEYWORD_ONLY,
            None if each.default is each.empty else re.sub(r" at 0x\w+", "", repr(each.default)),
        ]
        for each in inspect.signature(named(name)).parameters.values()
    ]


def output_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(command.split())
    return output.getvalue()


def flags_of(command):
    lines = re.findall(r"^  (-\S.*?)(?:  |$)", output_of(f"{command} --help"), re.MULTILINE)
    return sorted({flag for line in lines for flag in re.findall(r"(?<!\S)--?[a-z][\w-]*", line)})


def keys_in(value):
    """List the keys of nested JSON objects as paths."""
    if isinstance(value, list):
        return sorted({key for each in value for key in keys_in(each)})
    if isinstance(value, dict):
        return [*value, *(f"{name}.{key}" for name in value for key in keys_in(value[name]))]
    return []


def json_keys_of(command, folder):
    with contextlib.chdir(folder):
        Path("grey.pgm").write_bytes(b"P5 16 16 255 " + bytes(range(256)))
        printed = json.loads(output_of(f"{JSON_COMMANDS[command]} --json"))
    # What the doctor lists depends on the installation.
    return list(printed) if command == "doctor" else keys_in(printed)


def results_of(problem_name, method):
    """List the names in a solution, by a method or by adaptation."""
    problem = named(problem_name)(fnpde.meshes.square(1 / 4), **ARGUMENTS[problem_name])
    if method == "adapt":
        solution = fnpde.adapt(problem, max_cycles=1, check=False)
    else:
        solution = fnpde.solve(problem, method, max_iterations=200, check=False)
    return sorted(
        [f"diagnostics.{name}" for name in solution.diagnostics]
        + [f"fields.{name}" for name in solution.fields]
        + [each.name for each in dataclasses.fields(solution)]
    )


def test_names():
    assert set(RELEASED["names"]) <= set(fnpde.__all__)
    assert set(RELEASED["mesh_names"]) <= set(fnpde.meshes.__all__)
    assert issubclass(fnpde.InputError, ValueError)
    assert issubclass(fnpde.ConvergenceError, RuntimeError)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_signatures(name):
    current = signature_of(name)
    places = {each[0]: place for place, each in enumerate(current)}
    for place, (parameter, positional, default) in enumerate(RELEASED["signatures"][name]):
        _, still_positional, current_default = current[places.pop(parameter)]
        assert not positional or (still_positional and current[place][0] == parameter)
        assert default in (None, current_default)
    assert all(current[place][2] is not None for place in places.values()), "a new one is required"


@pytest.mark.parametrize("name", RELEASED["methods"])
def test_methods(name):
    problem, method = name.split()
    released = RELEASED["methods"][name]
    current = named(problem).method(method, **released["parameters"])
    assert set(released["degrees"]) <= set(current.degrees)
    assert set(released["dimensions"]) <= set(current.dimensions)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", RELEASED["results"])
def test_diagnostics_and_fields(name):
    assert set(RELEASED["results"][name]) <= set(results_of(*name.split()))


def test_cases():
    current = {
        each["case"]: each["exact"] for each in json.loads(output_of("cases --json"))["cases"]
    }
    for name, has_exact in RELEASED["cases"].items():
        assert current[name] >= has_exact, name


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_and_flags(command):
    assert set(RELEASED["flags"][command]) <= set(flags_of(command))


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(each, marks=[pytest.mark.slow] * (each in SLOW_COMMANDS))
        for each in JSON_COMMANDS
    ],
)
def test_keys_of_json(command, tmp_path):
    assert set(RELEASED["json"][command]) <= set(json_keys_of(command, tmp_path))


def snapshot(folder):
    methods = {
        f"{name} {method.name}": {
            "parameters": dataclasses.asdict(method),
            "degrees": method.degrees,
            "dimensions": method.dimensions,
        }
        for name in ARGUMENTS
        for method in named(name).methods
    }
    callables = [name for name in fnpde.__all__ if name not in ("meshes", "InputError")]
    callables += [f"meshes.{name}" for name in fnpde.meshes.__all__]
    commands = [f"solve {named(name).name}" for name in ARGUMENTS]
    commands += [
        "",
        "run",
        "plot",
        "redistribute",
        "warp",
        "cases",
        "convergence",
        "reproduce",
        "doctor",
    ]
    solves = [*methods, *(f"{name} adapt" for name in ADAPTED)]
    cases = json.loads(output_of("cases --json"))["cases"]
    return {
        "names": fnpde.__all__,
        "mesh_names": fnpde.meshes.__all__,
        "signatures": {name: signature_of(name) for name in callables},
        "methods": methods,
        "results": {name: results_of(*name.split()) for name in solves},
        "cases": {each["case"]: each["exact"] for each in cases},
        "flags": {command: flags_of(command) for command in commands},
        "json": {command: json_keys_of(command, folder) for command in JSON_COMMANDS},
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        Path(sys.argv[1]).write_text(json.dumps(snapshot(scratch), indent=1) + "\n")
