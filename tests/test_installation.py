"""Installations that are incomplete or mixed up get one message, with the cure."""

import shutil
import sys
from pathlib import Path

from petsc4py import PETSc

import numpy as np
import pytest

import fnpde
from fnpde.cli.main import main

DISTANCE = ["solve", "eikonal", "--mesh", "disk", "--h", "0.5"]
AREA = """
import fnpde, ufl
from fnpde.support.forms import integrate
print(round(integrate(1 * ufl.dx(fnpde.meshes.square(1))), 9))
"""


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"])
def test_the_mpirun_of_another_mpi_is_refused(variable, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv(variable, "2")
    assert main([*DISTANCE, "-o", str(tmp_path / "u.csv")]) == 1
    assert f"Use {shutil.which('mpirun')}." in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
    assert main(["doctor"]) == 1
    assert "mpirun of another MPI" in "".join(capsys.readouterr())


def test_complex_scalars_are_refused(monkeypatch, capsys):
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    assert main(DISTANCE) == 1
    assert "petsc=*=real*" in capsys.readouterr().err
    with pytest.raises(RuntimeError, match="real scalars"):
        fnpde.solve  # noqa: B018


def test_a_missing_gmsh_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    assert main(DISTANCE) == 1
    assert "needs gmsh" in (message := capsys.readouterr().err)
    assert "Install it with" in message


def test_a_cache_that_cannot_be_written_is_named(launch, tmp_path):
    (tmp_path / "file").touch()
    result = launch(sys.executable, "-c", AREA, env={"XDG_CACHE_HOME": str(tmp_path / "file")})
    assert "Set XDG_CACHE_HOME" in result.stderr.splitlines()[-1]


@pytest.mark.skipif(not Path(sys.prefix, "conda-meta").is_dir(), reason="needs conda's compiler")
def test_the_compiler_beside_python_serves_without_activation(launch, tmp_path):
    bare = ["env", "-i", f"HOME={tmp_path}", f"PATH={tmp_path}"]
    result = launch(*bare, sys.executable, "-c", AREA, cwd=Path(fnpde.__file__).parents[1])
    assert result.stdout == "1.0\n", result.stderr
