"""What a mesh file holds, whatever its format, before any of it is checked."""

import re
from dataclasses import dataclass, field

import numpy as np

from fnpde.support.arrays import Floats, Indices
from fnpde.support.errors import InputError

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}


@dataclass
class Block:
    """Elements of one kind.

    Attributes:
        kind: meshio's name for them, such as "triangle6".
        nodes: A row of point indices for each, in VTK's order.
        groups: The rows under each tag, which is a number or, failing that, a name.
        fields: Values, a row for each element; NaN where the file gives none.
    """

    kind: str
    nodes: Indices
    groups: dict[int | str, Indices] = field(default_factory=dict)
    fields: dict[str, Floats] = field(default_factory=dict)

    @property
    def shape(self) -> str:
        """The kind without its number of nodes, such as "triangle"."""
        bare = re.sub(r"^vtk_lagrange_|\d+$", "", self.kind.lower())
        synonyms = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
        if bare == "polygon":
            return {3: "triangle", 4: "quad"}.get(self.nodes.shape[1], bare)
        return synonyms.get(bare, bare)

    @property
    def dim(self) -> int:
        """The dimension of the elements."""
        return _DIMENSIONS.get(self.shape, 3)


@dataclass
class Contents:
    """The points and elements of a file.

    Attributes:
        names: The name of a tag, by its dimension and number.
        fields: Values, a row for each point.
        point_sets: Named sets of points, which is how some formats mark a boundary.
    """

    points: Floats
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    fields: dict[str, Floats] = field(default_factory=dict)
    point_sets: dict[str, Indices] = field(default_factory=dict)


def grouped(tags: Indices) -> dict[int | str, Indices]:
    """Return the rows that carry each number."""
    order = np.argsort(tags, kind="stable")
    numbers, starts = np.unique(tags[order], return_index=True)
    return dict(zip(map(int, numbers), np.split(order, starts[1:]), strict=False))


def numbers_in(text: bytes | str, where: str) -> Floats:
    """Parse numbers that white space separates."""
    try:
        return np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    except ValueError:
        raise InputError(f"{where} holds text that is not a number.") from None


def truncated(where: str) -> InputError:
    """Build the error for a file that stops early."""
    return InputError(f"it is truncated: {where} ends early. Copy or export the file again.")


def decoded(text: bytes) -> str:
    """Decode a name, which older Windows programs write in their own code page."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
