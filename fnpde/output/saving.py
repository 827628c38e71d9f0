"""``save``: a solution as a file, in the format that its suffix names."""

from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from fnpde.core.solution import Solution
from fnpde.output.archive import write_archive
from fnpde.output.deformed import MESH_SUFFIXES, write_deformed_mesh
from fnpde.output.gathering import gather, mesh_of
from fnpde.output.record import Record
from fnpde.output.stl import write_stl
from fnpde.output.table import write_csv
from fnpde.output.vtu import write_pvd, write_vtu
from fnpde.output.xdmf import check_xdmf_path, write_xdmf
from fnpde.plotting.pictures import check_picture_path, plot
from fnpde.support.errors import InputError
from fnpde.support.files import PathLike, as_path, check_writable, checked_suffix, write_atomically

_WRITERS: dict[str, Callable[[Record, Path], None]] = {
    ".fnpde": write_archive,
    ".xdmf": write_xdmf,
    ".vtu": write_vtu,
    ".pvd": write_pvd,
    ".csv": write_csv,
    ".stl": write_stl,
    **dict.fromkeys(MESH_SUFFIXES, write_deformed_mesh),
}


def save(solution: Solution, path: PathLike) -> None:
    """Save a solution. A failure leaves any earlier file of that name as it was. Collective.

    Args:
        path: Its suffix picks the format: .fnpde (everything, for ``load``), .xdmf, .vtu or .pvd
            (for ParaView), .csv, .png, .stl (the graph of a scalar in 2D), or .msh, .mesh,
            .inp or .vtk (the deformed mesh of a map).

    Raises:
        InputError: The file cannot be written, or its format does not fit the solution.
    """
    mesh, target = mesh_of(solution), as_path(path)
    suffix, dim = target.suffix.lower(), mesh.topology.dim
    if suffix == ".png":
        plot(solution, target)
        return
    check_save_path(target, mesh.comm, is_map=solution.u.ufl_shape == (dim,), dim=dim)
    record = gather(solution)
    write_atomically(target, mesh.comm, lambda staged: _WRITERS[suffix](record, staged))


def check_save_path(path: PathLike, comm: MPI.Comm, *, is_map: bool, dim: int) -> None:
    """Raise now the InputError that ``save`` would raise for such a solution. Collective."""
    target = as_path(path)
    suffix = checked_suffix(target, [*_WRITERS, ".png"], "save")
    if suffix == ".stl" and (is_map or dim != 2):
        raise InputError(
            f"cannot save {target}: STL holds the graph of a scalar over a plane domain, and this "
            f"solution is {'a map' if is_map else '3D'}. Use .vtu or .xdmf."
        )
    if suffix in MESH_SUFFIXES and not is_map:
        raise InputError(
            f"cannot save {target}: {suffix} holds the deformed mesh of a map, and this solution "
            "is a scalar. Use .vtu or .xdmf."
        )
    check_writable(target, comm)
    if suffix == ".xdmf":
        check_xdmf_path(target, comm)
    elif suffix == ".png":
        check_picture_path(target, comm)
