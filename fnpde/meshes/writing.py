"""A mesh as a file, with its tags and their names where the format has room for them."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.formats.msh import ELEMENT_TYPES
from fnpde.formats.others import formats_of, quiet_meshio
from fnpde.meshes.gathering import Elements, gather_mesh
from fnpde.support.arrays import Floats, Indices
from fnpde.support.errors import InputError
from fnpde.support.files import PathLike, as_path, write_atomically

# The formats that keep tags, and the array in which meshio looks for them.
_TAG_ARRAYS = {
    "xdmf": "tags",
    "vtu": "tags",
    "vtk": "tags",
    "medit": "medit:ref",
    "med": "cell_tags",
    "netgen": "netgen:index",
    "avsucd": "avsucd:material",
}
_CURVED_FORMATS = ("gmsh", "xdmf", "vtu", "vtk", "med")
_PLANE_FORMATS = ("xdmf", "medit", "med", "dolfin-xml", "svg", "su2")
# The formats that cannot hold the cells of each dimension.
_UNFIT_FORMATS = {2: ("tetgen", "cgns", "flac3d"), 3: ("stl", "obj", "off", "ply", "svg", "wkt")}


def mesh_format(path: PathLike) -> str:
    """Return meshio's name of the format that a suffix stands for, or refuse the path."""
    target = as_path(path)
    if not (formats := formats_of(target)):
        raise InputError(
            f"cannot write a mesh to {target}: its suffix is of no mesh format. "
            "Use .msh, .xdmf, .vtu, .mesh or another that meshio writes."
        )
    return "gmsh" if "gmsh" in formats else formats[0]


def write_mesh(mesh: Mesh, path: PathLike, points: Floats | None = None) -> None:
    """Write the mesh in the format of the suffix, in the order it was read in. Collective.

    Args:
        points: New coordinates of the vertices, a row for each owned P1 node. With them,
            second-order cells are written straight.
    """
    file_format = mesh_format(path)
    if file_format in _UNFIT_FORMATS[mesh.topology.dim]:
        cells = "triangles" if mesh.topology.dim == 2 else "tetrahedra"
        raise InputError(f"cannot write {cells} to {path}. Use .msh, .xdmf, .vtu or .mesh.")
    gathered = gather_mesh(mesh, points, curved=file_format in _CURVED_FORMATS)

    def write(staged: Path) -> None:
        assert gathered is not None
        if file_format == "gmsh":
            _write_msh(staged, *gathered)
        else:
            _write_with_meshio(staged, file_format, *gathered)

    write_atomically(path, mesh.comm, write)


def _listed(elements: Elements, *, repeat: bool) -> tuple[Indices, Indices]:
    """Return the nodes and the tag of each element, which is 0 outside all groups.

    An element of several groups is repeated, or else takes the tag of the smallest.
    """
    tags = np.zeros(len(elements.nodes), dtype=np.int32)
    for group in sorted(elements.groups, key=lambda group: -len(group.rows)):
        tags[group.rows] = group.number
    rows = np.arange(len(tags))
    for group in elements.groups if repeat else []:
        again = group.rows[tags[group.rows] != group.number]
        rows = np.append(rows, again)
        tags = np.append(tags, np.full(len(again), group.number, dtype=np.int32))
    return elements.nodes[rows], tags


def _names(*parts: Elements) -> list[tuple[int, int, str]]:
    return [(p.dim, group.number, group.name) for p in parts for group in p.groups if group.name]


def _in_space(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _write_msh(path: Path, points: Floats, cells: Elements, facets: Elements) -> None:
    """Write Gmsh's format 2.2 in ASCII, which more programs read than any other."""
    types = {(shape, nodes): number for number, (shape, nodes) in ELEMENT_TYPES.items()}
    listed = [(part.kind, *_listed(part, repeat=True)) for part in (facets, cells)]
    with path.open("w", encoding="utf-8") as file:
        file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
        if names := [f'{dim} {number} "{name}"\n' for dim, number, name in _names(facets, cells)]:
            file.write(f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n")
        file.write(f"$Nodes\n{len(points)}\n")
        rows = np.column_stack([1 + np.arange(len(points)), _in_space(points)])
        np.savetxt(file, rows, "%d %.17g %.17g %.17g")
        file.write(f"$EndNodes\n$Elements\n{sum(len(tags) for _, _, tags in listed)}\n")
        start = 1
        for kind, nodes, tags in listed:
            element_type, count = types[kind.rstrip("36"), nodes.shape[1]], len(tags)
            # Gmsh gives groups to whole entities, so each tag needs an entity of its own.
            entities = 1 + np.unique(tags, return_inverse=True)[1]
            layout = np.tile([element_type, 2], (count, 1))
            rows = np.column_stack([start + np.arange(count), layout, tags, entities, nodes + 1])
            np.savetxt(file, rows, "%d")
            start += count
        file.write("$EndElements\n")


def _write_with_meshio(
    path: Path, file_format: str, points: Floats, cells: Elements, facets: Elements
) -> None:
    parts = [cells, facets] if len(facets.nodes) else [cells]
    blocks: list[tuple[str, Indices]] = [(cells.kind, cells.nodes)]
    extras: dict[str, Any] = {}
    if file_format == "abaqus":
        blocks = [(part.kind, part.nodes) for part in parts]
        sets = extras.setdefault("cell_sets", {})
        for index, part in enumerate(parts):
            for group in part.groups:
                empty = [np.empty(0, dtype=int)] * len(parts)
                sets.setdefault(group.name or str(group.number), empty)[index] = group.rows
    elif file_format in _TAG_ARRAYS and (cells.groups or facets.groups):
        listed = [_listed(part, repeat=part is facets) for part in parts]
        blocks = [(part.kind, nodes) for part, (nodes, _) in zip(parts, listed, strict=True)]
        extras["cell_data"] = {_TAG_ARRAYS[file_format]: [tags for _, tags in listed]}
    with quiet_meshio() as meshio:
        plane = file_format in _PLANE_FORMATS
        mesh = meshio.Mesh(points if plane else _in_space(points), blocks, **extras)
        try:
            meshio.write(path, mesh, file_format)
        except OSError:
            raise
        except Exception as failure:
            raise InputError(
                f"cannot write {path.name}: meshio's {file_format} writer failed "
                f"({type(failure).__name__}: {failure}). Use .msh, .xdmf, .vtu or .mesh."
            ) from None
    if file_format in ("xdmf", "vtu") and (names := _names(*parts)):
        _add_names(path, file_format, names)


def _add_names(path: Path, file_format: str, names: list[tuple[int, int, str]]) -> None:
    """Store the names of the tags where meshio reads them, though it does not write them."""
    tree = ElementTree.parse(path)
    grid = next(tree.iter("Grid" if file_format == "xdmf" else "UnstructuredGrid"))
    if file_format == "xdmf":
        table = ElementTree.Element("main")
        for dim, number, name in names:
            ElementTree.SubElement(table, "map", key=name, dim=str(dim)).text = str(number)
        entry = ElementTree.SubElement(grid, "Information", Name="tags", Value=str(len(names)))
        entry.text = ElementTree.tostring(table, encoding="unicode")
    else:
        grid.insert(0, table := ElementTree.Element("FieldData"))
        layout = {"type": "Int32", "NumberOfTuples": "2", "format": "ascii"}
        for dim, number, name in names:
            ElementTree.SubElement(table, "DataArray", layout, Name=name).text = f"{number} {dim}"
    tree.write(path, encoding="utf-8", xml_declaration=True)
