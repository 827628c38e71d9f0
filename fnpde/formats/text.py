"""Simple text formats: Medit (.mesh), FreeFEM (.msh), Triangle and TetGen (.node, .ele), WKT.

meshio reads Medit's version 1 in single precision, stops at keywords that Mmg writes, does not know
FreeFEM or Triangle, and never returns from a damaged TetGen or WKT file.
"""

import re

import numpy as np

from fnpde.formats.contents import Block, Contents, grouped, numbers_in, truncated
from fnpde.support.arrays import Floats
from fnpde.support.errors import InputError

# The kind and the number of nodes for each of Medit's keywords.
_ELEMENTS = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4),
    "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra", 10),
    "prisms": ("wedge", 6),
    "pyramids": ("pyramid", 5),
    "hexahedra": ("hexahedron", 8),
}
_KEYWORD = re.compile(rb"(?<!\S)([A-Za-z]\w*)(?!\S)")


def parse_medit(data: bytes) -> Contents:
    """Parse the bytes of a Medit file."""
    parts = _KEYWORD.split(re.sub(rb'#.*|".*"', b"", data))
    sections = dict(zip((word.decode().lower() for word in parts[1::2]), parts[2::2], strict=True))
    if "vertices" not in sections or "dimension" not in sections:
        raise InputError("it lacks Dimension or Vertices: it is truncated, or holds no mesh.")
    if "end" not in sections and not data.endswith(b"\n"):
        raise truncated("its last line")

    def rows(keyword: str, width: int) -> Floats:
        where = f"the section {keyword.capitalize()}"
        numbers = numbers_in(sections[keyword], where)
        if len(numbers) == 0:
            raise truncated(where)
        return _rows(numbers[1:], int(numbers[0]), width + 1, where)

    points = rows("vertices", int(sections["dimension"]))[:, :-1]
    present = {word: kind for word, kind in _ELEMENTS.items() if word in sections}
    return Contents(points, [_block(kind, rows(word, n)) for word, (kind, n) in present.items()])


def parse_freefem(data: bytes) -> Contents:
    """Parse the bytes of a FreeFEM file: three counts, the vertices, the cells, the boundary."""
    dim = len(data.split(b"\n", 2)[1].split()) - 1
    if dim not in (2, 3):
        raise truncated("the list of vertices")
    numbers = numbers_in(data, "it")
    counts, numbers = numbers[:3].astype(int), numbers[3:]
    tables = []
    parts = {"vertices": dim + 1, "cells": dim + 2, "boundary elements": dim + 1}
    for count, (part, width) in zip(counts, parts.items(), strict=True):
        tables.append(_rows(numbers, count, width, f"the list of {part}"))
        numbers = numbers[count * width :]
    kinds = ("triangle", "line") if dim == 2 else ("tetra", "triangle")
    return Contents(tables[0][:, :dim], list(map(_block, kinds, tables[1:])))


def parse_node_ele(node_file: bytes, ele_file: bytes) -> Contents:
    """Parse the bytes of the two files of Triangle or TetGen."""
    nodes, cells = (numbers_in(re.sub(rb"#.*", b"", text), "it") for text in (node_file, ele_file))
    count, dim, attributes, markers = nodes[:4].astype(int)
    nodes = _rows(nodes[4:], count, 1 + dim + attributes + markers, "the .node file")
    count, width, attributes = cells[:3].astype(int)
    rows = _rows(cells[3:], count, 1 + width + attributes, "the .ele file").astype(np.int64)
    # Triangle lists the edge nodes opposite to the corners. The numbers start at 0 or at 1.
    columns = [1, 2, 3, 6, 4, 5] if width == 6 else np.arange(1, 1 + width)
    block = Block("triangle" if dim == 2 else "tetra", rows[:, columns] - int(nodes[0, 0]))
    block.groups = grouped(rows[:, 1 + width]) if attributes else {}
    return Contents(nodes[:, 1 : 1 + dim], [block])


def parse_wkt(data: bytes) -> Contents:
    """Parse a triangulated irregular network, each of whose triangles is a closed ring."""
    if data.count(b"(") != data.count(b")"):
        raise truncated("the list of triangles")
    rings = re.findall(rb"\(([^()]*)\)", data)
    corners = numbers_in(b" ".join(rings).replace(b",", b" "), "it").reshape(len(rings), 4, -1)
    cells = np.arange(3 * len(rings)).reshape(-1, 3)
    return Contents(corners[:, :3, :3].reshape(cells.size, -1), [Block("triangle", cells)])


def _rows(numbers: Floats, count: int, width: int, where: str) -> Floats:
    if not 0 <= count * width <= len(numbers):
        raise truncated(where)
    return numbers[: count * width].reshape(count, width)


def _block(kind: str, rows: Floats) -> Block:
    integers = rows.astype(np.int64)
    return Block(kind, integers[:, :-1] - 1, grouped(integers[:, -1]))
