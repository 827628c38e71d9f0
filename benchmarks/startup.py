"""The time from the command to its result, with nothing compiled yet and on the next run."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial

from benchmarks.timing import Contest, Row

TITLE = "Start-up"
CHART = ("cold_seconds", "seconds from the command to its result, with empty caches")


def _seconds(name: str, cache: str) -> float:
    equation, case = name.split("/")
    command = [sys.executable, "-m", "fnpde", "solve", equation, "--case", case, "--quiet"]
    environment = os.environ | {"XDG_CACHE_HOME": cache, "NUMBA_CACHE_DIR": cache}
    started = time.perf_counter()
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def _contest(name: str, repeats: int) -> Row:
    cold, warm = [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            cold.append(_seconds(name, cache))
            warm.append(_seconds(name, cache))
    return {"cold_seconds": statistics.median(cold), "warm_seconds": statistics.median(warm)}


CONTESTS: dict[str, Contest] = {
    name: partial(_contest, name)
    for name in [
        "monge-ampere/exp",
        "minkowski/cap",
        "pucci/example-15",
        "elliptic/scherk",
        "bellman/rotations",
        "transport/waves",
        "jacobian/smooth",
        "orthogonal-map/point-singularity",
        "eikonal/distance",
        "eikonal-system/maximal",
        "obstacle/torsion",
        "parabolic-obstacle/torsion",
    ]
}
