"""The forms of the lifted scheme.

For a continuous u of degree k, the lifted Hessian H(u) is discontinuous, of degree k, and takes in
the jumps of ∇u:

    ∫ H : W = Σ_cells ∫ D²u : W − Σ_inner facets ∫ [∂u/∂n] n·{W} n    for all such symmetric W.

It is a finite element Hessian, as in the methods for nonvariational problems of
doi:10.1007/s42967-021-00133-6. Since ∫ tr H(u) v = −∫ ∇u·∇v, the scheme for F = Δu − f is the usual
one for Poisson's equation, which is right at any corner. F and its derivatives are given at the
quadrature points, so the same few compiled forms serve every equation. A flux condition adds the
term of walls.py.
"""

import itertools
from functools import cached_property

from petsc4py import PETSc

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix
from dolfinx.mesh import Mesh
from scipy import sparse

from fnpde.core.run import Run
from fnpde.equations.elliptic.lifted.tables import PointTables
from fnpde.equations.elliptic.lifted.walls import WallLift
from fnpde.equations.elliptic.problems.base import EllipticProblem
from fnpde.equations.elliptic.problems.jets import Jet, Linearisation, hessian_places
from fnpde.meshes.functions.cellwise import at_points, quadrature
from fnpde.meshes.functions.spaces import assign, lagrange_space, owned_values
from fnpde.numerics.fem.assembly import (
    assemble,
    assemble_load,
    diagonal_of,
    fix_rows,
    from_rows,
    reassemble,
    set_diagonal,
    shell,
)
from fnpde.support.arrays import Floats, Mask
from fnpde.support.forms import compile_form
from fnpde.support.parallel import global_any


