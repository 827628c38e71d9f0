"""Distances on slivers, coarse cells and untidy surfaces, and media that the mesh cannot hold."""

import itertools
import json
import warnings

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import ConvexHull, Delaunay

import fnpde
from fnpde import Eikonal, InputError, meshes, shortest_path, signed_distance
from fnpde.cli.main import main
from fnpde.core.method import Report
from fnpde.data.conversion import as_data
from fnpde.equations.eikonal.distances import exact
from fnpde.meshes.cells.geometry import cell_count
from fnpde.meshes.functions.spaces import function_from, node_points

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HOLES = np.array([(40, 50), (160, 50), (40, 250), (160, 250), (100, 150)])
CUBE = np.array(list(itertools.product((0.0, 1), repeat=3)))


def slivers(seed, shape=(4, 60)):
    """The unit square in jittered cells with random diagonals. Its columns stay straight."""
    rng, (columns, rows) = np.random.default_rng(seed), shape
    x, y = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1), indexing="ij")
    x[1:-1] += rng.uniform(-0.3, 0.3, (columns - 1, 1)) / columns
    y[:, 1:-1] += rng.uniform(-0.3, 0.3, (columns + 1, rows - 1)) / rows
    index = np.arange(x.size).reshape(x.shape)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], -1)
    quads = quads.reshape(-1, 4)
    quads = np.where(rng.random((len(quads), 1)) < 0.5, quads, np.roll(quads, 1, axis=1))
    return np.column_stack([x.ravel(), y.ravel()]), quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def folded(seed, offset=0.0, scale=1.0):
    """Those slivers, folded at random along their columns: the flat points, and the surface."""
    flat, cells = slivers(seed)
    xs, columns = np.unique(flat[:, 0], return_inverse=True)
    turns = np.exp(1j * np.random.default_rng(seed).uniform(-1.4, 1.4, len(xs) - 1))
    profile = np.cumsum([0, *(np.diff(xs) * turns)])[columns]
    points = offset + scale * np.column_stack([profile.real, flat[:, 1], profile.imag])
    return flat, points, meshes.from_arrays(points, cells, surface=True)


def plate():
    """A plate with five holes, triangulated from its outline alone, and the distances from 0."""
    angles = np.arange(24) * np.pi / 12
    rims = HOLES[:, None] + 4 * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([[(0, 0), (200, 0), (0, 300), (200, 300)], *rims])
    cells = Delaunay(points).simplices
    cells = cells[np.linalg.norm(points[cells].mean(axis=1)[:, None] - HOLES, axis=2).min(1) > 4]
    # Two points see each other unless their line enters all the half-planes of a hole.
    lengths = np.linalg.norm(points[:, None] - points, axis=2)
    for rim in rims:
        planes = ConvexHull(rim).equations
        heights = points @ planes[:, :2].T + planes[:, 2] + 1e-9
        start, rise = heights[:, None], heights[None] - heights[:, None] + 1e-300
        enters = np.where(rise < 0, -start / rise, 0).max(axis=2, initial=0)
        lengths[enters < np.where(rise > 0, -start / rise, 1).min(axis=2, initial=1)] = 0
    return points, cells, dijkstra(lengths, directed=False, indices=0)


def can():
    """A closed can of 64 sides, with the radius 1 and the height 10."""
    rim = np.exp(1j * np.arange(64) * np.pi / 32)
    points = np.vstack([np.column_stack([rim.real, rim.imag, np.full(64, z)]) for z in (0, 10)])
    return points, meshes.from_arrays(points, ConvexHull(points).simplices, surface=True)


def extruded(points, cells, heights):
    """Prisms over triangles, each in three tetrahedra."""
    a, b, c = np.sort(cells, axis=1).T
    n = len(points)
    layer = np.hstack([[a, b, c, c + n], [a, b, b + n, c + n], [a, a + n, b + n, c + n]]).T
    stacked = np.vstack([np.column_stack([points, np.full(n, z)]) for z in heights])
    return stacked, np.vstack([layer + k * n for k in range(len(heights) - 1)])


def length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()


def worst_share(values, reference):
    return (np.abs(values - reference) / np.maximum(reference, 0.05 * reference.max())).max()


