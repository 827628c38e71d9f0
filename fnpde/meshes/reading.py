"""A distributed mesh, with its tags and fields, from a file in any of the known formats."""

import codecs
import re
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.formats.contents import Contents
from fnpde.formats.msh import parse_msh
from fnpde.formats.others import formats_of, parse_vtu, parse_with_meshio
from fnpde.formats.text import parse_freefem, parse_medit, parse_node_ele, parse_wkt
from fnpde.formats.xdmf import parse_xdmf
from fnpde.meshes.cleaning import Simplices, cleaned
from fnpde.meshes.construction import distribute_from_root
from fnpde.meshes.transfer import attach_field, attach_tags, fetch_rows
from fnpde.support.errors import InputError, warn
from fnpde.support.files import PathLike, as_path
from fnpde.support.parallel import on_root

_SNIFFED_BYTES = 4096


def read(path: PathLike, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """Read a mesh of triangles or tetrahedra on rank 0, and distribute it.

    The formats are Gmsh, XDMF, VTU, Medit, FreeFEM and the others that meshio reads. Tags keep
    their names and numbers, and stored fields can serve as data. Quadrilaterals are split.
    """
    found = on_root(comm, lambda: _load(as_path(path)))
    mesh = distribute_from_root(comm, (found.points, found.cells) if found else None)
    origins = mesh.topology.original_cell_index
    attach_tags(mesh, origins, *comm.bcast(found and (found.boundaries, found.regions)))

    degree, nodes = mesh.geometry.cmaps[0].degree, mesh.geometry.input_global_indices
    for at_points in (False, True):
        fields = (found.point_fields if at_points else found.cell_fields) if found else {}
        for name, shape in comm.bcast(
            {name: rows.shape[1:] for name, rows in fields.items()}
        ).items():
            rows = fields.get(name, np.empty((0, *shape)))
            if at_points:
                values = fetch_rows(comm, rows, nodes)[mesh.geometry.dofmaps[0]]
                attach_field(mesh, name, degree, values)
            else:
                attach_field(mesh, name, 0, fetch_rows(comm, rows, origins)[:, None])
    for note in comm.bcast(found and found.notes):
        warn(f"{path}: {note}")
    return mesh


def _load(path: Path) -> Simplices:
    try:
        with np.errstate(all="ignore"):
            return cleaned(_parse(path))
    except InputError as failure:
        cause = str(failure)
    except ImportError as failure:
        cause = f"its format needs the package {failure.name}. Install that, or convert the file."
    except OSError as failure:
        refusal = failure.filename and f"{failure.filename}: {failure.strerror}."
        cause = refusal or f"it is truncated or damaged ({failure})."
    except Exception as failure:
        # On a damaged file, a parser fails in whatever way the next byte leads to.
        cause = f"it is truncated or damaged ({type(failure).__name__}: {failure})."
    raise InputError(f"cannot read the mesh {path}: {cause}")


def _parse(path: Path) -> Contents:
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
