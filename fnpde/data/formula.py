"""Formulas such as "1 + x^2" or "x, y", evaluated with NumPy."""

from typing import Any

import numpy as np

from fnpde.data.parser import Apply, Parser
from fnpde.data.vocabulary import ON_ARRAYS, VARIABLES
from fnpde.support.arrays import Floats


class Formula:
    """A scalar or vector formula of place and time.

    Attributes:
        shape: () for a scalar, (k,) for a vector.
        uses_time: Whether it names t.
        constant: Its value, if it names no variable.
    """

    def __init__(self, text: str) -> None:
        parsed = Parser(text)
        self._steps = parsed.steps
        self._variables = {step for step in parsed.steps if isinstance(step, str)}
        self.shape = (parsed.components,) if parsed.components > 1 else ()
        self.uses_time = "t" in self._variables
        self.constant = None if self._variables else np.array(parsed.steps).reshape(self.shape)

    def __call__(self, x: Floats, t: float = 0.0) -> Floats:
        """Evaluate at points (3, n), giving (*shape, n)."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            variables = {name: VARIABLES[name](x, t) for name in self._variables}
            for step in self._steps:
                if isinstance(step, Apply):
                    result = step(ON_ARRAYS, stack[-step.arity :])
                    stack[-step.arity :] = [np.asarray(result, dtype=float)]
                else:
                    stack.append(variables[step] if isinstance(step, str) else step)
        rows = [np.broadcast_to(component, x.shape[1]) for component in stack]
        return np.array(rows, dtype=float).reshape(*self.shape, x.shape[1])
