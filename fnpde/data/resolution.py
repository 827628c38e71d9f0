"""Whether a mesh holds a coefficient, and a refined copy that does. All is collective.

No mean can stand for a slowness or a diffusion that varies much within a cell: across a layer
one of the arithmetic and the harmonic mean is right, and along it the other. So the gap between
the two measures the doubt, and cells are refined until it is small or the budget is spent.
A jump between two regions that both fill whole cells is no such feature. Its error is of first
order, as others that the mesh makes, so it counts only on a mesh that costs little to refine.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dolfinx.mesh import Mesh

from fnpde.data.conversion import as_data
from fnpde.data.data import Data
from fnpde.data.formula.intervals import Interval
from fnpde.data.integration import Integrand, Leaves
from fnpde.data.scanning import NOTABLE, examine, refuse_infinite, scan, suspects, warn_of_doubt
from fnpde.meshes.cells.geometry import (
    cell_count,
    cell_volumes,
    centroids,
    owned_cell_count,
)
from fnpde.meshes.functions.cellwise import in_cells, sum_at_nodes
from fnpde.meshes.functions.spaces import function_from, lagrange_space
from fnpde.meshes.refine.refinement import refined
from fnpde.support.arrays import Floats, Indices, Mask
from fnpde.support.parallel import global_any, global_max, global_sum, largest_place

# The budget of a refined copy: passes, and by dimension the cells that may be added.
_MOST_PASSES = 10
_SPARE_CELLS = {1: 20_000, 2: 60_000, 3: 200_000}
# A jump is followed only while the copy stays within this many cells, by dimension.
_FEW_CELLS = {1: 10_000, 2: 30_000, 3: 100_000}
# The cells that a marked one adds, with those that keep the mesh conforming.
_OFFSPRING = {1: 1, 2: 7, 3: 20}
# Means within this ratio of each other are as good as one.
_HARMLESS_CONTRAST = 1.1


class Means(NamedTuple):
    """A coefficient's two means over each cell, which are equal unless it hides something."""

    arithmetic: Floats
    harmonic: Floats
    hidden: Mask


class HiddenMeans(NamedTuple):
    """The cells that hide something, both means in them, (n, k, k), and the pieces of each mean."""

    cells: Indices
    arithmetic: Floats
    harmonic: Floats
    leaves: tuple[Leaves, Leaves] = Leaves(), Leaves()


class Resolution(NamedTuple):
    """A mesh, and how well it holds some data.

    Attributes:
        doubt: By what share a result may be off. It is pessimistic where a feature is in no
            path's way, so prefer the gap between the results for the two means.
        name: The datum that is held worst, and ``place`` where; None if nothing is hidden.
        unresolved: Flags this rank's cells that should be refined.
    """

    mesh: Mesh
    doubt: float
    name: str
    place: str | None
    unresolved: Mask

    def warn(self, doubt: float | None = None) -> None:
        """Say where the mesh falls short, if its doubt, or a better measure of it, is notable."""
        if self.place is not None:
            warn_of_doubt(self.name, self.place, self.doubt if doubt is None else doubt)


def coefficient_means(data: Data, mesh: Mesh, degree: int = 2) -> Means:
    """Return the means of a scalar or a matrix that is not negative.

    Where nothing is hidden, both are ``data.cell_means(mesh, degree)``.
    """
    arithmetic = data.cell_means(mesh, degree)
    harmonic, hidden = arithmetic.copy(), np.zeros(len(arithmetic), dtype=bool)
    found = hidden_means(data, mesh)
    arithmetic[found.cells] = found.arithmetic.reshape(-1, *data.shape)
    harmonic[found.cells] = found.harmonic.reshape(-1, *data.shape)
    hidden[found.cells] = True
    return Means(arithmetic, harmonic, hidden)


