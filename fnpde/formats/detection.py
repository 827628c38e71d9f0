"""Which format a mesh file is in."""

import codecs
import re
from pathlib import Path

from fnpde.formats.contents import Contents
from fnpde.formats.freefem import parse_freefem
from fnpde.formats.medit import parse_medit
from fnpde.formats.msh import parse_msh
from fnpde.formats.node_ele import parse_node_ele
from fnpde.formats.through_meshio import formats_of, parse_with_meshio
from fnpde.formats.vtu import parse_vtu
from fnpde.formats.wkt import parse_wkt
from fnpde.formats.xdmf import parse_xdmf
from fnpde.support.errors import InputError

_SNIFFED_BYTES = 4096


def read_contents(path: Path) -> Contents:
    """Tell the format by the content, and failing that by the suffix."""
    if not path.is_file():
        raise InputError("it is a folder." if path.is_dir() else "there is no such file.")
    with path.open("rb") as file:
        head = _plain(file.read(_SNIFFED_BYTES))
    if not head:
        raise InputError("the file is empty.")
    if gmsh := re.search(rb"^\$MeshFormat\s+(\S+)", head, re.MULTILINE):
        if gmsh[1].startswith(b"2") or gmsh[1] == b"4.1":
            return parse_msh(_plain(path.read_bytes()))
        if gmsh[1] != b"4.0":
            raise InputError(f"it is in Gmsh's format {gmsh[1].decode()}. Save it as 2.2 or 4.1.")
        return parse_with_meshio(path, "gmsh")
    if re.search(rb"^\s*MeshVersionFormatted", head, re.MULTILINE | re.IGNORECASE):
        return parse_medit(_plain(path.read_bytes()))
    if b"<Xdmf" in head:
        return parse_xdmf(path)
    if re.search(rb"<VTKFile[^>]*\"UnstructuredGrid", head):
        return parse_vtu(path)
    if re.search(rb"<VTKFile[^>]*type=|^DATASET\s+POLYDATA", head, re.MULTILINE):
        raise InputError(
            "it is a VTK file, but not of one unstructured grid. In ParaView, apply the filter "
            "Clean to Grid and save the result as .vtu."
        )
    suffix, formats = path.suffix.lower(), formats_of(path)
    if suffix in (".msh", ".mesh") and re.match(rb"(\d+[ \t]+){2}\d+[ \t\r]*\n", head):
        return parse_freefem(_plain(path.read_bytes()))
    if suffix == ".msh" and not head.startswith(b"("):
        raise InputError("it starts as no file of Gmsh (2.2 or 4.1), FreeFEM or Fluent does.")
    if suffix in (".node", ".ele"):
        return parse_node_ele(
            *(_plain(path.with_suffix(s).read_bytes()) for s in (".node", ".ele"))
        )
    if suffix == ".wkt":
        return parse_wkt(_plain(path.read_bytes()))
    if suffix == ".geo":
        raise InputError(f"it is a geometry. Mesh it first: gmsh -2 {path.name}")
    if suffix in (".h5", ".hdf5"):
        raise InputError("it holds only arrays. Give the .xdmf file that goes with it.")
    if formats in ([], ["svg"]):
        raise InputError(
            "neither its content nor its suffix is of a known format. Known: Gmsh and FreeFEM "
            "(.msh), .xdmf, .vtu, .vtk, Medit (.mesh) and the others that meshio reads."
        )
    return parse_with_meshio(path, formats[0])


def _plain(data: bytes) -> bytes:
    """Undo what an editor may add to a text file: a byte-order mark, UTF-16, blank first lines."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8).lstrip()
