"""The formats that are left to meshio: VTU, VTK, Abaqus, Nastran, MED, STL and more."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fnpde.formats.contents import (
    Block,
    Contents,
    in_space,
    is_bookkeeping,
    sort_cell_data,
    truncated,
)
from fnpde.support.errors import InputError

# The formats that keep tags, and the array in which meshio looks for them.
_TAG_ARRAYS = dict.fromkeys(["xdmf", "vtu", "vtk"], "tags") | {
    "medit": "medit:ref",
    "med": "cell_tags",
    "netgen": "netgen:index",
    "avsucd": "avsucd:material",
}
_PLANE_FORMATS = ("xdmf", "medit", "med", "dolfin-xml", "svg", "su2")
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


def write_with_meshio(path: Path, contents: Contents, file_format: str) -> None:
    """Write the cells, and if the format can tag them, the facets of any second block."""
    parts = contents.blocks
    blocks = [(parts[0].kind, parts[0].nodes)]
    extras: dict[str, Any] = {}
    if file_format == "abaqus":
        blocks = [(part.kind, part.nodes) for part in parts]
        sets = extras.setdefault("cell_sets", {})
        for index, part in enumerate(parts):
            for tag, rows in part.groups.items():
                name = contents.names.get((part.dim, int(tag)), str(tag))
                sets.setdefault(name, [rows[:0]] * len(parts))[index] = rows
    elif file_format in _TAG_ARRAYS and any(part.groups for part in parts):
        listed = [part.listed(repeat=part is not parts[0]) for part in parts]
        blocks = [(part.kind, nodes) for part, (nodes, _) in zip(parts, listed, strict=True)]
        extras["cell_data"] = {_TAG_ARRAYS[file_format]: [tags for _, tags in listed]}
    points = contents.points if file_format in _PLANE_FORMATS else in_space(contents.points)
    with quiet_meshio() as meshio:
        try:
            meshio.write(path, meshio.Mesh(points, blocks, **extras), file_format)
        except OSError:
            raise
        except Exception as failure:
            raise InputError(
                f"cannot write {path.name}: meshio's {file_format} writer failed "
                f"({type(failure).__name__}: {failure}). Use .msh, .xdmf, .vtu or .mesh."
            ) from None
