"""A folding whose creases lie on the mesh's edges, as a FOLD file or an SVG drawing."""

from pathlib import Path

import numpy as np

from fnpde.core.record import Record
from fnpde.formats.fold import TAGS, CreasePattern, twins_of, write_fold
from fnpde.formats.svg import write_svg
from fnpde.meshes.geometry import signed_volumes
from fnpde.support.errors import InputError

_RIGID = 1e-9


def export_creases(record: Record, path: Path) -> None:
    """Draw the crease pattern as .svg, or write it with the folded form as .fold."""
    facts, mesh = record.facts, record.mesh
    if not (
        facts["equation"] == "orthogonal-map"
        and facts["converged"]
        and (facts["method"] == "exact" or facts["diagnostics"]["residual"] <= _RIGID)
    ):
        raise InputError(
            f"cannot save {path.name}: {path.suffix} holds a crease pattern, and this result has "
            'no sharp creases. Solve an OrthogonalMap with the method "exact", or use .vtu.'
        )
    points, cells = mesh.geometry.values, mesh.geometry.space.cell_nodes.copy()
    images = np.zeros_like(points)
    images[cells] = record.u.values[record.u.space.cell_nodes]
    tagged = np.full(cells.shape, "J")
    for letter, name in TAGS.items():
        tagged.flat[mesh.boundaries.get(name, [])] = letter
    clockwise = signed_volumes(points[cells]) < 0
    for each in (cells, tagged):
        each[clockwise] = each[clockwise, ::-1]

    twins, tagged = twins_of(cells), tagged.ravel()
    face_up = np.repeat(signed_volumes(images[cells]) > 0, 3)
    letters = np.select(
        [twins < 0, face_up == face_up[twins], np.isin(tagged, ["M", "V"])],
        ["B", np.where(tagged == "F", "F", "J"), tagged],
        "U",
    )
    write = write_svg if path.suffix.lower() == ".svg" else write_fold
    write(path, CreasePattern.of_triangles(points, images, cells, letters), record.caption)
