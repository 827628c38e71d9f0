"""Gradients of the steady obstacle problem, against whole solves and exact values."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import fnpde
from fnpde import meshes


def test_a_point_value_has_greens_function_as_its_gradient():
    mesh, load = meshes.interval(1 / 8), np.zeros(9)
    x = fnpde.to_array(mesh).ravel()
    with fnpde.Solver(fnpde.Obstacle(mesh, f=load)) as solver:
        solver.solve()
        gradient = solver.gradient("f", points=[[0.25]])
    assert gradient == pytest.approx(np.minimum(0.75 * x, 0.25 * (1 - x)) / 8, abs=1e-12)


@pytest.mark.parallel
def test_the_load_the_bounds_g_and_the_diffusion(taylor, field):
    mesh = meshes.grid((11, 9), spacing=(1 / 10, 1 / 8))
    data = {
        "f": np.linspace(-30, 30, 11)[:, None] * np.ones(9),
        "g": field(mesh, lambda x: 0.01 * x[1]),
        "lower": field(mesh, lambda x: -0.1 - 0.02 * x[1], 2),
        "upper": fem.Constant(mesh, 0.11),
        "diffusion": np.ones((10, 8)),
    }
    with fnpde.Solver(fnpde.Obstacle(mesh, **data)) as solver:
        for name, datum in data.items():
            taylor(solver, datum, name, step=1e-4)


@pytest.mark.parametrize("method", ["active-set", "fitted"])
@pytest.mark.filterwarnings("ignore:the drift outweighs")
def test_a_drift_with_walls(taylor, field, method):
    mesh = meshes.disk(0.2)
    data = {
        "f": field(mesh, 1.0),
        "g": field(mesh, lambda x: 0.1 * x[1]),
        "upper": field(mesh, 0.8),
        "diffusion": field(mesh, lambda x: 0.04 + 0.03 * x[1]),
        "reaction": field(mesh, 0.3),
        "flux": field(mesh, 0.01),
        "robin": fem.Constant(mesh, 0.1),
    }
    problem = fnpde.Obstacle(mesh, drift=(1, 0.3), boundary="y < 0.5", **data)
    with fnpde.Solver(problem, method) as solver:
        for name, datum in data.items():
            taylor(solver, datum, name, step=1e-5)


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("method", ["active-set", "fitted"])
@pytest.mark.parametrize("make", [meshes.square, meshes.disk, meshes.cube])
@pytest.mark.filterwarnings("ignore:the drift outweighs")
def test_a_matrix_as_diffusion_with_a_drift(taylor, field, method, make):
    mesh = make(0.2)
    dim, shear = mesh.geometry.dim, field(mesh, lambda x: 0.02 * np.sin(9 * x[0]) ** 2)
    scale = field(mesh, lambda x: 0.035 + 0.01 * np.cos(15 * x[1]))
    rows = [[scale if i == j else shear for j in range(dim)] for i in range(dim)]
    problem = fnpde.Obstacle(mesh, f=1, upper=0.5, diffusion=rows, drift=(1, 0.3, 0.2)[:dim])
    with fnpde.Solver(problem, method) as solver:
        taylor(solver, scale, step=1e-6)
        taylor(solver, shear, step=1e-6)


@pytest.mark.filterwarnings("ignore:there are ties")
def test_an_inner_layer_that_is_cut_off_at_the_range_of_g(taylor, field):
    mesh = meshes.square(1 / 12)
    g = field(mesh, lambda x: np.tanh(40 * (x[1] - 0.3)) + 0.01 * x[1] - 0.02 * x[0] ** 2)
    with fnpde.Solver(fnpde.Obstacle(mesh, g=g, diffusion=1e-4, drift=(1, 0.4))) as solver:
        taylor(solver, g, step=1e-6)


def test_through_a_copy_that_is_refined_at_a_spike_and_then_kept(taylor, field):
    mesh = meshes.square(1 / 6)
    f, spike = field(mesh, -1.0, 0), "0.3 * exp(-((x - {})^2 + (y - 0.55)^2) / 0.02^2) - 0.1"
    with fnpde.Solver(fnpde.Obstacle(mesh, f=f, lower=spike.format(0.43))) as solver:
        copy = taylor(solver, f, "f")._working_mesh
        assert copy is not None
        solver.update(lower=spike.format(0.76))
        with pytest.warns(UserWarning, match="too narrow for this mesh"):
            assert solver.solve()._working_mesh is copy


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:diffusion has a feature")
def test_the_size_of_features_that_are_narrower_than_a_cell(taylor):
    mesh = meshes.square(1 / 6)
    x, y = ufl.SpatialCoordinate(mesh)
    peak, jet, wall = (fem.Constant(mesh, value) for value in (500.0, 30.0, 0.01))
    problem = fnpde.Obstacle(
        mesh,
        f=peak * ufl.exp(-((x - 0.43) ** 2 + (y - 0.55) ** 2) / 0.01**2),
        flux=jet * ufl.exp(-((y - 0.27) ** 2) / 0.005**2),
        boundary="left",
    )
    with fnpde.Solver(problem) as solver:
        taylor(solver, peak)
        taylor(solver, jet)
    diffusion = ufl.conditional(abs(x - 0.41) < 0.02, wall, 1)
    with fnpde.Solver(fnpde.Obstacle(mesh, f=1, diffusion=diffusion, boundary="left")) as solver:
        assert taylor(solver, wall, step=1e-5)._working_mesh is not None


def test_touching_without_a_force_is_a_tie():
    with fnpde.Solver(fnpde.Obstacle(meshes.square(1 / 4), f=0, g=1, lower=1)) as solver:
        solver.solve()
        with pytest.warns(UserWarning, match="ties at 9 places"):
            solver.gradient("f", points=(0.5, 0.5))


@pytest.mark.parametrize("is_matrix", [False, True])
@pytest.mark.parametrize("size", [0.03, 0.004])
def test_the_diffusion_beside_an_outflow_layer(taylor, field, is_matrix, size):
    mesh = meshes.square(1 / 8, "unstructured")
    mesh.geometry.x[:, 0] += 0.8 * mesh.geometry.x[:, 1]
    scale = field(mesh, lambda x: size * (1 + 0.3 * np.cos(15 * x[1])))
    diffusion = [[scale, size / 3], [size / 3, scale]] if is_matrix else scale
    problem = fnpde.Obstacle(mesh, f=1, reaction=0.1, diffusion=diffusion, drift=(1, 0.3))
    with fnpde.Solver(problem) as solver:
        taylor(solver, scale, step=1e-4 * size)