def resolution(
    mesh: Mesh,
    coefficients: Sequence[Data],
    loads: Sequence[Data] = (),
    *,
    original: Mesh | None = None,
) -> Resolution:
    """Judge a mesh as it is.

    Args:
        loads: Densities, of which no cell that hides a feature may hold a notable share.
        original: The mesh of which this one is a refined copy. Only what is a jump there counts as
            one, since the faces of a thin wall become jumps long before they are well placed.
    """
    doubts = [_coefficient_doubts(each, mesh, original or mesh) for each in coefficients]
    doubts += [_load_doubts(each, mesh) for each in loads]
    largest = [global_max(mesh.comm, each) for each in doubts]
    if max(largest, default=0) <= 0:
        return Resolution(mesh, 0.0, "", None, np.zeros(owned_cell_count(mesh), dtype=bool))
    worst = int(np.argmax(largest))
    place = largest_place(mesh.comm, doubts[worst], centroids(mesh))
    name = [*coefficients, *loads][worst].name
    return Resolution(mesh, largest[worst], name, place, np.max(doubts, axis=0) > NOTABLE / 2)


def refinements(
    mesh: Mesh, coefficients: Sequence[Data], loads: Sequence[Data] = ()
) -> Iterator[Resolution]:
    """Yield the mesh itself, then finer copies, until one holds the data or the budget is spent."""
    original, most_cells = mesh, most_cells_of_copy(mesh)
    for passes in range(_MOST_PASSES + 1):
        judged = resolution(mesh, coefficients, loads, original=original)
        yield judged
        if (
            judged.doubt <= NOTABLE
            or passes == _MOST_PASSES
            or _cells_after(mesh, judged.unresolved) > most_cells
        ):
            return
        mesh = refined(mesh, judged.unresolved)


def resolved(mesh: Mesh, coefficients: Sequence[Data], loads: Sequence[Data] = ()) -> Resolution:
    """Return the last of the ``refinements``. Its mesh is the given one if that holds the data."""
    *_, last = refinements(mesh, coefficients, loads)
    return last


