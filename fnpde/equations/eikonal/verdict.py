"""What a result must meet, whatever its method. All is collective, and u is maximal."""

import math

from mpi4py import MPI

import numpy as np

from fnpde.equations.eikonal.discretisation.scheme import Scheme
from fnpde.support.arrays import Floats, Mask
from fnpde.support.errors import format_point
from fnpde.support.parallel import global_max, global_min, global_sum

_ROUND_OFF = 1e-9
# The number of vertices from which a mean is taken.
_SAMPLE = 1000


def worst(comm: MPI.Comm, bad: Mask, points: Floats, *numbers: Floats) -> tuple[str, ...] | None:
    """Return as text the bad place where the first of the numbers is largest, and their values."""
    rows = np.column_stack([*(each[bad] for each in numbers), points[bad]]).tolist()
    row = max(comm.allgather(max(rows, default=[])))
    count = len(numbers)
    return (format_point(row[count:]), *(f"{each:.3g}" for each in row[:count])) if row else None


def first_arrival_fault(scheme: Scheme, u: Floats, given: Floats, fixed: Mask) -> str | None:
    """Ask that u at each vertex is the cheapest way to it, as far as the cells can tell.

    The viscosity solution meets this exactly on the rim of a vertex's star. Interpolating it there
    changes it by at most half the cost of crossing a cell, and on average by far less.
    """
    comm, spans, count = scheme.comm, scheme.spans, global_sum(scheme.comm, len(u))
    sample = np.arange(len(u)) % math.ceil(count / _SAMPLE) == 0
    # A method's error need not vanish where f does.
    costly = spans[sample & (spans > 0)]
    slack = 0.1 * max(global_max(comm, np.median(costly) if len(costly) else 0), 1e-300)
    allowed = spans - 0.45 * scheme.least_spans + slack + _ROUND_OFF * np.abs(u)
    # The whole rim is searched only for a sample, and where the edges alone leave a doubt.
    arrivals = np.where(fixed, given, np.minimum(scheme.edge_arrivals(u), given))
    chosen = ~fixed & (sample | (np.abs(u - arrivals) > allowed / 2))
    arrivals[chosen] = np.minimum(scheme.best_steps(u, chosen)["value"], given[chosen])
    gaps = np.abs(u - arrivals)
    if found := worst(comm, gaps > allowed, scheme.points, gaps, allowed):
        return (
            "at {} u differs by {} from the cheapest path through its neighbours, where the mesh "
            'explains {}; try method="monotone"'.format(*found)
        )
    shares = gaps[sample] / (spans[sample] + slack + _ROUND_OFF * np.abs(u[sample]))
    mean = global_sum(comm, shares) / global_sum(comm, len(shares))
    if mean > 0.08 + count ** (-1 / (scheme.stars.cells.shape[1] - 1)):
        return (
            f"u differs from the cheapest paths by {mean:.0%} of a cell's cost at the average "
            'vertex; try method="monotone"'
        )
    return None


def system_misfits(gradients: Floats) -> Floats:
    """Return the mean of ||∂ᵢu| − 1| on each cell."""
    return np.abs(np.abs(gradients) - 1) @ [0.5, 0.5]


def system_fault(scheme: Scheme, u: Floats, fixed: Mask) -> str | None:
    """Ask that the system's misfit is what folds explain: small, and gathered at the folds.

    Folds that get finer towards the boundary leave a misfit of order √h. An iteration that finds
    too few leaves smooth regions of the wrong slope instead, which no finer mesh mends.
    """
    comm, stars, areas = scheme.comm, scheme.stars, scheme.areas
    gradients = scheme.derivatives(u)[0]
    misfits, area = system_misfits(gradients), global_sum(comm, areas)
    mean, most = global_sum(comm, areas @ misfits) / area, 0.04 + 2.5 * math.sqrt(scheme.coarseness)
    if mean > most:
        return (
            f"the slopes of u miss ±1 by {mean:.2g} on average, where this mesh explains "
            f"{most:.2g}; try the default method, or a finer mesh"
        )
    # A fold passes a vertex whose cells have more than one of the four pairs of signs.
    pairs = np.zeros(len(stars.names), dtype=int)
    np.bitwise_or.at(pairs, stars.cells.T, stars.on_all_cells(1 << (gradients > 0.01) @ [1, 2]))
    near = stars.halo.extended(fixed | ((pairs & (pairs - 1)) > 0)[: stars.owned])
    for _ in range(2):
        near[stars.cells[near[stars.cells].any(axis=1)]] = True
        stars.halo.share(near)
    cells = stars.cells[: len(areas)]
    smooth = ~near[cells].any(axis=1)
    share, part = (global_sum(comm, areas @ each) / area for each in (smooth, smooth * misfits))
    if part <= max(0.05 * share, 0.015 + 0.1 * mean):
        return None
    centres = stars.halo.extended(scheme.points)[cells].mean(axis=1)
    place, largest = worst(comm, smooth, centres, misfits) or ("", "")
    return (
        f"u has too few folds: away from them its slopes miss ±1 by {part / share:.2g} on average, "
        f"and by {largest} at {place}; choose a g that changes by |Δx| ± |Δy| along the boundary, "
        "or take this near-solution with check=False"
    )


def undercut(scheme: Scheme, u: Floats, fixed: Mask, noise: float) -> tuple[str, ...] | None:
    """Find where, and by how much, a path reaches a fixed vertex for less than its value."""
    comm, steps = scheme.comm, scheme.best_steps(u)
    excess = u - steps["value"]
    # The scheme's error gathers along a path, to about the dearest step, unless walls set that one.
    dearest = max(global_max(comm, steps["cost"][~fixed]), 0)
    spread = max(global_max(comm, u[fixed]) - global_min(comm, u), 0)
    allowed = steps["cost"] + min(dearest, spread / 10) + 1e-10 * spread + 1e-14 * np.abs(u)
    return worst(comm, fixed & (excess > allowed + noise), scheme.points, excess)
