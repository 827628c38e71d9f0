"""The equation families. Each folder here is one, and is found without being registered.

A family's ``__init__`` lists its ``EQUATIONS`` and imports nothing heavy. Its ``cases`` module
lists ``CASES``.
"""

import dataclasses
import functools
import importlib
import pkgutil

from fnpde.support.catalogue import DECLARED, Equation


@functools.cache
def equations() -> dict[str, Equation]:
    """Return every equation by its command-line name."""
    found = pkgutil.iter_modules(__path__, f"{__name__}.")
    for family in (each.name for each in found if each.ispkg):
        for equation in importlib.import_module(family).EQUATIONS:
            DECLARED[equation.name] = dataclasses.replace(equation, family=family)
    return DECLARED