@pytest.mark.parallel
def test_the_plate_against_its_graph_of_sight():
    points, cells, reference = plate()
    solution = fnpde.solve(Eikonal(meshes.from_arrays(points, cells), sources=(0, 0)))
    assert solution.solved_by == "exact"
    assert fnpde.to_array(solution) == pytest.approx(reference, rel=1e-11)
    assert length(shortest_path(solution, (200, 300))) == pytest.approx(reference[3], rel=1e-11)


@pytest.mark.parametrize(("seed", "offset", "scale"), [(0, 0, 1), (1, 5e6, 1e3), (2, 0, 1e-7)])
def test_folded_slivers_unfold(seed, offset, scale):
    flat, points, mesh = folded(seed, offset, scale)
    # A vertex, a point of an edge, and a point of a cell.
    weights = np.array([(1, 0, 0), (0.3, 0.7, 0), (0.2, 0.3, 0.5)])[:, None]
    corners = slivers(seed)[1][np.random.default_rng(seed).choice(480, 3)]
    sources, on_flat = ((weights @ each[corners])[:, 0] for each in (points, flat))
    starts = np.array([0, 0.05, 0.1])
    solution = fnpde.solve(Eikonal(mesh, 1 / scale, starts, sources=sources))
    distances = np.linalg.norm(flat[:, None] - on_flat, axis=2)
    assert fnpde.to_array(solution) == pytest.approx((starts + distances).min(axis=1), abs=1e-9)
    for k in range(0, len(flat), 50):
        nearest = (starts + distances[k]).argmin()
        assert length(shortest_path(solution, points[k])) == pytest.approx(
            scale * distances[k, nearest], rel=1e-8
        )


@pytest.mark.parallel
@pytest.mark.parametrize("branch", ["maximal", "minimal"])
def test_a_wall_with_a_slope_and_a_loaded_path(branch, shared_path):
    flat, points, mesh = folded(3)
    sign = 1 if branch == "maximal" else -1
    solution = fnpde.solve(Eikonal(mesh, g=f"{0.6 * sign}*y", boundary="x < 1e-9", branch=branch))
    x, y = flat.T
    reference = np.where(y > 0.75 * x, 0.6 * y + 0.8 * x, np.hypot(x, y))
    assert sign * fnpde.to_array(solution) == pytest.approx(reference, abs=1e-11)
    fnpde.save(solution, shared_path / "u.fnpde")
    path = shortest_path(fnpde.load(shared_path / "u.fnpde"), points[-1])
    assert path[-1] == pytest.approx((0, 0.25, 0), abs=1e-9)
    assert length(path) == pytest.approx(1.25)


def test_a_constant_metric_round_the_holes():
    points, cells, reference = plate()
    shear = np.array([[2, 0.7], [0, 0.5]])
    mesh = meshes.from_arrays(points @ np.linalg.inv(shear).T, cells)
    solution = fnpde.solve(Eikonal(mesh, 3, sources=(0, 0), metric=shear.T @ shear), "exact")
    assert fnpde.to_array(solution) == pytest.approx(3 * reference, rel=1e-10)


@pytest.mark.parallel
def test_data_of_one_value_count_as_constant():
    points, cells, reference = plate()
    mesh = meshes.from_arrays(points, cells)
    for data in (
        {"f": 2 * fem.Constant(mesh, 1.0)},
        {"f": np.full(len(points), 2.0)},
        {"f": np.full(len(cells), 2.0)},
        {"metric": np.tile(4 * np.eye(2), (len(cells), 1, 1))},
    ):
        solution = fnpde.solve(Eikonal(mesh, sources=(0, 0), **data))
        assert solution.solved_by == "exact"
        assert fnpde.to_array(solution) == pytest.approx(2 * reference, rel=1e-11)
    # No sample meets this wall.
    assert not Eikonal(mesh, "where(abs(x - 7.1) < 1e-6, 9, 1)").medium.is_constant


