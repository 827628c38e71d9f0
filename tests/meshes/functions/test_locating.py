"""Points are found in domains of any size."""

import numpy as np
import pytest
from dolfinx import geometry

from fnpde import InputError, meshes
from fnpde.meshes.cells.geometry import barycentric, cell_corners
from fnpde.meshes.functions.cell_boxes import cell_boxes
from fnpde.meshes.functions.locating import _tree_of, cells_holding, values_at
from fnpde.meshes.functions.spaces import function_from, lagrange_space, node_points


@pytest.mark.parallel
@pytest.mark.parametrize("side", [1e-12, 1e-7, 1, 1e9])
def test_the_size_of_the_domain_changes_nothing(side):
    mesh = meshes.square(side / 8, side=side)
    points = side * np.array([[0.33, 0.41], [0.5, 0.5]])
    cells, asker = cells_holding(mesh, points, "outside")
    assert mesh.comm.allreduce(np.bincount(asker, minlength=2)).tolist() == [1, 6]
    assert (barycentric(cell_corners(mesh)[cells], points[asker]) > -1e-12).all()
    with pytest.raises(InputError, match="outside"):
        cells_holding(mesh, side * np.array([[1.1, 0.4]]), "outside")
    space = lagrange_space(mesh)
    y = function_from(space, node_points(space)[:, 1] / side, "y")
    values, distances = values_at(y, side * np.array([[1.01, 0.4]]))
    assert (values[0], distances[0] / side) == pytest.approx((0.4, 0.01))


@pytest.mark.parametrize("shape", [(40, 30), (9, 8, 10)])
def test_the_sieve_loses_no_cell_of_a_graded_mesh_that_moves(shape):
    mesh, rng, dim = meshes.grid(shape, spacing=0.1), np.random.default_rng(0), len(shape)
    for reach in (0, 0.02, 0.7):
        mesh.geometry.x[:, 0] **= 1.5
        mesh.geometry.x[:, 1] += 0.2 * mesh.geometry.x[:, 0]
        corners = cell_corners(mesh)
        points = rng.permutation(corners[:, 0])[:15] + reach * rng.normal(size=(15, dim))
        low, high = corners.min(axis=1)[:, None] - reach, corners.max(axis=1)[:, None] + reach
        wanted = np.flatnonzero(((low <= points) & (points <= high)).all(axis=2).any(axis=1))
        assert np.isin(wanted, cell_boxes(mesh).near(points, reach)).all()
    assert len(cell_boxes(mesh).near(points[:1], 0)) < len(corners) / 4


def test_a_point_that_misses_the_only_cell_near_it_reads_nothing_beyond_the_tree():
    mesh = meshes.square(1 / 200)
    last = np.array([2 * 200**2 - 1], dtype=np.int32)
    tree = _tree_of(mesh, last)
    assert tree.num_bboxes > 1
    assert len(geometry.compute_collisions_points(tree, np.array([[3.0, 3.0, 0]])).array) == 0
