"""Thin and flat cells, on which Newton's method for the lifted scheme may not settle."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem

import fnpde
from fnpde import meshes
from fnpde.equations.elliptic.working_mesh.grading import Grader
from fnpde.meshes.builtin.refilling import refilled
from fnpde.meshes.cells.geometry import cell_corners, cell_volumes, longest_edges
from fnpde.support.parallel import global_max, global_sum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def flattened(mesh, factor):
    points = mesh.geometry.x[:, :2] * [1, factor]
    return meshes.from_arrays(points, mesh.geometry.dofmaps[0])


def flat_ring():
    return flattened(meshes.annulus(0.35, inner=0.5, comm=MPI.COMM_SELF), 0.06)


@pytest.mark.parallel
def test_a_refilled_mesh_has_the_same_domain_and_round_cells():
    mesh = flat_ring()
    rounder = refilled(mesh, 5000)
    areas = [global_sum(mesh.comm, cell_volumes(each)) for each in (mesh, rounder)]
    assert areas[1] == pytest.approx(areas[0])
    aspects = longest_edges(cell_corners(rounder)) ** 2 / (2 * cell_volumes(rounder))
    assert global_max(mesh.comm, aspects) < 4


def test_separate_pieces_are_not_refilled():
    points = np.array([[0, 0], [1, 0], [0, 1], [2, 0], [3, 0], [2, 1]])
    assert refilled(meshes.from_arrays(points, [[0, 1, 2], [3, 4, 5]]), 5000) is None


@pytest.mark.parallel
@pytest.mark.parametrize("has_walls", [False, True])
def test_the_conditions_and_the_data_carry_over_to_rounder_cells(monkeypatch, has_walls):
    # The rounder mesh is offered first, since these cells would not need it.
    monkeypatch.setattr(Grader, "try_fitted", Grader.try_rounder)
    mesh = flattened(meshes.square(0.25, comm=MPI.COMM_SELF), 0.1)
    mesh = meshes.tag(mesh, facets={"end": "x > 0.999", "start": "x < 0.001"})
    exact = "x^2 + max(x - 0.5, 0)^2"
    walls = {"boundary": "start", "flux": {"end": 3}} if has_walls else {}
    f = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    f.interpolate(lambda x: np.where(x[0] < 0.5, 6, 12))
    solution = fnpde.solve(fnpde.Pucci(mesh, f, exact, alpha=3, **walls))
    assert global_max(mesh.comm, longest_edges(cell_corners(solution._working_mesh))) < 0.1
    assert fnpde.error(solution, exact, "max") < 5e-3
