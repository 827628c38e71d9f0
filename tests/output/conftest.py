"""Solutions made by hand, from functions whose values the tests know."""

import math

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import create_mesh

import fnpde
from fnpde.core.record import gather


def _function(mesh, formula, degree=1, *, family="Lagrange", variant="unset"):
    shape = np.shape(formula(np.ones((3, 1))))[:-1]
    element = basix.ufl.element(
        "Lagrange",
        mesh.basix_cell(),
        degree,
        lagrange_variant=basix.LagrangeVariant[variant],
        discontinuous=family == "DG" or degree == 0,
        shape=shape or None,
    )
    result = fem.Function(fem.functionspace(mesh, element))
    result.interpolate(lambda x: np.reshape(formula(x), (math.prod(shape), x.shape[1])))
    result.x.scatter_forward()
    return result


@pytest.fixture(scope="session")
def function():
    """Interpolate a formula of x, of any value shape."""
    return _function


@pytest.fixture(scope="session")
def solution():
    """Wrap u as a Solution, with any other attributes."""

    def make(u, **changes):
        usual = {
            "equation": "monge-ampere",
            "method": "default",
            "converged": True,
            "message": "done",
            "iterations": 1,
            "linear_solves": 2,
            "seconds": 0.25,
            "history": [{"iteration": 1, "residual": 1e-12}],
            "diagnostics": {"residual": 1e-12},
            "fields": {},
        }
        return fnpde.Solution(u=u, **usual | changes)

    return make


@pytest.fixture(scope="session")
def shuffled_mesh(solution):
    """Mesh the unit square or cube with cells of both orientations, curved above degree 1."""

    def make(dim, degree=1, comm=MPI.COMM_WORLD):
        domain = fnpde.meshes.square if dim == 2 else fnpde.meshes.cube
        plain = domain(1 / (5 - dim), comm=MPI.COMM_SELF)
        geometry = gather(solution(_function(plain, lambda x: x[0]))).mesh.geometry
        cells = np.random.default_rng(0).permuted(geometry.space.cell_nodes, axis=1)
        straight = fnpde.meshes.from_arrays(geometry.values, cells, comm=MPI.COMM_SELF)
        bend = 0.1 * (degree > 1)
        bent = _function(straight, lambda x: x[:dim] + bend * x[:dim][::-1] ** 2, degree)
        space, share = bent.function_space, slice(None if comm.rank == 0 else 0)
        cells, points = space.dofmap.list.astype(np.int64), bent.x.array.reshape(-1, dim)
        return create_mesh(comm, cells[share], space.ufl_element(), points[share])

    return make
