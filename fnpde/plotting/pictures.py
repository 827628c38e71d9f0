"""``plot``: the picture that suits a solution."""

from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from fnpde.core.record import Record, gather, mesh_of
from fnpde.core.solution import Solution
from fnpde.plotting.layout import Picture, write_png
from fnpde.plotting.map_pictures import draw_deformed_mesh, draw_folding
from fnpde.plotting.rendering import Canvas, open_canvas
from fnpde.plotting.scalar_pictures import draw_cut, draw_graph
from fnpde.support.errors import InputError
from fnpde.support.files import PathLike, as_path, check_writable, checked_suffix, write_atomically
from fnpde.support.parallel import on_root


def plot(solution: Solution, path: PathLike) -> None:
    """Draw a solution, solved or loaded, as a PNG file. It needs no display. Collective.

    Raises:
        InputError: The path is not a writable .png, or a graphics library is missing.
    """
    comm = mesh_of(solution).comm
    target = _checked(path, comm)
    record = gather(solution)
    write_atomically(target, comm, lambda staged: _write_picture(record, staged))


def check_picture_path(path: PathLike, comm: MPI.Comm) -> None:
    """Raise now the InputError that ``plot`` would raise for this path or machine. Collective."""

    def start_graphics() -> None:
        with open_canvas():
            pass

    _checked(path, comm)
    on_root(comm, start_graphics)


def _checked(path: PathLike, comm: MPI.Comm) -> Path:
    checked_suffix(as_path(path), [".png"], "draw")
    return check_writable(path, comm)


def _write_picture(record: Record, path: Path) -> None:
    draw = _drawing_for(record)
    with open_canvas() as canvas:
        picture = draw(record, canvas)
    write_png(picture, record, path)


def _drawing_for(record: Record) -> Callable[[Record, Canvas], Picture]:
    if record.is_map:
        folds = record.facts["equation"] == "orthogonal-map" and record.mesh.dim == 2
        return draw_folding if folds else draw_deformed_mesh
    if shape := record.u.values.shape[1:]:
        raise InputError(f"cannot draw a u of shape {shape}: it is neither a scalar nor a map.")
    return draw_graph if record.mesh.dim == 2 else draw_cut