def test_the_way_round_a_can_and_round_a_slot():
    points, mesh = can()
    # Unrolled, the side is half of the 64-gon wide.
    solution = fnpde.solve(Eikonal(mesh, sources=points[0]))
    assert fnpde.to_array(solution)[96] == pytest.approx(np.hypot(10, 64 * np.sin(np.pi / 64)))
    x, y = np.meshgrid([0, 0.45, 0.55, 1], [0, 0.8, 1], indexing="ij")
    corners = np.array([0, 1, 4, 6, 7])[:, None, None]
    cells = (corners + np.array([(0, 3, 4), (0, 4, 1)])).reshape(-1, 3)
    slot = meshes.from_arrays(np.column_stack([x.ravel(), y.ravel()]), cells)
    solution = fnpde.solve(Eikonal(slot, boundary="x <= 0"))
    assert fnpde.evaluate(solution, (1, 0)) == pytest.approx(0.55 + np.hypot(0.45, 0.8))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("points", "cells", "start", "end", "distance"),
    [
        (CUBE, ConvexHull(CUBE).simplices, 0, 7, np.sqrt(5)),
        (  # Three triangles on one edge.
            [(0, 0, 0), (0, 1, 0), (1, 0.5, 0), (-1, 0.5, 0), (0, 0.5, 1)],
            [(0, 1, 2), (0, 1, 3), (0, 1, 4)],
            *(2, 4, 2),
        ),
        (  # Two that touch at a point.
            [(0, 0, 0), (1, 0, 0), (1, 0.3, 0), (0, 1, 1), (0, 0.5, 1.2)],
            [(0, 1, 2), (0, 3, 4)],
            *(1, 3, 1 + np.sqrt(2)),
        ),
    ],
)
def test_small_surfaces(points, cells, start, end, distance):
    problem = Eikonal(meshes.from_arrays(points, cells, surface=True), sources=points[start])
    for method, tolerance in (("default", 1e-12), ("refined", 5e-3)):
        solution = fnpde.solve(problem, method)
        assert fnpde.to_array(solution)[end] == pytest.approx(distance, rel=tolerance)
        assert length(shortest_path(solution, points[end])) == pytest.approx(distance, tolerance)


def test_the_path_from_a_vertex_that_rests_on_another_triangle():
    """A flap is folded back, so that its tip touches the first triangle from above."""
    points = [(0, 0, 0), (4, -1, 0), (4, 1, 0), (4, 0, 1), (1, 0, 0), (3, 1, 1)]
    mesh = meshes.from_arrays(points, [(0, 1, 2), (1, 2, 3), (2, 3, 5), (3, 5, 4)], surface=True)
    solution = fnpde.solve(Eikonal(mesh, sources=points[0]))
    distance = fnpde.to_array(solution)[4]
    assert distance > 5
    assert length(shortest_path(solution, points[4])) == pytest.approx(distance)