def most_cells_of_copy(mesh: Mesh) -> int:
    """Return the budget of a refined copy."""
    return cell_count(mesh) + max(_SPARE_CELLS[mesh.topology.dim], cell_count(mesh) // 2)


def is_cheap_to_refine(mesh: Mesh, marked: Mask) -> bool:
    """Tell whether a copy stays so small that even an error of first order is worth making it."""
    return _cells_after(mesh, marked) <= _FEW_CELLS[mesh.topology.dim]


def _cells_after(mesh: Mesh, marked: Mask) -> float:
    return cell_count(mesh) + _OFFSPRING[mesh.topology.dim] * global_sum(mesh.comm, marked)


def _coefficient_doubts(data: Data, mesh: Mesh, original: Mesh) -> Floats:
    """Return what the choice of mean in each cell changes of ∫f, or ∫1/f, across the domain."""
    comm, doubts = mesh.comm, np.zeros(owned_cell_count(mesh))
    if not global_any(comm, len(hidden_means(data, mesh).cells)):
        return doubts
    shares = cell_volumes(mesh)
    shares /= global_sum(comm, shares)
    large, small, is_plain = _eigenvalues_of_means(data, mesh)
    for above, below in ((large, small), (1 / small, 1 / large)):
        typical = np.array([global_sum(comm, shares @ column) for column in above.T])
        doubts = np.maximum(doubts, ((above - below) / typical).max(axis=1))
    doubts = np.where(is_plain, 0, doubts * shares ** (1 / mesh.topology.dim))
    if is_cheap_to_refine(mesh, doubts > NOTABLE / 2):
        return doubts
    is_jump = _cut_by_a_jump(data, original)
    if original is not mesh:
        flags = function_from(lagrange_space(original, 0), is_jump.astype(float), "jump")
        is_jump = as_data(flags, "jump", mesh).cell_means(mesh, 1) > 0.5
    return np.where(is_jump, 0, doubts)


def _eigenvalues_of_means(data: Data, mesh: Mesh) -> tuple[Floats, Floats, Mask]:
    """Return those of the arithmetic and the harmonic mean, and flag where they nearly agree."""
    means = coefficient_means(data, mesh, 1)
    side = data.shape[0] if data.shape else 1
    large, small = (
        np.linalg.eigvalsh(each.reshape(-1, side, side))
        for each in (means.arithmetic, means.harmonic)
    )
    # A coefficient may vanish, and the reciprocal of a floor then stands for infinity.
    floor = 1e-12 * global_max(mesh.comm, large)
    large, small = np.maximum(large, floor), np.maximum(small, floor)
    return large, small, (large <= _HARMLESS_CONTRAST * small).all(axis=1)


def _cut_by_a_jump(data: Data, mesh: Mesh) -> Mask:
    """Flag the cells with a plain cell at each corner, and with both means among those cells'.

    A wall or a gap fails this: it passes the values on both its sides, or holds a vertex whose
    cells it all cuts.
    """
    large, small, is_plain = _eigenvalues_of_means(data, mesh)
    space = lagrange_space(mesh)
    counts = sum_at_nodes(space, is_plain[:, None])
    is_jump = ~is_plain & (in_cells(space, counts) > 0).all(axis=1)
    for above, below in zip(large.T, small.T, strict=True):
        sums = sum_at_nodes(space, np.where(is_plain, above, 0)[:, None])
        around = in_cells(space, sums / np.maximum(counts, 1))
        is_jump &= above <= _HARMLESS_CONTRAST * around.max(axis=1)
        is_jump &= _HARMLESS_CONTRAST * below >= around.min(axis=1)
    return is_jump


def _load_doubts(data: Data, mesh: Mesh) -> Floats:
    found, doubts = scan(data, mesh), np.zeros(owned_cell_count(mesh))
    doubts[found.cells] = np.abs(found.moments.sum(axis=1)) / found.total
    return np.where(found.hidden, doubts * cell_volumes(mesh), 0)


def hidden_means(data: Data, mesh: Mesh) -> HiddenMeans:
    """Integrate a coefficient where it hides something. The result is kept on the datum."""
    return data.remembered(mesh, "means", lambda: _integrated_means(data, mesh))


def _integrated_means(data: Data, mesh: Mesh) -> HiddenMeans:
    side = data.shape[0] if data.shape else 1
    if data.is_held_by(mesh):
        return HiddenMeans(
            np.empty(0, dtype=int), np.empty((0, side, side)), np.empty((0, side, side))
        )
    cells, f = suspects(data, mesh, relative=True)
    if f.dim == 1:
        # On a line, each further digit of a jump's place costs only a few more pieces.
        f = replace(f, tolerance=f.tolerance**2)
    findings = examine(f)
    direct = findings.integrals
    refuse_infinite(data.name, f, direct)
    # A thin gap is nothing to the arithmetic mean, so its search stops early. Bounds still show it.
    chosen = np.flatnonzero(findings.hidden | (direct.first_doubts > 0.3 * direct.magnitudes))
    reciprocal = examine(_reciprocal(f.on(chosen), side))
    inverse = reciprocal.integrals
    arithmetic = direct.moments[chosen].sum(axis=1).reshape(-1, side, side)
    harmonic = _inverses(inverse.moments.sum(axis=1).reshape(-1, side, side))
    harmonic[inverse.infinite | ~np.isfinite(harmonic).all(axis=(1, 2))] = 0
    kept = findings.hidden[chosen] | reciprocal.hidden | inverse.infinite
    is_kept = np.isin(np.arange(len(cells)), chosen[kept])
    leaves = direct.leaves_in(is_kept, cells), inverse.leaves_in(kept, cells[chosen])
    return HiddenMeans(cells[chosen[kept]], arithmetic[kept], harmonic[kept], leaves)


def _reciprocal(f: Integrand, side: int) -> Integrand:
    """Return the inverse of a coefficient."""

    def read(owners: Indices, points: Floats) -> Floats:
        values = f.read(owners, points)
        return _inverses(values.reshape(-1, side, side)).reshape(values.shape)

    def enclose(owners: Indices, boxes: Interval) -> Interval:
        # Only a dip on the diagonal is looked for, since a rise is the coefficient's own feature.
        least = f.enclose(owners, boxes).low
        known = (np.eye(side).ravel() > 0) & (least < np.inf)
        with np.errstate(divide="ignore", over="ignore"):
            high = np.where(known, 1 / np.maximum(least, 0), -np.inf)
        return Interval(np.full(high.shape, np.inf), high)

    return replace(f, read=read, enclose=enclose)


def _inverses(matrices: Floats) -> Floats:
    """Invert matrices (n, k, k), with infinity for those that are singular or negative."""
    inverses = np.full(matrices.shape, np.inf)
    with np.errstate(all="ignore"):
        if matrices.shape[1] == 1:
            return np.divide(1, matrices, out=inverses, where=~(matrices <= 0))
        regular = np.linalg.det(matrices) > 0
    inverses[regular] = np.linalg.inv(matrices[regular])
    return inverses
