"""A paper's published tables, and how its family reruns them."""

import csv
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

from mpi4py import MPI

from fnpde.support.errors import held_warnings


@dataclass(frozen=True)
class Row:
    """One run that a paper reports: the lines of its CSV file that differ only in the quantity.

    Attributes:
        params: The paper's settings, "name=value;name=value".
        h: The mesh size as the paper writes it.
        values: The published numbers by quantity.
    """

    table: str
    case: str
    mesh: str
    params: str
    h: str
    values: dict[str, float] = field(default_factory=dict, compare=False)

    @property
    def settings(self) -> dict[str, str]:
        """The pairs of ``params``."""
        return dict(each.split("=", 1) for each in self.params.split(";") if "=" in each)

    @property
    def size(self) -> float:
        """The mesh size as a number, from "0.02", "1/40" or "2^-3"."""
        base, _, exponent = self.h.partition("^")
        return float(Fraction(base)) ** float(exponent or 1)


@dataclass(frozen=True)
class Rerun:
    """Our figures for a row.

    Attributes:
        values: The published scheme's numbers, under the paper's names for the quantities.
        default_error: The default method's error on the same mesh, in the table's first norm.
        note: What differs from the paper's run, or why nothing was run.
    """

    values: dict[str, float]
    seconds: float | None = None
    default_error: float | None = None
    default_seconds: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Paper:
    """A paper that ``fnpde reproduce`` knows.

    Its tables are in a CSV file that is named as the module of ``run``. The columns are table,
    case, mesh, params, h, quantity and value.

    Attributes:
        run: Runs a row, and may give more quantities than the row has. Collective.
        is_coarse: Picks the rows of the plain call, which take a minute or two together.
    """

    name: str
    citation: str
    run: Callable[[Row, MPI.Comm], Rerun]
    is_coarse: Callable[[Row], bool]

    def rerun(self, row: Row, comm: MPI.Comm) -> Rerun:
        """Return our figures for the quantities that the paper gives in a row. Collective."""
        # The papers' own examples draw warnings that a reader of the tables cannot act on.
        with held_warnings():
            result = self.run(row, comm)
        values = {name: value for name, value in result.values.items() if name in row.values}
        return replace(result, values=values)

    def rows(self) -> list[Row]:
        """Read the published rows, in the paper's order."""
        rows: dict[Row, Row] = {}
        tables = Path(inspect.getfile(self.run)).with_suffix(".csv")
        with tables.open(encoding="utf-8", newline="") as file:
            for line in csv.DictReader(each for each in file if not each.startswith("#")):
                row = Row(line["table"], line["case"], line["mesh"], line["params"], line["h"])
                rows.setdefault(row, row).values[line["quantity"]] = float(line["value"])
        return list(rows)
