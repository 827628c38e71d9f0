"""The costliest solvers of this checkout, beside those of another one.

python -m benchmarks.speed_ups OTHER              the speed-ups, with errors and costs
python -m benchmarks.speed_ups --growth           a third of each size against three times it
python -m benchmarks.speed_ups --ranks            one rank against two
python -m benchmarks.speed_ups OTHER --scale 0.2  a quick trial, on coarser meshes

Each run is a process of its own, and the best of the alternating runs counts. Times are processor
seconds, of the busiest rank, for posing and solving. They leave out meshing and compiling. The unit
of cost is the Poisson solve of ``floor`` with as many unknowns, or cells for Laguerre cells. An
error is in L2; where no solution is known, it is the solve's own residual.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

# The other checkout runs this file too, so it imports only what older ones have.
import fnpde
from benchmarks.floor import poisson
from benchmarks.timing import Row
from fnpde.cli.reports import markdown_table
from fnpde.core.case import Case
from fnpde.studies.catalogue import find_case

_HERE = Path(__file__).resolve().parents[1]


class _Work(NamedTuple):
    case: Case
    cells: int
    target: float


def _on_square(problem: Any, exact: str | None = None, **arguments: Any) -> Case:
    return Case("", "", problem, fnpde.meshes.square, arguments, exact)


def _on_grid(name: str) -> Case:
    return replace(find_case(name), domain=fnpde.meshes.square)


def _crease() -> Case:
    """u is flat on either side of a crease, and strictly convex further out."""
    t, s = "max(abs(x - 0.5) - 0.2, 0)", "(y - 0.5)^2"
    u = f"abs(x - 0.5)/10 + {t}^3*exp({s})"
    return _on_square(fnpde.MongeAmpere, u, f=f"12*{t}^4*exp(2*{s})*(1 - {s})", g=u)


def _twelve_controls() -> Case:
    """The diffusion is four times as strong along one of twelve directions, each with its cost."""
    u = "sin(pi*x)*sin(pi*y)"
    controls = []
    for turn in range(12):
        cosine, sine = math.cos(turn * math.pi / 6), math.sin(turn * math.pi / 6)
        xx, xy, yy = 1 + 3 * cosine**2, 3 * cosine * sine, 1 + 3 * sine**2
        of_u = f"pi^2*(2*({xy})*cos(pi*x)*cos(pi*y) - 5*{u})"
        # Each control is free of cost in the sector towards which it points.
        cost = f"5*max(0, {math.cos(math.pi / 12)}*r - ({cosine})*x - ({sine})*y)"
        controls.append({"a": [[xx, xy], [xy, yy]], "f": f"{of_u} + {cost}"})
    domain = partial(fnpde.meshes.square, corner=(-0.5, -0.5))
    return Case("", "", fnpde.Bellman, domain, {"controls": controls, "g": u}, u)


_HOLLOW = "where((x - 0.5)^2 + (y - 0.5)^2 < 0.04, 0, 1)"
_WORK = {
    "Bellman": _Work(_twelve_controls(), 64, 2),
    "Pucci": _Work(_on_grid("pucci/wave"), 96, 3),
    "smooth transport": _Work(find_case("transport/waves"), 96, 2.5),
    "transport to an L": _Work(
        _on_square(fnpde.OptimalTransport, target=fnpde.meshes.l_shape), 128, 4
    ),
    "Monge–Ampère, hollow": _Work(
        _on_square(fnpde.MongeAmpere, f=_HOLLOW, g="abs(x - 0.5)"), 192, 2
    ),
    "Monge–Ampère, crease": _Work(_crease(), 192, 2),
}
_DISTRIBUTED = ("Bellman", "Pucci", "smooth transport")


def _timed[T](work: Callable[[], T]) -> tuple[float, T]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def _measure(name: str, cells: int) -> None:
    """Time one solve and the Poisson solve, with whichever fnpde this process has imported."""
    case = _WORK[name].case
    fnpde.solve(case.build(1 / 14))
    mesh = case.domain(1 / cells)
    mesh.comm.Barrier()
    seconds, solution = _timed(lambda: fnpde.solve(case.on(mesh)))
    size = solution.u.function_space.dofmap.index_map.size_global
    if "sites" in solution.history[-1]:
        size = int(solution.history[-1]["sites"])
    square = fnpde.meshes.square(1 / (math.isqrt(size) - 1))
    unit = min(_timed(lambda: poisson(square))[0] for _ in range(2))
    error = fnpde.error(solution, case.exact) if case.exact else solution.diagnostics["residual"]
    slowest = max(mesh.comm.allgather(seconds))
    if mesh.comm.rank == 0:
        print(json.dumps({"size": size, "seconds": slowest, "Poisson": unit, "error": error}))


def _best(name: str, settings: list[tuple[Path, float, int]], repeats: int) -> list[Row]:
    """Run each (checkout, cells, ranks) in turn, again and again, and keep the least times."""

    def run(checkout: Path, cells: float, ranks: int) -> Row:
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        # -P keeps this folder off the path, so the checkout's own package is imported.
        script = [sys.executable, "-P", __file__, "--measure", name, str(round(cells))]
        environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
        printed = subprocess.check_output([*launcher, *script], env=environment)
        return json.loads(printed.splitlines()[-1])

    rounds = [[run(*each) for each in settings] for _ in range(repeats)]
    by_setting = zip(*rounds, strict=True)
    return [{key: min(each[key] for each in runs) for key in runs[0]} for runs in by_setting]


def _speed_up(name: str, cells: float, other: Path, repeats: int) -> Row:
    before, now = _best(name, [(other, cells, 1), (_HERE, cells, 1)], repeats)
    unit = min(before["Poisson"], now["Poisson"])
    return {
        "size": now["size"],
        "other_seconds": before["seconds"],
        "seconds": now["seconds"],
        "speed_ratio": before["seconds"] / now["seconds"],
        "target": _WORK[name].target,
        "other_Poisson_ratio": before["seconds"] / unit,
        "Poisson_ratio": now["seconds"] / unit,
        "other_error": before["error"],
        "error": now["error"],
    }


def _growth(name: str, cells: float, repeats: int) -> Row:
    small, large = _best(name, [(_HERE, cells * 3**power, 1) for power in (-0.5, 0.5)], repeats)
    growth, of_poisson = (large[key] / small[key] for key in ("seconds", "Poisson"))
    return {
        "sizes": f"{small['size']:,} to {large['size']:,}",
        "time_ratio": growth,
        "Poisson_time_ratio": of_poisson,
        "ratio": growth / of_poisson,
        "target": 1.3,
    }


def _two_ranks(name: str, cells: float, repeats: int) -> Row:
    one, two = _best(name, [(_HERE, cells, ranks) for ranks in (1, 2)], repeats)
    return {
        "seconds": one["seconds"],
        "two-rank_seconds": two["seconds"],
        "speed_ratio": one["seconds"] / two["seconds"],
        "target": 1.6,
    }


def main() -> None:
    """Print a Markdown table for each comparison that was asked for."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed_ups",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("other", nargs="?", type=Path, help="the root of the other checkout")
    parser.add_argument("--growth", action="store_true")
    parser.add_argument("--ranks", action="store_true")
    parser.add_argument("--only", default="", help="only the rows whose name holds this text")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1, help="of the cells along a side")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        _measure(arguments.measure[0], int(arguments.measure[1]))
        return
    other, repeats = arguments.other, arguments.repeats
    if not (other or arguments.growth or arguments.ranks):
        parser.error("give another checkout, --growth or --ranks")
    if other and not (other / "fnpde").is_dir():
        parser.error(f"{other} is not a checkout: it has no folder fnpde")

    def table(names: Any, contest: Callable[[str, float], Row]) -> None:
        rows = []
        for name in (each for each in names if arguments.only in each):
            rows.append({"name": name} | contest(name, _WORK[name].cells * arguments.scale))
            print(rows[-1], file=sys.stderr, flush=True)
        if rows:
            print(f"\n{markdown_table(rows)}", flush=True)

    if other:
        table(_WORK, lambda name, cells: _speed_up(name, cells, other.resolve(), repeats))
    if arguments.growth:
        table(_WORK, lambda name, cells: _growth(name, cells, repeats))
    if arguments.ranks:
        table(_DISTRIBUTED, lambda name, cells: _two_ranks(name, cells, repeats))


if __name__ == "__main__":
    main()
