"""FreeFEM's mesh format (.msh)."""

from fnpde.formats.blocks import tagged_block
from fnpde.formats.contents import Contents, miscounted, numbers_in, table_of, truncated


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
        tables.append(table_of(numbers[: count * width], count, width, f"the list of {part}"))
        numbers = numbers[count * width :]
    if len(numbers):
        raise miscounted("the list of boundary elements")
    kinds = ("triangle", "line") if dim == 2 else ("tetra", "triangle")
    return Contents(tables[0][:, :dim], list(map(tagged_block, kinds, tables[1:])))
