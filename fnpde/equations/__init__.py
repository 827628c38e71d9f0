"""The equation families. Each folder here is one, and is found without being registered.

A family's ``__init__`` lists its ``EQUATIONS`` and imports nothing heavy. Its ``cases`` module
lists ``CASES``.
"""

import functools
import importlib
import pkgutil

from fnpde.support.catalogue import Equation


@functools.cache
def equations() -> dict[str, Equation]:
    """Return every equation by its command-line name."""
    families = [each.name for each in pkgutil.iter_modules(__path__) if each.ispkg]
    modules = [importlib.import_module(f"{__name__}.{family}") for family in families]
    return {equation.name: equation for module in modules for equation in module.EQUATIONS}
