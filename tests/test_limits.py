"""Work that the memory or MPI's communicators cannot hold is refused before it starts."""

import resource
from pathlib import Path

from mpi4py import MPI

import pytest
from PIL import Image

import fnpde
from fnpde import InputError, meshes
from fnpde.data.conversion import as_data
from fnpde.support import limits


def test_the_boundary_of_a_thin_domain_counts():
    with pytest.raises(InputError, match=r"2e\+08 vertices.*GB"):
        meshes.polygon([(0, 0), (1, 0), (1, 1e-11), (0, 1e-11)], 1e-8)


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="reads the memory from /proc")
def test_a_limit_on_the_address_space_counts():
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, before[1]))
    try:
        with pytest.raises(InputError, match=r"about 1\.5 GB of memory, and there are [01]"):
            meshes.square(1e-3)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize(
    ("entry", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/elsewhere", "memory/memory.limit_in_bytes")],
)
def test_the_limit_of_a_container_counts(entry, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("10000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/\n{entry}\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    with pytest.raises(InputError, match=r"there are 0\.01 GB"):
        meshes.square(0.01)
    for name in ("a.png", "a.tif"):
        Image.new("L", (1000, 1000)).save(tmp_path / name)
        with pytest.raises(InputError, match=r"its pixels need.*there are 0\.01 GB"):
            as_data(tmp_path / name, "f", meshes.square(1))


def test_keeping_too_many_solutions_raises_while_it_can_be_mended():
    kept, mesh = [], meshes.square(1 / 2)
    for make in (lambda: meshes.square(1 / 2), lambda: mesh):
        # Those that other objects would hold, so that a few solves reach the end.
        taken = []
        while not limits._lacks_communicators() and len(taken) < 100_000:
            taken += [MPI.COMM_SELF.Dup() for _ in range(50)]
        for each in taken[-100:]:
            each.Free()
        try:
            with pytest.raises(InputError, match="too many meshes and solutions"):
                for _ in range(300):
                    kept.append(fnpde.solve(fnpde.Pucci(make(), 1, alpha=2)))
        finally:
            for each in taken[:-100]:
                each.Free()
        kept.clear()
    assert fnpde.solve(fnpde.Pucci(mesh, 1, alpha=2)).converged
