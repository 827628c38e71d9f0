"""XDMF with any number of grids, as DOLFINx writes a mesh, its tags and its functions.

meshio reads only a file of exactly one grid.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from fnpde.formats.contents import Block, Contents, in_space, numbers_in, sort_cell_data, truncated
from fnpde.formats.xml_files import write_xml
from fnpde.support.errors import InputError

_KINDS = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "quadrilateral": "quad",
    "tri": "triangle",
    "tet": "tetra",
}
# The kind and the number of nodes of each code in a mixed topology; 0 if the number follows it.
_MIXED = {
    1: ("vertex", 0),
    2: ("line", 0),
    3: ("polygon", 0),
    4: ("triangle", 3),
    5: ("quad", 4),
    6: ("tetra", 4),
    7: ("pyramid", 5),
    8: ("wedge", 6),
    9: ("hexahedron", 8),
    34: ("line", 3),
    35: ("quad", 9),
    36: ("triangle", 6),
    37: ("quad", 8),
    38: ("tetra", 10),
}
_TOPOLOGIES = {3: "Triangle", 6: "Triangle_6", 4: "Tetrahedron", 10: "Tetrahedron_10"}
_ATTRIBUTE_TYPES = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}


def parse_xdmf(path: Path) -> Contents:
    """Read the first mesh of a file, with the tags and the fields that other grids put on it."""
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as failure:
        raise InputError(f"its XML is truncated or damaged ({failure}).") from None
    arrays = _Arrays(path, root)
    contents = None
    blocks: list[Block] = []
    for grid in root.iter("Grid"):
        if (geometry := grid.find("Geometry")) is not None:
            points = arrays.points(geometry)
            contents = contents or Contents(points, [])
            if not np.array_equal(points, contents.points, equal_nan=True):
                continue
        if contents is None:
            continue
        if (topology := grid.find("Topology")) is not None:
            blocks = _blocks(topology, arrays.of(topology).astype(np.int64))
            contents.blocks += blocks
        else:
            blocks = contents.blocks[:1]
        cell_data = {}
        for attribute in grid.findall("Attribute"):
            name, center = attribute.get("Name", "data"), attribute.get("Center", "Node")
            if center == "Node":
                contents.fields[name] = arrays.of(attribute)
            elif center == "Cell":
                cell_data[name] = arrays.of(attribute)
        sort_cell_data(blocks, cell_data)
    if contents is None:
        raise InputError("it has no grid with a Geometry.")
    for information in root.iter("Information"):
        if "<map" in (text := information.text or ""):
            for entry in ElementTree.fromstring(text):
                contents.names[int(entry.attrib["dim"]), int(entry.text or 0)] = entry.attrib["key"]
    return contents


class _Arrays:
    """Loads the arrays of a file, which stand inline or in files beside it."""

    def __init__(self, path: Path, root: Element) -> None:
        self._folder, self._root = path.parent, root

    def points(self, geometry: Element) -> np.ndarray:
        layout = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
        if layout.upper() in ("X_Y", "X_Y_Z"):
            return np.column_stack([self._load(item).ravel() for item in geometry])
        if layout.upper() not in ("XY", "XYZ"):
            raise InputError(f"its grid is structured ({layout}). Export it as triangles.")
        return self.of(geometry).reshape(-1, len(layout))

    def of(self, parent: Element) -> np.ndarray:
        if (item := parent.find("DataItem")) is None:
            raise InputError(f"its {parent.tag} has no DataItem. Export an unstructured grid.")
        return self._load(item)

    def _load(self, item: Element) -> np.ndarray:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            query = (text if reference == "XML" else reference).removeprefix("/Xdmf")
            if (target := self._root.find("." + query)) is None:
                raise InputError(f"it refers to {query}, which it does not hold.")
            return self._load(target)
        storage, shape = item.get("Format", "XML"), [*map(int, item.attrib["Dimensions"].split())]
        is_float = (item.get("DataType") or item.get("NumberType") or "Float") == "Float"
        if storage == "HDF":
            import h5py

            name, _, dataset = text.rpartition(":")
            with h5py.File(self._beside(name), "r") as file:
                return file[dataset][()]
        if storage == "Binary":
            dtype = ("f" if is_float else "i") + item.get("Precision", "4")
            values = np.fromfile(self._beside(text), dtype)
        else:
            values = numbers_in(text, "a DataItem")
            # DOLFINx does not declare its tags to be integers, so their spelling has to tell.
            if not is_float or not (item.get("Precision") or set(text) & set(".eEnN")):
                values = values.astype(np.int64)
        if values.size < np.prod(shape):
            raise truncated("a DataItem")
        return values.reshape(shape)

    def _beside(self, name: str) -> Path:
        for candidate in (self._folder / name, self._folder / Path(name).name):
            if candidate.is_file():
                return candidate
        raise InputError(f"its data are in {name}, which is missing. Keep the two files together.")


def _blocks(topology: Element, nodes: np.ndarray) -> list[Block]:
    name = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    if name != "mixed":
        shape, _, width = name.partition("_")
        kind = _KINDS.get(shape, shape)
        if nodes.ndim == 1:
            usual = {"vertex": 1, "line": 2, "triangle": 3}.get(kind, 4)
            nodes = nodes.reshape(-1, int(topology.get("NodesPerElement") or width or usual))
        return [Block(kind, nodes)]
    blocks, stream = [], nodes.ravel()
    while len(stream):
        kind, count = _MIXED[int(stream[0])]
        head = 1 if count else 2
        length = head + (count or max(int(stream[1]), 1))
        if len(stream) < length:
            raise truncated("its Topology")
        records = stream[: min(len(stream) // length, 4096) * length].reshape(-1, length)
        records = records[np.logical_and.accumulate((records[:, :head] == stream[:head]).all(1))]
        blocks.append(Block(kind, records[:, head:]))
        stream = stream[records.size :]
    return blocks


def add_xdmf_names(path: Path, names: dict[tuple[int, int], str]) -> None:
    """Store the names of the tags where meshio reads them, though it does not write them."""
    tree, table = ElementTree.parse(path), Element("main")
    for (dim, number), name in names.items():
        SubElement(table, "map", key=name, dim=str(dim)).text = str(number)
    entry = SubElement(next(tree.iter("Grid")), "Information", Name="tags", Value=str(len(names)))
    entry.text = ElementTree.tostring(table, encoding="unicode")
    tree.write(path, encoding="utf-8", xml_declaration=True)


def write_xdmf(path: Path, steps: Iterable[tuple[float | None, Contents]], comment: str) -> None:
    """Write one block of cells with its fields at each time, or once if the time is None."""
    import h5py

    root = Element("Xdmf", Version="3.0")
    parent = SubElement(root, "Domain")
    with h5py.File(path.with_suffix(".h5"), "w") as arrays:
        for index, (time, contents) in enumerate(steps):
            if index == 0:
                mesh = _mesh_elements(contents, arrays.create_group("mesh"))
                if time is not None:
                    series = {"GridType": "Collection", "CollectionType": "Temporal"}
                    parent = SubElement(parent, "Grid", series, Name="series")
            step = SubElement(parent, "Grid", Name="mesh", GridType="Uniform")
            step.extend(mesh)
            if time is not None:
                SubElement(step, "Time", Value=repr(time))
            _add_fields(step, contents, arrays.create_group(f"steps/{index}"))
        arrays.attrs["converged"] = int("not_converged" not in contents.blocks[0].fields)
    write_xml(path, root, comment)


def _mesh_elements(contents: Contents, group: Any) -> list[Element]:
    count, width = contents.blocks[0].nodes.shape
    sizes = {"NumberOfElements": str(count), "NodesPerElement": str(width)}
    topology = Element("Topology", sizes, TopologyType=_TOPOLOGIES[width])
    _add_array(topology, group, "topology", contents.blocks[0].nodes.astype("i8"))
    geometry = Element("Geometry", GeometryType="XYZ"[: contents.points.shape[1]])
    _add_array(geometry, group, "geometry", contents.points)
    return [topology, geometry]


def _add_fields(step: Element, contents: Contents, group: Any) -> None:
    for center, data in (("Node", contents.fields), ("Cell", contents.blocks[0].fields)):
        for name, given in data.items():
            values = in_space(given)
            kind = _ATTRIBUTE_TYPES.get(values.shape[1:], "Matrix")
            attribute = SubElement(step, "Attribute", Name=name, AttributeType=kind, Center=center)
            _add_array(attribute, group, name if name.isidentifier() else str(len(group)), values)


def _add_array(parent: Element, group: Any, name: str, values: np.ndarray) -> None:
    dataset = group.create_dataset(name, data=values)
    SubElement(
        parent,
        "DataItem",
        Dimensions=" ".join(map(str, values.shape)),
        DataType="Float" if values.dtype.kind == "f" else "Int",
        Precision=str(values.itemsize),
        Format="HDF",
    ).text = f"{Path(group.file.filename).name}:{dataset.name}"
