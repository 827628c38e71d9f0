"""The Dirichlet problem for Pucci's equation."""

from dolfinx.mesh import Mesh

from fnpde.core.problem import Problem
from fnpde.data.conversion import DataLike, as_data
from fnpde.meshes.geometry import is_convex, require_facet_ghosts
from fnpde.meshes.spaces import boundary_nodes, lagrange_space
from fnpde.support.errors import InputError, finite_number, warn


class Pucci(Problem):
    """Pucci's equation α λmax(D²u) + λmin(D²u) = f in the plane, with u = g on the boundary.

    Args:
        f: The right-hand side.
        g: The boundary values.
        alpha: The weight of the larger eigenvalue, at least 1. With 1 this is Poisson's equation.

    Example:
        >>> mesh = fnpde.meshes.disk(0.1)
        >>> problem = fnpde.Pucci(mesh, f=1, alpha=3)
        >>> solution = fnpde.solve(problem)
    """

    name = "pucci"

    def __init__(self, mesh: Mesh, f: DataLike = 0, g: DataLike = 0, *, alpha: float) -> None:
        super().__init__(mesh)
        self.alpha = finite_number("alpha", alpha)
        if self.alpha < 1:
            mend = " For 0 < alpha < 1, −u solves the problem with 1/alpha, −f/alpha and −g."
            raise InputError(
                f"alpha must be at least 1, not {self.alpha:g}.{mend if self.alpha > 0 else ''}"
            )
        require_facet_ghosts(mesh)
        self.f, self.g = as_data(f, "f", mesh), as_data(g, "g", mesh)
        space = lagrange_space(mesh)
        self.g.at_nodes(space, boundary_nodes(space))
        # f is read inside the cells only, so it may blow up on the boundary.
        self.f.cell_means(mesh)
        if not is_convex(mesh):
            warn(
                "the domain is not convex, so the solution may not be in H², and the computed "
                "one may then be wrong on every mesh. Check that eta falls under refinement."
            )