@pytest.mark.parametrize("seed", range(4))
def test_windows_are_symmetric_on_rough_surfaces(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(150, 3))
    cells = ConvexHull(points / np.linalg.norm(points, axis=1, keepdims=True)).simplices
    mesh, chosen = meshes.from_arrays(points, cells, surface=True), np.arange(4)
    solutions = [fnpde.solve(Eikonal(mesh, sources=points[k]), "exact") for k in chosen]
    table = np.array([fnpde.to_array(each)[chosen] for each in solutions])
    assert table == pytest.approx(table.T, abs=1e-10)
    assert length(shortest_path(solutions[0], points[1])) == pytest.approx(table[0, 1], rel=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_the_wall_distance_in_a_boundary_layer(dim):
    points, cells = slivers(0, (10, 20))
    points[:, 1] **= 5
    if dim == 3:
        points, cells = extruded(points, cells, [0, 0.3, 1])
    mesh, edge = meshes.from_arrays(points, cells), np.unique(points[:, 0])[4]
    solution = fnpde.solve(Eikonal(mesh, boundary=f"(y <= 0)*(x >= {edge - 1e-9})"))
    assert solution.solved_by == "exact"
    reference = np.hypot(np.maximum(edge - points[:, 0], 0), points[:, 1])
    assert fnpde.to_array(solution) == pytest.approx(reference, rel=1e-9, abs=1e-15)
    assert length(shortest_path(solution, (0, 0.2, 0.5)[:dim])) == pytest.approx(
        np.hypot(edge, 0.2)
    )


def test_a_volume_whose_start_is_out_of_sight():
    points, cells, reference = plate()
    points, cells = extruded(points, cells, [0, 20])
    problem = Eikonal(meshes.from_arrays(points, cells), sources=(0, 0, 0))
    with pytest.raises(InputError, match="not in sight"):
        fnpde.solve(problem, "exact")
    solution = fnpde.solve(problem)
    reference = np.hypot(np.tile(reference, 2), points[:, 2])
    assert worst_share(fnpde.to_array(solution), reference) < 0.02
    for k in (3, 127, 76, 210):
        assert length(shortest_path(solution, points[k])) == pytest.approx(reference[k], rel=0.01)


def test_windows_beyond_their_budget_give_way(monkeypatch):
    monkeypatch.setattr(exact, "MOST_WINDOWS", 0)
    flat, points, mesh = folded(0)
    solution = fnpde.solve(Eikonal(mesh, sources=points[0]))
    assert (solution.solved_by, list(solution.rejected)) == ("refined", ["exact"])
    assert worst_share(fnpde.to_array(solution), np.hypot(*flat.T)) < 0.01
    with pytest.raises(InputError, match="needs a constant f above 0"):
        fnpde.solve(Eikonal(mesh, "1 + y"), "exact")


@pytest.mark.parallel
def test_a_varying_speed_on_folded_slivers():
    flat, points, mesh = folded(4)
    source = 2 * 61 + 20
    solution = fnpde.solve(Eikonal(mesh, "1/(1 + 2*y)", sources=points[source]))
    speeds, squares = 1 + 2 * flat[:, 1], ((flat - flat[source]) ** 2).sum(axis=1)
    reference = np.arccosh(1 + 2 * squares / (speeds * speeds[source])) / 2
    assert solution.solved_by == "refined"
    assert worst_share(fnpde.to_array(solution), reference) < 0.01
    path = shortest_path(solution, points[10])
    cost = np.linalg.norm(np.diff(path, axis=0), axis=1) @ (1 / (1 + path[1:, 1] + path[:-1, 1]))
    assert cost == pytest.approx(reference[10], rel=0.005)


def test_a_stack_of_slivers_gets_a_small_copy():
    """Inversion in a circle turns this slowness into the straight line."""
    points, cells = slivers(0, (4, 400))
    problem = Eikonal(
        meshes.from_arrays(points, cells), "1/((x + 0.25)^2 + (y + 0.25)^2)", sources=points[267]
    )
    images = (points + 0.25) / ((points + 0.25) ** 2).sum(axis=1, keepdims=True)
    reference = np.linalg.norm(images - images[267], axis=1)
    assert worst_share(fnpde.to_array(fnpde.solve(problem)), reference) < 0.003
    assert cell_count(problem.refined_copy.problem.mesh) < 8 * len(cells)


@pytest.mark.parallel
def test_the_copy_resolves_the_creases_beside_a_source():
    """A long flat blade with a round end, which is smaller than the copy's usual cells."""
    outline = [*(4j * np.exp(1j * np.arange(13) * np.pi / 12)), 300 + 5j, 300 - 5j]
    points = np.array([(each.real, each.imag, z) for z in (0, 3) for each in outline])
    mesh = meshes.from_arrays(points, ConvexHull(points).simplices, surface=True)
    reference = fnpde.to_array(fnpde.solve(Eikonal(mesh, sources=points[2]), "exact"))
    solution = fnpde.solve(Eikonal(mesh, "1 + 1e-9*x", sources=points[2]))
    assert worst_share(fnpde.to_array(solution), reference) < 0.005


def test_a_varying_speed_on_a_can():
    """With the speed 1 + z/5 the unrolled side is a hyperbolic plane."""
    points, mesh = can()
    problem = Eikonal(mesh, "1/(1 + z/5)", sources=points[0])
    solution = fnpde.solve(problem)
    arcs = 2 * np.sin(np.pi / 64) * np.arange(9)
    reference = 5 * np.arccosh(1 + (arcs**2 + 100) / (2 * 5 * 15))
    assert fnpde.to_array(solution)[64:73] == pytest.approx(reference, rel=0.003)
    assert cell_count(problem.refined_copy.problem.mesh) < 40_000


@pytest.mark.slow
def test_a_varying_speed_on_the_delaunay_cells_of_random_points():
    points = np.vstack([CUBE, np.random.default_rng(0).random((300, 3))])
    mesh, source = meshes.from_arrays(points, Delaunay(points).simplices), (0.3, 0.4, 0.45)
    solution = fnpde.solve(Eikonal(mesh, "1/(1 + 2*y)", sources=source))
    squares = ((points - source) ** 2).sum(axis=1)
    reference = np.arccosh(1 + 2 * squares / (1.8 * (1 + 2 * points[:, 1]))) / 2
    assert worst_share(fnpde.to_array(solution), reference) < 0.01


def test_the_copy_keeps_a_jump_that_the_mesh_follows():
    points, cells = slivers(5)
    column = np.unique(points[:, 0])[2]
    f = np.where(points[cells, 0].mean(axis=1) < column, 1, 3)
    solution = fnpde.solve(Eikonal(meshes.from_arrays(points, cells), f, boundary="x <= 0"))
    reference = points[:, 0] + 2 * np.maximum(points[:, 0] - column, 0)
    assert fnpde.to_array(solution) == pytest.approx(reference, abs=1e-6)


@pytest.mark.parallel
def test_the_signed_distance_on_slivers():
    flat, _, mesh = folded(6)
    assert fnpde.to_array(signed_distance(mesh, "3*y - 1")) == pytest.approx(flat[:, 1] - 1 / 3)
    points, cells = slivers(6)
    circle = signed_distance(meshes.from_arrays(points, cells), "(x - 0.6)^2 + (y - 0.5)^2 - 0.01")
    radii = np.hypot(*(points - (0.6, 0.5)).T)
    assert fnpde.to_array(circle) == pytest.approx(radii - 0.1, abs=1e-3)
    points, cells = extruded(points, cells, [0, 1])
    plane = signed_distance(meshes.from_arrays(points, cells), "y - 0.3")
    assert fnpde.to_array(plane) == pytest.approx(points[:, 1] - 0.3, abs=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize("f", [1, "1 + y"])
@pytest.mark.parametrize("has_slivers", [False, True])
def test_the_verdict_refuses_rubbish(f, has_slivers):
    mesh = meshes.from_arrays(*slivers(7, (4, 24))) if has_slivers else meshes.square(1 / 32)
    problem = Eikonal(mesh, f, sources=(0.1, 0.2))
    other = fnpde.solve(Eikonal(mesh, f, sources=(0.3, 0.2))).u.x.array
    solution = fnpde.solve(problem)
    owned = len(node_points(problem.space))
    u, noise = solution.u.x.array, np.random.default_rng(0).random(len(other))
    wrong = [0 * u, noise, u + 0.2, u - 0.2, other, 0.7 * u, 1.3 * u, np.where(u > 1, np.inf, u)]
    if has_slivers:
        wrong += [0.94 * u, 1.06 * u]
    for k, values in enumerate([u, *wrong]):
        fault = problem.verdict(Report(function_from(problem.space, values[:owned], "u"), {}))
        assert (fault is None) == (k == 0), (k, fault)


def test_a_march_that_is_far_off_is_not_converged():
    cube = meshes.from_arrays(CUBE, ConvexHull(CUBE).simplices, surface=True)
    problem = Eikonal(cube, sources=(0, 0, 0))
    short = as_data("hypot(hypot(x, y), z)*(1 + 0.11*x*y*z)", "u", cube).interpolate(problem.space)
    assert "the shortest path costs 2.24" in problem.verdict(Report(short, {}))
    with pytest.raises(fnpde.ConvergenceError, match="a path costs only"):
        fnpde.solve(Eikonal(folded(0)[2], sources=(0, 0, 0)), "monotone")


def test_a_stray_triangle_on_the_command_line(capsys, tmp_path):
    points = np.vstack([CUBE, [(3, 0, 0), (4, 0, 0), (3, 1, 0)]])
    cells = np.vstack([ConvexHull(CUBE).simplices, [(8, 9, 10)]])
    lines = [f"v {x} {y} {z}" for x, y, z in points] + [f"f {a} {b} {c}" for a, b, c in cells + 1]
    (tmp_path / "part.obj").write_text("\n".join(lines))
    command = ["solve", "eikonal", "--mesh", str(tmp_path / "part.obj"), "--surface", "--json"]
    command += ["--sources", "0, 0, 0; 1, 0, 0", "--g", "0, 5", "--path", "1, 1, 1"]
    command += ["--plot", str(tmp_path / "u.png"), "-o", str(tmp_path / "u.fnpde")]
    with warnings.catch_warnings(action="default"):
        assert main(command) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["paths"][0]["length"] == pytest.approx(np.sqrt(5))
    assert np.isinf(fnpde.load(tmp_path / "u.fnpde", comm=MPI.COMM_SELF).u.x.array).sum() == 3
