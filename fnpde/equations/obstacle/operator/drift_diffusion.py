"""The P1 matrix of −div(D ∇u) + b·∇u, without boundary conditions."""

from functools import cached_property

from petsc4py import PETSc

import numpy as np
import ufl

from fnpde.equations.obstacle.operator.coefficients import Coefficients
from fnpde.equations.obstacle.operator.fitting import fitted_entries
from fnpde.equations.obstacle.operator.streamlines import Streamlines
from fnpde.meshes.boundary.boundary_parts import domain_width
from fnpde.meshes.cells.geometry import mean_cell_size
from fnpde.meshes.cells.halo import fetch_rows
from fnpde.numerics.fem.assembly import diagonal_of, reassemble
from fnpde.numerics.fem.p1 import P1
from fnpde.support.arrays import Floats
from fnpde.support.forms import compile_form
from fnpde.support.parallel import global_max


class DriftDiffusion:
    """The matrix K, which is the Laplacian's until ``assemble`` is called. All is collective.

    Attributes:
        unit: A typical diffusion. K is divided by it, since PETSc's tests for a zero pivot are
            absolute.
        row_sizes: How strongly each row of K resists a change of its own vertex.
        spacing: The mesh size at each vertex: on a grid, the grid's spacing.
        streamlines: The streamline scheme, if K has its rows.
        upwind_mass: What that scheme adds to the lumped mass.
        edge_terms: With a drift, the w and q of the fitting for each entry of K.
    """

    def __init__(self, p1: P1) -> None:
        self.p1 = p1
        self.matrix = p1.stiffness
        self.unit = 1.0
        self.is_laplacian = True
        self.is_symmetric = True
        self.diagonal = self.row_sizes = self._diffusive = diagonal_of(self.matrix)
        self.spacing = np.sqrt(2 * p1.dim * p1.lumped_mass / self.diagonal)
        self.streamlines: Streamlines | None = None
        self.upwind_mass: PETSc.Mat | None = None
        self._convective = np.zeros_like(self.diagonal)

    @cached_property
    def width(self) -> float:
        """2d volume/surface: the side of a square or cube, the diameter of a disk or ball."""
        return domain_width(self.p1.mesh)

    def assemble(self, coefficients: Coefficients) -> None:
        """Make K anew, with the drift exponentially fitted."""
        if self.is_laplacian:
            self.matrix = self.p1.run.destroy_at_exit(self.matrix.copy())
        self.is_laplacian = False
        self.is_symmetric = coefficients.drift is None
        self.unit = self._typical_diffusion(coefficients)
        reassemble(self.matrix, compile_form(self._stiffness(coefficients.diffusion / self.unit)))
        self._diffusive = diagonal_of(self.matrix)
        if coefficients.drift is not None:
            self._fit(coefficients.drift / self.unit)
        self.diagonal = self.row_sizes = diagonal_of(self.matrix)

    def upwind(self, streamlines: Streamlines, reaction: Floats) -> None:
        """Replace fitted rows by those of the streamline scheme, given the cellwise reaction."""
        self.streamlines = streamlines
        if self.upwind_mass is None:
            self.upwind_mass = self.p1.run.destroy_at_exit(self.matrix.copy())
        starts, columns, fitted = self.matrix.getValuesCSR()
        replaced = np.repeat(streamlines.rows, np.diff(starts))
        operator_form, mass_form = streamlines.forms(reaction, self.unit)
        shares, centring_form = streamlines.centring(self.unit)
        operator = self._entries(operator_form)
        operator += np.repeat(shares, np.diff(starts)) * self._entries(centring_form)
        mass = self._entries(mass_form)
        if (outflow := streamlines.outflow) is not None:
            in_layer = self._entries(outflow.drift_form(self.unit))
            in_layer -= np.repeat(outflow.s, np.diff(starts)) * self.edge_terms[0]
            fitted = np.where(np.repeat(outflow.rows, np.diff(starts)), in_layer, fitted)
        for matrix, own, others in ((self.matrix, operator, fitted), (self.upwind_mass, mass, 0)):
            matrix.setValuesCSR(starts, columns, np.where(replaced, own, others))
            matrix.assemble()
        self.diagonal = diagonal_of(self.matrix)
        self.row_sizes = np.maximum(self.row_sizes, np.where(streamlines.rows, self._convective, 0))

    def stiffness_at(self, length: Floats | float) -> Floats:
        """Return about m (D/l² + |b|/l): how strongly K resists a bump of the length l."""
        ratio = self.spacing / length
        return self._diffusive * ratio**2 / (2 * self.p1.dim) + self._convective * ratio

    def _typical_diffusion(self, coefficients: Coefficients) -> float:
        largest = global_max(self.p1.comm, coefficients.diffusion)
        if coefficients.drift is not None:
            speed = global_max(self.p1.comm, np.abs(coefficients.drift))
            largest = max(largest, speed * mean_cell_size(self.p1.mesh))
        return largest or 1.0

    def _fit(self, drift: Floats) -> None:
        starts, columns, diffusive = self.matrix.getValuesCSR()
        flows = np.zeros(len(columns))
        for component, edges in zip(drift.T, self.edges.T, strict=True):
            flows -= self._entries(self._stiffness(component)) * edges
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        on_diagonal = columns == rows + self.matrix.getOwnershipRange()[0]
        self._convective = np.bincount(rows, np.abs(flows) / 2)
        self.edge_terms = -diffusive, flows
        entries = fitted_entries(-diffusive, flows, rows, on_diagonal)
        self.matrix.setValuesCSR(starts, columns, entries)
        self.matrix.assemble()

    def _stiffness(self, coefficient: Floats) -> ufl.Form:
        flux = self.p1.cell_function(coefficient) * ufl.grad(self.p1.trial)
        return ufl.inner(flux, ufl.grad(self.p1.test)) * ufl.dx

    def _entries(self, form: ufl.Form) -> Floats:
        """Return the entries of this rank's rows of a form. The matrix serves as the workspace."""
        reassemble(self.matrix, compile_form(form))
        return self.matrix.getValuesCSR()[2]

    @cached_property
    def edges(self) -> Floats:
        """xⱼ − xᵢ for each entry of this rank's rows."""
        starts, columns, _ = self.matrix.getValuesCSR()
        ends = fetch_rows(self.p1.comm, self.p1.points, columns)
        return ends - np.repeat(self.p1.points, np.diff(starts), axis=0)
