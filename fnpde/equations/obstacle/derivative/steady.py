"""The derivatives of J by the loads, g and the bounds. Everything here is collective.

The contact set stays as it is, which is right unless a vertex touches a bound without a force.
"""

from collections.abc import Collection, Iterator

import numpy as np

from fnpde.core.gradient import warn_of_ties
from fnpde.data.derivative.integrals import (
    through_cell_means,
    through_facet_moments,
    through_hat_means,
)
from fnpde.data.derivative.sensitivities import AtNodes, Sensitivity
from fnpde.equations.obstacle.derivative.diffusion import by_diffusion
from fnpde.equations.obstacle.system import ObstacleSystem
from fnpde.meshes.cells.geometry import exterior_facets
from fnpde.meshes.functions.cellwise import in_cells
from fnpde.numerics.adjoint import adjoint_of, on_facet_corners
from fnpde.numerics.solvers.linear import apply
from fnpde.numerics.solvers.newton import Newton
from fnpde.support.arrays import Floats, Mask
from fnpde.support.parallel import global_any, global_sum

ARGUMENTS = ("f", "g", "lower", "upper", "diffusion", "reaction", "flux", "robin")
# A force that would move its vertex by less than this share of u's size is what the solve left.
_NO_FORCE = 1e-11


def sensitivities(
    system: ObstacleSystem, newton: Newton, u: Floats, load: Floats, names: Collection[str]
) -> Iterator[Sensitivity]:
    """Yield the derivatives by these arguments, given the solution and ∂J/∂u."""
    nodal, p1, fixed = system.nodal, system.p1, system.nodal.fixed
    on_lower, on_upper = _contact(system, u)
    within = np.clip(u, *system.range)
    by_range, load = np.where(within != u, load, 0), np.where(within != u, 0, load)
    adjoint = adjoint_of(newton, u, load, p1.run, held=on_lower | on_upper)
    by_values = load - apply(system.operator.matrix, adjoint, transpose=True)
    by_force = adjoint / system.operator.unit
    by_readings = {
        "f": p1.lumped_mass * by_force,
        "reaction": -p1.lumped_mass * by_force * u,
        "flux": by_force,
        "robin": -by_force * u,
        "g": np.where(fixed, by_values, 0),
        "lower": np.where(on_lower, by_values, 0),
        "upper": np.where(on_upper, by_values, 0),
    }
    _pass_on_range(system, within, by_range, by_readings, names)
    for name in names:
        data = getattr(nodal.terms, name)
        if name == "diffusion":
            yield from by_diffusion(system, u, by_force)
        elif name in ("f", "reaction"):
            yield from through_hat_means(data, by_readings[name], p1.space)
            if (streamlines := system.operator.streamlines) is not None:
                by_means = streamlines.transposed_load(by_force)
                if name == "reaction":
                    by_means *= -in_cells(p1.space, u).mean(axis=1)
                yield from through_cell_means(data, by_means, p1.mesh)
        elif name in ("flux", "robin"):
            facets = np.setdiff1d(exterior_facets(p1.mesh), nodal.given)
            by_moments = on_facet_corners(p1.space, by_readings[name], facets)
            yield through_facet_moments(data, by_moments, p1.mesh, facets)
        else:
            yield AtNodes(data, by_readings[name], p1.space)


def _contact(system: ObstacleSystem, u: Floats) -> tuple[Mask, Mask]:
    """Flag the free vertices on each bound."""
    free, force = ~system.nodal.fixed, system.residual(u)
    has_force = np.abs(force) > _NO_FORCE * system.row_sizes * system.size_of(u)
    below, above = system.touching(u, *system.bounds)
    touches = free & (below | above)
    warn_of_ties(
        system.comm, touches & ~has_force, system.p1.points, "u touches a bound without a force"
    )
    on_lower = free & below & ~(above & (force < 0))
    on_upper = free & above & ~on_lower
    return on_lower, on_upper


def _pass_on_range(
    system: ObstacleSystem,
    u: Floats,
    by_values: Floats,
    by_readings: dict[str, Floats],
    names: Collection[str],
) -> None:
    """Add the derivative by each end of the range to that by the values which set it.

    An end is the extreme of g, of the opposite bound, of f/reaction and of flux/robin.
    """
    nodal, comm, fixed = system.nodal, system.comm, system.nodal.fixed
    lower, upper = nodal.constraints()
    quotients = {("f", "reaction"): (nodal.load(), nodal.reaction())}
    quotients["flux", "robin"] = nodal.flux(), nodal.robin()
    is_lower_end = np.abs(u - system.range.lowest) < np.abs(u - system.range.highest)
    for end, side, opposite, held in (
        (system.range.lowest, "upper", upper, is_lower_end),
        (system.range.highest, "lower", lower, ~is_lower_end),
    ):
        if not global_any(comm, by_values[held]):
            continue
        sets = {"g": fixed & (opposite == end), side: ~fixed & (opposite == end)}
        slopes = {name: flags.astype(float) for name, flags in sets.items()}
        for (above, below), (load, absorption) in quotients.items():
            inverse = 1 / np.where(absorption > 0, absorption, np.inf)
            sets[above] = (
                (lower < upper) & (absorption > 0) & np.isclose(load * inverse, end, 1e-14, 0)
            )
            slopes[above] = sets[above] * inverse
            slopes[below] = -end * slopes[above]
        count = global_sum(comm, list(sets.values()))
        share = global_sum(comm, by_values[held]) / max(count, 1)
        for name, values in slopes.items():
            by_readings[name] = by_readings[name] + share * values
        # The least load where there was none lifts the range altogether.
        is_unloaded = ~fixed & (nodal.load() == 0) & (nodal.reaction() == 0)
        is_tied = count > 1 and any(global_any(comm, slopes.get(name, 0)) for name in names)
        if is_tied or ("f" in names and global_any(comm, is_unloaded)):
            what = "u is cut off at the range that the maximum principle gives"
            warn_of_ties(comm, held & (by_values != 0), system.p1.points, what)
