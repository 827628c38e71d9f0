"""Triangles that are flat, or longer than the domain is wide."""

from mpi4py import MPI

import numpy as np
import pytest

import fnpde
from fnpde import Obstacle, meshes


@pytest.mark.parallel
def test_a_flattened_disk_is_right():
    disk = meshes.disk(0.15, comm=MPI.COMM_SELF)
    mesh = meshes.from_arrays(disk.geometry.x[:, :2] * [1, 0.03], disk.geometry.dofmaps[0])
    exact = "1 - x^2 - (y/0.03)^2"
    problem = Obstacle(mesh, 2 + 2 / 0.03**2, exact, upper=2)
    assert fnpde.error(fnpde.solve(problem), exact, "max") < 0.01


def test_the_end_of_a_strip_of_needles_is_right():
    grid = meshes.square(0.1, comm=MPI.COMM_SELF)
    mesh = meshes.from_arrays(grid.geometry.x[:, :2] * [1, 0.15], grid.geometry.dofmaps[0])
    exact = "exp(-pi*x/0.15) * sin(pi*y/0.15)"
    assert fnpde.error(fnpde.solve(Obstacle(mesh, 0, exact)), exact, "max") < 0.02


def test_a_few_flat_cells_need_no_copy():
    grid = meshes.square(0.1, comm=MPI.COMM_SELF)
    points = grid.geometry.x[:, :2].copy()
    points[np.argmin(np.linalg.norm(points - 0.5, axis=1))] += [0.099, 0.05]
    mesh = meshes.from_arrays(points, grid.geometry.dofmaps[0])
    assert fnpde.solve(Obstacle(mesh, 1))._working_mesh is None


def test_a_strip_of_needles_between_insulated_walls_needs_no_copy():
    strip = meshes.grid((41, 2), spacing=(0.025, 1))
    assert fnpde.solve(Obstacle(strip, 1, boundary="left,right"))._working_mesh is None
