"""The formats that meshio reads: VTU, VTK, Abaqus, Nastran, MED, STL and more."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fnpde.formats.contents import Block, Contents, grouped, truncated
from fnpde.support.errors import InputError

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
# These readers wait for ever for the missing end of a file. Each takes an open file of this kind.
_ENDLESS_READERS = {
    **dict.fromkeys(["ansys", "mdpa", "ply"], "binary"),
    **dict.fromkeys(["nastran", "off", "tecplot"], "text"),
}


class _FiniteFile(io.FileIO):
    """A file that raises once it has been read at its end many times."""

    _reads_at_end = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self._reads_at_end += count == 0
        if self._reads_at_end > 100:
            raise truncated("its last section")
        return count


@contextlib.contextmanager
def quiet_meshio() -> Iterator[Any]:
    """Import meshio, and keep it from printing."""
    import meshio

    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        yield meshio


def formats_of(path: Path) -> list[str]:
    """Return meshio's names of the formats that use a path's suffix."""
    with quiet_meshio() as meshio:
        known = meshio.extension_to_filetypes
    return next((known[suffix] for suffix in known if path.name.lower().endswith(suffix)), [])


def parse_vtu(path: Path) -> Contents:
    """Read a VTU file of any version. DOLFINx and ParaView write 2.x, which meshio refuses."""
    # Version 2 differs only in the order of the nodes of high-order hexahedra.
    data, changed = re.subn(
        rb'(<VTKFile[^>]*version=")2\.\d+', rb"\g<1>1.0", path.read_bytes(), count=1
    )
    if not changed:
        return parse_with_meshio(path, "vtu")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(data)
        return parse_with_meshio(copy, "vtu")


def parse_with_meshio(path: Path, file_format: str) -> Contents:
    """Read a file in the format of this name."""
    with quiet_meshio() as meshio, io.BufferedReader(_FiniteFile(path)) as file:
        guarded = {"binary": file, "text": io.TextIOWrapper(file, "utf-8-sig", "replace")}
        try:
            mesh = meshio.read(
                guarded.get(_ENDLESS_READERS.get(file_format, ""), path), file_format
            )
        except (SystemExit, meshio.ReadError):
            raise InputError(f"it is truncated, damaged, or not in {file_format} format.") from None
    blocks = [Block(each.type, np.asarray(each.data, dtype=np.int64)) for each in mesh.cells]
    if _stops_early(path, file_format, sum(len(block.nodes) for block in blocks)):
        raise truncated("the list of cells")
    cell_data = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if parts}
    sort_cell_data(blocks, cell_data)
    contents = Contents(mesh.points, blocks, fields=dict(mesh.point_data))
    contents.point_sets = {name: np.asarray(rows, int) for name, rows in mesh.point_sets.items()}
    for name, value in mesh.field_data.items():
        if np.size(value) == 2 and np.asarray(value).dtype.kind in "iu":
            number, dim = np.ravel(value).tolist()
            contents.names[dim, number] = name
    for name, parts in mesh.cell_sets.items():
        for block, rows in zip(blocks, parts, strict=False):
            if not is_bookkeeping(name) and rows is not None and len(rows):
                block.groups[name] = np.asarray(rows, dtype=int)
    # MED numbers each combination of groups, and lists the names of that combination.
    for number, names in getattr(mesh, "cell_tags", {}).items():
        for block in (block for block in blocks if number in block.groups):
            for name in names:
                block.groups[name] = np.r_[block.groups.get(name, []), block.groups[number]]
                block.groups[name] = block.groups[name].astype(int)
    return contents


def _stops_early(path: Path, file_format: str, cell_count: int) -> bool:
    """Look for the truncations that meshio passes over."""
    if file_format not in ("stl", "ply"):
        return False
    data = path.read_bytes().lower()
    if declared := re.search(rb"element face (\d+)", data):
        return cell_count < int(declared[1])
    return data.startswith(b"solid") and b"\0" not in data and b"endsolid" not in data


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
