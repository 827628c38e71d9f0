"""The papers' published values beside ours."""

from collections.abc import Collection
from dataclasses import asdict
from typing import Any

from mpi4py import MPI

from fnpde.studies.papers.tables import Paper, Row
from fnpde.support.errors import require_known

type Line = dict[str, Any]


def chosen_rows(
    papers: list[Paper], tables: Collection[str], *, full: bool
) -> list[tuple[Paper, Row]]:
    """Return the rows of these tables, or of all: every one, or the coarse ones."""
    rows = [(paper, row) for paper in papers for row in paper.rows()]
    known = dict.fromkeys(row.table for _, row in rows)
    for table in tables:
        require_known("table", table, known)
    return [
        (paper, row)
        for paper, row in rows
        if (not tables or row.table in tables) and (full or paper.is_coarse(row))
    ]


def compare(paper: Paper, row: Row, comm: MPI.Comm) -> list[Line]:
    """Rerun a row, and return a line for each quantity that the paper gives in it."""
    setting, outcome = asdict(row), asdict(paper.rerun(row, comm))
    published_values, our_values = setting.pop("values"), outcome.pop("values")
    lines = []
    for quantity, published in published_values.items():
        ours = float(our_values[quantity]) if quantity in our_values else None
        ratio = None if ours is None or published == 0 else ours / published
        figures = {"quantity": quantity, "published": published, "ours": ours, "ratio": ratio}
        lines.append({"paper": paper.name} | setting | figures | outcome)
    return lines
