"""The march: vertices leave a queue in rising order, and make offers to their neighbours.

At first order each leaves once, as in fast marching. At second order a vertex whose value changes
enters again, which settles obtuse angles and strong metrics.
"""

import math
from typing import Any

from fnpde.equations.eikonal.kernel.cells import ray
from fnpde.equations.eikonal.kernel.heap import pop, push
from fnpde.equations.eikonal.kernel.offers import take_offers
from fnpde.equations.eikonal.kernel.records import BOUNDARY, JETS, Front, Grid, Records
from fnpde.equations.eikonal.kernel.vectors import jit
from fnpde.support.arrays import Indices

# Jets can undershoot, so a value may rise again. After this many visits it may only fall.
_PATIENCE = 100


def advance(
    grid: Grid, front: Front, arrivals: Indices, horizon: float, most: int, tol: float
) -> int:
    """Spread the other ranks' arrivals, then visit vertices up to the horizon, and count them.

    Args:
        most: The largest number of visits.
        tol: The relative change for which an accepted vertex enters the queue again.
    """
    heap, visits = front.heap, 0
    for turn in range(len(arrivals) + most):
        if turn < len(arrivals):
            i = arrivals[turn]
            now = front.waves[i].u
        elif heap.size[0] and heap.keys[0] <= horizon:
            now, i = heap.keys[0], pop(heap)
            _accept(grid, front, i)
            front.waves[i].visits += 1
            visits += 1
        else:
            break
        for index in range(grid.first[i], grid.first[i + 1]):
            cell = grid.around[index] + 0
            for k in range(grid.cells.shape[1]):
                j = grid.cells[cell, k] + 0
                if j != i and j < len(front.steps):
                    _update(grid, front, j, cell, i, now, tol)
    return visits


def survey(grid: Grid, waves: Records, vertices: Indices, steps: Records) -> None:
    """Lower the steps of some vertices to the best offers of all their cells."""
    for k, i in enumerate(vertices):
        for index in range(grid.first[i], grid.first[i + 1]):
            take_offers(grid, waves, steps[k], i, grid.around[index] + 0, -1)


def cast(grid: Grid, vertices: Indices, waves: Records, steps: Records) -> None:
    """Complete seeds whose straight step from a point source, cell and σ are given."""
    for k in range(len(vertices)):
        wave, step = waves[k], steps[k]
        if wave.has_gradient:
            d = step.dx, step.dy, step.dz
            cost, (wave.gx, wave.gy, wave.gz), wave.f = ray(grid, step.cell + 0, vertices[k], d)
            wave.u += cost


@jit
def _update(
    grid: Grid, front: Front, i: int, cell: int, newest: int, now: float, tol: float
) -> None:
    """Let vertex i hear of a neighbour's new wave through a cell, and queue it if it changes."""
    wave, step = front.waves[i], front.steps[i]
    if wave.is_fixed or (wave.visits and grid.scheme != JETS):
        return
    before, start, stop = step.value, 0, 1
    is_child = step.cell == cell and (newest == step.a or newest == step.b or newest == step.c)
    is_stale = is_child and front.waves[newest].visits > 1 and wave.visits < _PATIENCE
    if is_stale:
        start, stop, step.value = grid.first[i], grid.first[i + 1], math.inf
        if wave.seed >= 0:
            front.steps[i] = front.seed_steps[wave.seed]
    elif _is_too_late(grid, front.waves[newest], i, cell, before):
        return
    for index in range(start, stop):
        through = grid.around[index] + 0 if is_stale else cell
        take_offers(grid, front.waves, step, i, through, -1 if is_stale else newest)
    if step.value == before or (wave.visits and abs(step.value - wave.u) <= tol * abs(wave.u)):
        return

    # Until a whole facet offers, a better offer may come from vertices that are still ahead.
    delay = grid.delays[i, 0] * grid.slowness[step.cell] if step.a >= 0 else 0.0
    is_whole = (step.b if grid.cells.shape[1] == 3 else step.c) != step.a
    key = step.value if is_whole else step.value + delay
    if wave.visits:
        _accept(grid, front, i)
        key = max(key, now + 0.1 * delay)
    push(front.heap, i, key)


@jit
def _is_too_late(grid: Grid, newest: Any, i: int, cell: int, value: float) -> bool:
    """Tell quickly, by a bound on every facet's lead, that a wave cannot lower a vertex's value."""
    if grid.scheme != JETS or newest.u <= value:
        return False
    f, age = grid.slowness[cell], newest.u - newest.sigma
    bulge = 0.0 if newest.label == BOUNDARY else f * grid.delays[i, 1] / age
    return newest.u - value > f * (grid.delays[i, 0] + bulge)


@jit
def _accept(grid: Grid, front: Front, i: int) -> None:
    """Turn a vertex's step into the wave that its neighbours see."""
    wave, step = front.waves[i], front.steps[i]
    if step.a < 0:
        visits = wave.visits
        front.waves[i] = front.seed_waves[wave.seed]
        wave.visits = visits
        return
    leader = front.waves[step.leader]
    wave.u, wave.sigma, wave.label, wave.is_lit = step.value, leader.sigma, leader.label, False
    if grid.scheme == JETS:
        _, (wave.gx, wave.gy, wave.gz), wave.f = ray(
            grid, step.cell + 0, i, (step.dx, step.dy, step.dz)
        )
        wave.has_gradient = True
