"""Comma-separated values, written with all their digits."""

import csv
import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fnpde.support.arrays import Floats


def write_csv(path: Path, points: Floats, fields: Mapping[str, Floats]) -> None:
    """Write a row for each point: its coordinates, and each component of each field."""
    header = [*"xyz"[: points.shape[1]]]
    header += [each for name in fields for each in _column_names(name, fields[name].shape[1:])]
    rows = np.hstack([points, *(values.reshape(len(points), -1) for values in fields.values())])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(np.ndarray.tolist, rows))


def _column_names(name: str, shape: tuple[int, ...]) -> list[str]:
    axes = ["xyz"[:size] if size <= 3 else [str(each) for each in range(size)] for size in shape]
    return [f"{name}_{''.join(each)}" for each in itertools.product(*axes)] if shape else [name]
