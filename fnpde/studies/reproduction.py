"""The papers' published values beside ours."""

from collections.abc import Collection
from typing import Any

from mpi4py import MPI

from fnpde.studies.papers.tables import Paper, Row
from fnpde.support.errors import unknown_name

type Line = dict[str, Any]


def chosen_rows(
    papers: list[Paper], tables: Collection[str], *, full: bool
) -> list[tuple[Paper, Row]]:
    """Return the rows of these tables, or of all: every one, or the coarse ones."""
    rows = [(paper, row) for paper in papers for row in paper.rows()]
    known = dict.fromkeys(row.table for _, row in rows)
    for table in tables:
        if table not in known:
            raise unknown_name("table", table, known)
    return [
        (paper, row)
        for paper, row in rows
        if (not tables or row.table in tables) and (full or paper.is_coarse(row))
    ]


def compare(paper: Paper, row: Row, comm: MPI.Comm) -> list[Line]:
    """Rerun a row, and return a line for each quantity that the paper gives in it."""
    rerun = paper.rerun(row, comm)
    lines = []
    for quantity, published in row.values.items():
        ours = rerun.values.get(quantity)
        lines.append(
            {
                "paper": paper.name,
                "table": row.table,
                "case": row.case,
                "mesh": row.mesh,
                "params": row.params,
                "h": row.h,
                "quantity": quantity,
                "published": published,
                "ours": None if ours is None else float(ours),
                "ratio": None if ours is None or published == 0 else float(ours / published),
                "seconds": rerun.seconds,
                "default_error": rerun.default_error,
                "default_seconds": rerun.default_seconds,
                "note": rerun.note,
            }
        )
    return lines
