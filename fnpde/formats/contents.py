"""What a mesh file holds, whatever its format, as the readers return it and the writers take it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fnpde.support.arrays import Floats, Indices
from fnpde.support.errors import InputError

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
# Arrays that hold tags even beside other integers, and arrays that are a program's bookkeeping.
_TAG_ARRAYS = ("gmsh:physical", "CellEntityIds", "tags", "cell_tags")
_BOOKKEEPING = (
    "gmsh:",
    "vtk",
    "medit:",
    "point_tags",
    "obj:",
    "facet_normals",
    "cell_ids",
    "GLOBAL_ID",
)
# An array with more distinct integers than this numbers the cells, rather than tags them.
_MOST_TAGS = 1000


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

    def listed(self, *, repeat: bool) -> tuple[Indices, Indices]:
        """Return the nodes and the numbered tag of each element, which is 0 outside all groups.

        An element of several groups is repeated, or else takes the tag of the smallest.
        """
        tags = np.zeros(len(self.nodes), dtype=np.int32)
        for tag, members in sorted(self.groups.items(), key=lambda group: -len(group[1])):
            tags[members] = tag
        rows = np.arange(len(tags))
        for tag, members in self.groups.items() if repeat else []:
            again = members[tags[members] != tag]
            rows, tags = np.append(rows, again), np.append(tags, np.full_like(again, tag, np.int32))
        return self.nodes[rows], tags


@dataclass
class Contents:
    """The points and elements of a file.

    Attributes:
        names: The name of a tag, by its dimension and number.
        fields: Values, a row for each point.
        point_sets: Named sets of points, which is how some formats mark a boundary.
        notes: What the user should be warned of.
    """

    points: Floats
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    fields: dict[str, Floats] = field(default_factory=dict)
    point_sets: dict[str, Indices] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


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


def first_rows(numbers: Floats, count: int, width: int, where: str) -> Floats:
    """Return a table from the start of the numbers."""
    if not 0 <= count * width <= len(numbers):
        raise truncated(where)
    return numbers[: count * width].reshape(count, width)


def tagged_block(kind: str, rows: Floats) -> Block:
    """Return elements from rows of their nodes, counted from 1, and a tag."""
    integers = rows.astype(np.int64)
    return Block(kind, integers[:, :-1] - 1, grouped(integers[:, -1]))


def is_bookkeeping(name: str) -> bool:
    """Tell whether an array is of use only to the program that wrote it."""
    return name.startswith(_BOOKKEEPING)


def sort_cell_data(blocks: list[Block], arrays: Mapping[str, np.ndarray]) -> None:
    """Give the blocks, which share these arrays, their fields and the tags in an integer array."""
    sizes = [len(block.nodes) for block in blocks]
    arrays = {name: values for name, values in arrays.items() if len(values) == sum(sizes)}
    integers = [
        name
        for name, values in arrays.items()
        if values.dtype.kind in "iu" and values.size == len(values)
        if name == "medit:ref" or not is_bookkeeping(name)
        if len(np.unique(values)) <= _MOST_TAGS
    ]
    tags = next((name for name in [*_TAG_ARRAYS, *integers] if name in arrays), None)
    for name, values in arrays.items():
        for block, rows in zip(blocks, np.split(values, np.cumsum(sizes)[:-1]), strict=False):
            if name == tags:
                block.groups |= grouped(rows.ravel().astype(int))
            if name not in _TAG_ARRAYS:
                block.fields[name] = rows


def in_space(values: Floats) -> Floats:
    """Return rows of 3 numbers for plane vectors and of 9 for plane tensors, as viewers expect."""
    if values.shape[1:] in ((2,), (2, 2)):
        values = np.pad(values, [(0, 0)] + [(0, 1)] * (values.ndim - 1))
    return values.reshape(len(values), -1) if values.ndim > 2 else values
