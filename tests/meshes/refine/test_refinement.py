"""Refinement keeps the domain, its curves and the ghosts."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx.mesh import entities_to_geometry, locate_entities

from fnpde import meshes
from fnpde.data.conversion import as_data
from fnpde.data.jumps import jumps_on_edges
from fnpde.meshes.building.metadata import labels_of
from fnpde.meshes.cells.geometry import (
    cell_corners,
    cell_volumes,
    domain_volume,
    exterior_facets,
    is_curved,
    longest_edges,
    owned_cell_count,
)
from fnpde.meshes.functions.spaces import boundary_nodes, lagrange_space, node_points
from fnpde.meshes.refine.refinement import curved, cut, refined
from fnpde.support.forms import integrate
from fnpde.support.parallel import global_max, global_min

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD


def cell_count(mesh):
    return mesh.topology.index_map(2).size_global


def area(mesh):
    return integrate(1 * ufl.dx(mesh, degree=2))


def distance_from_circle(mesh):
    space = lagrange_space(mesh, 2 if is_curved(mesh) else 1)
    radii = np.linalg.norm(node_points(space)[boundary_nodes(space)], axis=1)
    return global_max(mesh.comm, np.abs(radii - 1))


def on_the_left(mesh, x):
    return cell_corners(mesh).mean(axis=1)[:, 0] < x


def test_uniform_refinement_quarters_each_cell_of_a_mesh_with_fewer_cells_than_ranks():
    mesh = refined(refined(meshes.from_arrays([[0, 0], [0, 1], [2, 0]], [[0, 1, 2]])))
    assert cell_count(mesh) == 16
    assert np.allclose(cell_volumes(mesh), 1 / 16)


def test_local_refinement_is_conforming_balanced_and_ghosted():
    mesh = meshes.square(1 / 4)
    for _ in range(3):
        mesh = refined(mesh, on_the_left(mesh, 0.25))
    assert domain_volume(mesh) == pytest.approx(1)
    assert global_min(WORLD, cell_volumes(mesh)) == pytest.approx(1 / 32 / 64)
    assert global_max(WORLD, cell_volumes(mesh)) == pytest.approx(1 / 32)
    # A hanging node would leave edges with one cell inside the domain.
    assert integrate(1 * ufl.ds(mesh)) == pytest.approx(4)
    assert owned_cell_count(mesh) < 1.2 * cell_count(mesh) / WORLD.size
    assert (mesh.topology.index_map(2).num_ghosts > 0) == (WORLD.size > 1)
    left = WORLD.allreduce(len(meshes.boundary_facets(mesh, "left")))
    assert left == 32


@pytest.mark.parametrize("degree", [1, 2])
def test_new_boundary_nodes_lie_on_the_outline(degree):
    mesh = meshes.disk(0.5, degree=degree)
    fine = refined(refined(mesh, on_the_left(mesh, 0)))
    assert is_curved(fine) == (degree == 2)
    assert distance_from_circle(fine) < 1e-12
    assert labels_of(fine).outline == labels_of(mesh).outline


def test_curved_cells_without_an_outline_keep_their_shape():
    mesh = meshes.disk(0.5, degree=2)
    labels_of(mesh).outline = None
    fine = refined(refined(mesh, on_the_left(mesh, 0)))
    assert cell_count(fine) > 8 * cell_count(mesh)
    assert area(fine) == pytest.approx(area(mesh), rel=1e-12)


def test_curving_follows_arcs_and_leaves_polygons_alone():
    mesh = curved(meshes.disk(0.3))
    assert distance_from_circle(mesh) < 1e-12
    assert area(mesh) == pytest.approx(np.pi, rel=1e-4)
    square = meshes.square(1 / 2)
    assert curved(square) is square


def test_a_moved_mesh_is_not_drawn_back_to_its_outline():
    mesh = meshes.disk(0.5)
    mesh.geometry.x[:] *= 1.1
    assert curved(mesh) is mesh
    assert domain_volume(refined(mesh)) == pytest.approx(domain_volume(mesh))


def test_an_edge_stays_straight_where_its_arc_would_fold_the_cell():
    # The unit circle bulges through the one cell, which lies outside it.
    points = [[np.cos(1), -np.sin(1)], [np.cos(1), np.sin(1)], [1, 0]]
    mesh = meshes.from_arrays(points, [[0, 1, 2]])
    labels_of(mesh).outline = labels_of(meshes.disk(1)).outline
    bent = curved(mesh)
    assert WORLD.allreduce(len(exterior_facets(bent))) == 3
    assert area(bent) == pytest.approx(domain_volume(mesh))


def tagged(mesh):
    """Tag the cells left of x = 1/2, the facets on that plane, and those of the side y = 0."""
    dim, labels = mesh.topology.dim, labels_of(mesh)
    labels.outline = None
    labels.regions["left"] = np.flatnonzero(on_the_left(mesh, 0.5))
    for name, axis, value in (("wall", 0, 0.5), ("floor", 1, 0)):
        facets = locate_entities(mesh, dim - 1, lambda x, i=axis, v=value: np.isclose(x[i], v))
        labels.boundaries[name] = facets[facets < mesh.topology.index_map(dim - 1).size_local]
    return mesh


def facet_corners(mesh, facets):
    return mesh.geometry.x[entities_to_geometry(mesh, mesh.topology.dim - 1, facets)]


def measure(mesh, corners):
    """Return the total length of segments, or area of triangles, in space."""
    edges = corners[:, 1:] - corners[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / edges.shape[1]
    return mesh.comm.allreduce(sizes.sum())


@pytest.mark.parametrize("domain", [meshes.square, meshes.cube])
def test_random_refinements_are_conforming_keep_the_tags_and_ignore_the_ranks(domain):
    centres = []
    for comm in (WORLD, MPI.COMM_SELF):
        mesh, random = tagged(domain(1 / 2, comm=comm)), np.random.default_rng(0)
        dim = mesh.topology.dim
        for share in (0.2, 1, 0.05, 0.05):
            draws = cell_corners(mesh).mean(axis=1) @ random.uniform(50, 99, dim) % 1
            mesh = refined(mesh, draws < share)
        assert measure(mesh, facet_corners(mesh, exterior_facets(mesh))) == pytest.approx(2 * dim)
        left = np.flatnonzero(on_the_left(mesh, 0.5))
        assert np.array_equal(labels_of(mesh).regions["left"], left)
        for name, axis, value in (("wall", 0, 0.5), ("floor", 1, 0)):
            corners = facet_corners(mesh, meshes.boundary_facets(mesh, name))
            assert np.allclose(corners[..., axis], value)
            assert measure(mesh, corners) == pytest.approx(1)
        own = cell_corners(mesh).mean(axis=1) @ random.random(dim)
        centres.append(np.sort(np.concatenate(comm.allgather(own))))
    assert np.allclose(*centres, rtol=1e-12)


def test_uniform_refinement_keeps_the_shapes():
    triangle = meshes.from_arrays([[0, 0], [1, 0], [0.9, 0.1]], [[0, 1, 2]])
    assert np.allclose(longest_edges(cell_corners(refined(refined(triangle)))), 1 / 4)
    cube = refined(refined(meshes.cube(1)))
    assert np.allclose(cell_volumes(cube), 1 / 6 / 64)
    assert global_max(WORLD, longest_edges(cell_corners(cube))) == pytest.approx(3**0.5 / 4)


def test_the_ball_stays_round_and_the_cube_does_not_become_so():
    ball = refined(refined(meshes.ball(1)))
    radii = np.linalg.norm(facet_corners(ball, exterior_facets(ball)), axis=2)
    assert np.allclose(radii, 1)
    assert domain_volume(refined(meshes.cube(1))) == pytest.approx(1)


@pytest.mark.parametrize("make", [meshes.square, meshes.cube])
def test_a_mesh_is_cut_along_a_plane_and_stays_whole(make):
    mesh = make(1 / 3)
    dim, everywhere = mesh.topology.dim, np.ones(owned_cell_count(mesh), dtype=bool)
    side = as_data("x + 0.3*y > 0.55", "side", mesh)
    fine = cut(mesh, jumps_on_edges([side], mesh, everywhere))
    heights = cell_corners(fine)[..., :2] @ [1, 0.3] - 0.55
    assert (heights.max(axis=1) * heights.min(axis=1) > -1e-8).all()
    beyond = cell_volumes(fine)[heights.mean(axis=1) > 0].sum()
    assert WORLD.allreduce(beyond) == pytest.approx(0.6)
    assert integrate(1 * ufl.ds(fine)) == pytest.approx(2 * dim)
    assert set(labels_of(fine).boundaries) == set(labels_of(mesh).boundaries)
