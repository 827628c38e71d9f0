"""Unstructured meshes from Gmsh, as arrays. These functions run on one rank."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fnpde.meshes.outline import Arc, Outline, Segment
from fnpde.support.arrays import Floats, Indices
from fnpde.support.errors import InputError
from fnpde.support.system import optional_module


def triangulate(outline: Outline, h: float, degree: int) -> tuple[Floats, Indices]:
    """Fill an outline with triangles of size h."""
    # Gmsh's tolerances are absolute, so it meshes a copy of unit size at the origin.
    starts = np.array([point for piece in outline.pieces for point in _starts(piece)])
    origin, scale = starts.min(axis=0), float(np.ptp(starts, axis=0).max())
    with _gmsh_model(h / scale) as model:
        geo = model.geo

        def add_point(point: Any) -> int:
            return geo.addPoint(*np.round((np.asarray(point) - origin) / scale, 14), 0)

        loops = []
        for loop in outline.loops:
            parts = [(piece, add_point(start)) for piece in loop for start in _starts(piece)]
            curves = []
            for (piece, start), (_, end) in zip(parts, parts[1:] + parts[:1], strict=True):
                if isinstance(piece, Segment):
                    curves.append(geo.addLine(start, end))
                elif piece.radii[0] == piece.radii[1]:
                    curves.append(geo.addCircleArc(start, add_point(piece.center), end))
                else:
                    major = add_point(piece.at(np.argmax(piece.radii) * np.pi / 2))
                    curves.append(geo.addEllipseArc(start, add_point(piece.center), major, end))
            loops.append(geo.addCurveLoop(curves))
        geo.addPlaneSurface(loops)
        geo.synchronize()
        points, cells = _generate(model, 2, degree)
    # Gmsh lists the edge nodes as 01, 12, 20; DOLFINx wants 12, 02, 01.
    return origin + scale * points[:, :2], cells if degree == 1 else cells[:, [0, 1, 2, 4, 5, 3]]


def fill_unit_ball(h: float) -> tuple[Floats, Indices]:
    """Fill the unit ball with tetrahedra of size h."""
    with _gmsh_model(h) as model:
        model.occ.addSphere(0, 0, 0, 1)
        model.occ.synchronize()
        return _generate(model, 3, 1)


def _starts(piece: Segment | Arc) -> Floats:
    """Return where the Gmsh curves of a piece start; Gmsh takes only arcs under a half turn."""
    if isinstance(piece, Segment):
        return np.array([piece.start])
    quarters = math.ceil((piece.angles[1] - piece.angles[0]) / (np.pi / 2) - 1e-9)
    return piece.at(np.linspace(*piece.angles, quarters, endpoint=False))


def _generate(model: Any, dim: int, degree: int) -> tuple[Floats, Indices]:
    try:
        model.mesh.generate(dim)
        model.mesh.setOrder(degree)
    except Exception as failure:
        raise InputError(f"Gmsh could not mesh the domain: {failure}") from None
    tags, coordinates, _ = model.mesh.getNodes()
    _, cell_tags, nodes = model.mesh.getElements(dim)
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    used, cells = np.unique(nodes[0], return_inverse=True)
    return points[used], cells.reshape(len(cell_tags[0]), -1)


@contextlib.contextmanager
def _gmsh_model(h: float) -> Iterator[Any]:
    """Open a model of our own, and leave a Gmsh that the user has running as it was."""
    gmsh = optional_module("gmsh", "this domain")
    options = {
        "General.Terminal": 0,
        "General.NumThreads": 1,
        "Mesh.MeshSizeMin": h,
        "Mesh.MeshSizeMax": h,
        "Mesh.MeshSizeFactor": 1,
        "Mesh.Algorithm": 6,
        "Mesh.RecombineAll": 0,
    }
    with contextlib.ExitStack() as undo:
        if gmsh.isInitialized():
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        for name, value in options.items():
            undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("fnpde")
        undo.callback(gmsh.model.remove)
        yield gmsh.model