class LiftedForms:
    """The scheme's forms on one mesh. Everything here is collective.

    Arrays hold owned nodes, (n,), or the quadrature points of owned cells, (cells, points, ...).

    Attributes:
        weights: The quadrature weights.
        fixed: The nodes where u = g.
        stiffness: The symmetric matrix of ``weigh``, with the identity's rows and columns at those.
        diagonal: Its diagonal.
        jacobian: The derivative of ``equations``, likewise, as last set by ``linearise``. It only
            multiplies, since its entries would take several times the memory of all else.
    """

    def __init__(self, problem: EllipticProblem, mesh: Mesh, degree: int, run: Run) -> None:
        self.degree = degree
        self.mesh, self.run, self.dim = mesh, run, mesh.topology.dim
        self.space = lagrange_space(mesh, degree)
        self.fixed = problem.fixed_nodes(self.space)
        self._in_contact = np.zeros_like(self.fixed)
        self.points, self.weights = quadrature(mesh, 2 * degree)
        # A symmetric matrix is stored by its upper triangle.
        self._upper = np.triu_indices(self.dim)
        self._define_forms()
        self.walls: WallLift | None = None
        self._robin_diagonal: Floats | float = 0.0
        if problem.parts(mesh).has_walls:
            self.walls = WallLift(problem, self.space, self._hessian.function_space)
        self._finish_stiffness()
        self.jacobian = shell(run, self.stiffness, self)

    def update(self, problem: EllipticProblem) -> None:
        """Read the data of the walls."""
        if self.walls is not None:
            self.walls.update(problem)
            if global_any(self.mesh.comm, self.walls.robin_diagonal != self._robin_diagonal):
                self._robin_diagonal = self.walls.robin_diagonal
                self._reassemble()

    def weigh(self, diffusion: Floats | float, reaction: Floats | float) -> None:
        """Make ``stiffness`` ∫ diffusion ∇w·∇v + reaction w v, for cellwise values, with robin."""
        assign(self._diffusion, diffusion)
        assign(self._reaction, reaction)
        self._reassemble()

    def jet(self, u: Floats, *, with_flux: bool = True) -> Jet:
        """Return u, ∇u and H(u). Without the flux they are linear in u."""
        values = self._tables.jets(self._u, self._lift(u, with_flux=with_flux))
        gradient = self._tables.to_physical(values[..., 1 : 1 + self.dim])
        return Jet(values[..., 0].copy(), gradient, values.take(hessian_places(self.dim), axis=2))

    def equations(self, values: Floats) -> Floats:
        """Return −∫ values · v for each basis function v, and 0 at the fixed nodes."""
        return np.where(self.fixed, 0, -self._tables.integrals(values))

    def linearise(
        self, state: Linearisation, factors: Floats, in_contact: Mask | bool = False
    ) -> None:
        """Make ``jacobian`` that of factors · F, with one factor a cell.

        The rows in contact are those of ``diagonal`` · u, in ``stiffness`` too.
        """
        in_contact = in_contact & ~self.fixed
        if global_any(self.mesh.comm, in_contact != self._in_contact):
            self._in_contact = in_contact
            self._reassemble()
        derivatives, drift = self._derivative_values(), state.by_gradient
        if np.ndim(drift):
            shape = *self.weights.shape, self.dim
            drift = self._tables.to_reference(np.broadcast_to(drift, shape))
        derivatives[..., 0], derivatives[..., 1 : 1 + self.dim] = state.by_u, drift
        rows, columns = self._upper
        copies = np.where(rows < columns, 2, 1)
        derivatives[..., 1 + self.dim :] = state.by_hessian[..., rows, columns] * copies
        derivatives *= factors[:, None, None]
        self._factors = self._tables.split(derivatives)

    def mult(self, _: PETSc.Mat, source: PETSc.Vec, target: PETSc.Vec) -> None:
        """Multiply by the Jacobian, for PETSc."""
        hessian = self._lift(np.where(self.fixed, 0, source.array_r), with_flux=False)
        product = self.equations(self._tables.combined(self._factors, self._u, hessian))
        is_held = self.fixed | self._in_contact
        target.array[:] = np.where(is_held, self.diagonal * source.array_r, product)

    def multTranspose(self, matrix: PETSc.Mat, source: PETSc.Vec, target: PETSc.Vec) -> None:
        """Multiply by the Jacobian's transpose, for PETSc."""
        is_held = self.fixed | self._in_contact
        product, _ = self.transposed_product(np.where(is_held, 0, source.array_r))
        target.array[:] = (
            np.where(self.fixed, 0, product) + is_held * self.diagonal * source.array_r
        )

    def transposed_product(self, v: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of v · equations by all nodes of u, and by H's coefficients."""
        product, by_hessian = self._tables.transposed(
            self._derivative_values(), assign(self._u, -v)
        )
        assign(self._hessian, by_hessian)
        product += assemble_load(self.space, self._transposed_lifting)
        if self.walls is not None:
            self._u.x.array[:] = self.walls.matrix.T @ owned_values(self._hessian).ravel()
            self._u.x.scatter_reverse(la.InsertMode.add)
            product -= owned_values(self._u)
        return product, owned_values(self._hessian).flatten()

    def assembled_jacobian(self, reuse: PETSc.Mat | None = None) -> PETSc.Mat:
        """Return the Jacobian's entries, for a factorisation."""
        lift, forms = self._jacobian_parts
        by_hessian, by_rest = (assemble_matrix(form) for form in forms)
        by_hessian.assemble()
        by_rest.assemble()
        product = by_hessian.matMult(lift)
        if self.walls is not None:
            rows, numbering = self.walls.matrix, self.space.dofmap.index_map
            columns = numbering.local_to_global(rows.indices.astype(np.int32))
            shape = rows.shape[0], numbering.size_global
            rows = sparse.csr_array((rows.data, columns, rows.indptr), shape).sorted_indices()
            walls = from_rows(self.mesh.comm, len(self.fixed), rows.indptr, rows.indices, rows.data)
            by_walls = by_hessian.matMult(walls)
            product.axpy(-1, by_walls, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            walls.destroy()
            by_walls.destroy()
        product.axpy(1, by_rest, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        fix_rows(product, self.fixed)
        rows = product.getOwnershipRange()[0] + np.flatnonzero(self._in_contact)
        product.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        product.zeroRows(rows.astype(PETSc.IntType), 0)
        set_diagonal(product, np.where(self._in_contact, self.diagonal, 0), add=True)
        matrix = self.run.destroy_at_exit(product.copy()) if reuse is None else product.copy(reuse)
        for each in (by_hessian, by_rest, product):
            each.destroy()
        return matrix

    @cached_property
    def _jacobian_parts(self) -> tuple[PETSc.Mat, list[fem.Form]]:
        lift, product = self._symbolic
        forms = [compile_form(ufl.derivative(product, each)) for each in (self._hessian, self._u)]
        return assemble(self.run, ufl.derivative(lift, self._u)), forms

    @cached_property
    def _transposed_lifting(self) -> fem.Form:
        """H·∂lift/∂u."""
        lift, _ = self._symbolic
        swapped = {lift.arguments()[0]: self._hessian, self._u: ufl.TestFunction(self.space)}
        return compile_form(ufl.replace(lift, swapped))

    def _derivative_values(self) -> Floats:
        size = self._derivatives.function_space.value_size
        return owned_values(self._derivatives).reshape(*self.weights.shape, size)

    def _lift(self, u: Floats, *, with_flux: bool) -> Floats:
        """Set u, and return the coefficients of H(u), which the next call overwrites."""
        assign(self._u, u)
        self._hessian.x.array[:] = 0
        fem.assemble_vector(self._hessian.x.array, self._lifting)
        self._hessian.x.scatter_reverse(la.InsertMode.add)
        hessian = owned_values(self._hessian)
        if self.walls is not None:
            change = with_flux * self.walls.load - self.walls.matrix @ self._u.x.array
            hessian += change.reshape(hessian.shape)
        return hessian

    def _reassemble(self) -> None:
        reassemble(self.stiffness, self._stiffness)
        self._finish_stiffness()

    def _finish_stiffness(self) -> None:
        self.diagonal = np.where(self.fixed, 1, diagonal_of(self.stiffness) + self._robin_diagonal)
        fix_rows(self.stiffness, self.fixed | self._in_contact)
        set_diagonal(self.stiffness, self.diagonal)

    def _define_forms(self) -> None:
        mesh, degree, dim, count = self.mesh, self.degree, self.dim, len(self._upper[0])
        legendre = basix.LagrangeVariant.legendre
        discontinuous = basix.ufl.element("DG", mesh.basix_cell(), degree, legendre, shape=(count,))
        self._u = u = fem.Function(self.space)
        self._hessian = hessian = fem.Function(fem.functionspace(mesh, discontinuous))
        self._tables = PointTables(self.space, hessian.function_space, self.points, self.weights)
        self._derivatives = at_points(mesh, 2 * degree, 1 + dim + count)
        w, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        dx, n = ufl.dx(mesh, degree=2 * degree), ufl.FacetNormal(mesh)("+")

        # The basis is orthonormal on the reference cell, so these moments are H's coefficients.
        test = ufl.TestFunction(hessian.function_space) / abs(ufl.JacobianDeterminant(mesh))
        pairs = list(itertools.combinations_with_replacement(range(dim), 2))
        inside = ufl.dot(ufl.as_vector([u.dx(i).dx(j) for i, j in pairs]), test)
        normal = ufl.dot(ufl.as_vector([n[i] * n[j] for i, j in pairs]), ufl.avg(test))
        jumps = ufl.dot(ufl.jump(ufl.grad(u)), n) * normal * ufl.dS(mesh, degree=2 * degree - 1)
        lift = inside * ufl.dx(mesh, degree=2 * degree - 2) - jumps

        jet = ufl.as_vector([u, *ufl.dot(ufl.grad(u), ufl.Jacobian(mesh)), *hessian])
        self._symbolic = lift, -ufl.dot(self._derivatives, jet) * v * dx
        self._lifting = compile_form(lift)
        self._diffusion, self._reaction = (fem.Function(lagrange_space(mesh, 0)) for _ in range(2))
        self._diffusion.x.array[:] = 1
        stiffness = self._diffusion * ufl.dot(ufl.grad(w), ufl.grad(v)) + self._reaction * w * v
        self._stiffness = compile_form(stiffness * dx)
        self.stiffness = self.run.destroy_at_exit(assemble_matrix(self._stiffness))
        self.stiffness.assemble()
