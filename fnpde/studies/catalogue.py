"""The named cases and the papers of all families."""

import importlib
from pathlib import Path

from fnpde.core.case import Case
from fnpde.equations import equations
from fnpde.studies.papers.tables import Paper
from fnpde.support.errors import InputError, require_known, unknown_name


def all_cases() -> list[Case]:
    """Return every named case."""
    families = dict.fromkeys(equation.family for equation in equations().values())
    return [case for name in families for case in importlib.import_module(f"{name}.cases").CASES]


def find_case(name: str) -> Case:
    """Return the case called EQUATION/NAME, or just NAME where only one equation has it."""
    cases = all_cases()
    matches = [case for case in cases if name in (case.full_name, case.name)]
    if not matches:
        raise unknown_name("case", name, [case.full_name for case in cases])
    if len(matches) > 1:
        choices = " or ".join(case.full_name for case in matches)
        raise InputError(f"several equations have a case {name!r}. Write {choices}.")
    return matches[0]


def find_papers(name: str) -> list[Paper]:
    """Return all papers, or one. A paper that two families share comes in two parts."""
    tables = Path(__file__).with_name("papers").glob("*.csv")
    modules = [importlib.import_module(f"fnpde.studies.papers.{each.stem}") for each in tables]
    papers = [module.PAPER for module in modules]
    papers.sort(key=lambda paper: (paper.name, paper.rows()[0].table))
    require_known("paper", name, ["all", *dict.fromkeys(paper.name for paper in papers)])
    return [paper for paper in papers if name in ("all", paper.name)]
