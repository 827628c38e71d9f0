"""The equation families. Each folder here is one, and is found without being registered.

A family's ``__init__`` lists its ``EQUATIONS`` and imports nothing heavy. Its ``cases`` module
lists ``CASES``.
"""

import functools
import importlib
import pkgutil
from types import ModuleType

from fnpde.support.catalogue import Equation


def _families() -> list[str]:
    return [f"{__name__}.{each.name}" for each in pkgutil.iter_modules(__path__) if each.ispkg]


@functools.cache
def equations() -> dict[str, Equation]:
    """Return every equation by its command-line name."""
    modules = map(importlib.import_module, _families())
    return {equation.name: equation for module in modules for equation in module.EQUATIONS}


def case_modules() -> list[ModuleType]:
    """Load the module ``cases`` of every family."""
    return [importlib.import_module(f"{family}.cases") for family in _families()]
