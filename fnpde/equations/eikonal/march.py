"""A march over the whole mesh, in which every rank advances its own part of the front."""

import numpy as np

from fnpde.equations.eikonal.kernel.loading import kernel
from fnpde.equations.eikonal.kernel.records import JETS, STEP, WAVE, Front, Grid, Heap
from fnpde.equations.eikonal.problem import PathProblem
from fnpde.support.parallel import global_any, global_min, global_sum, refuse_where

# Jets that need more visits to the average vertex are taken not to settle.
MOST_VISITS = 60
# How many cells a rank may run ahead of the earliest. Jets mend what that gets wrong, at a cost.
_LEAD, _FIRST_ORDER_LEAD = 2.0, 0.2
# The visits of one call of the kernel, which cannot be interrupted.
_BATCH = 100_000


class March:
    """Spreads the seeds' waves by one of the kernel's schemes. Everything here is collective.

    Attributes:
        offset: The least seed. Values are kept less this, so that a large g costs no digits.
        waves, steps: The kernel's records of the owned vertices.
        visits: How often the average vertex has left the queue.
    """

    def __init__(self, problem: PathProblem, grid: Grid) -> None:
        scheme, seeds = problem.scheme, problem.seeds(grid)
        self._problem, self._grid, owned = problem, grid, scheme.stars.owned
        self.offset, self.visits = global_min(scheme.comm, seeds.waves["u"]), 0.0
        # In rising order, the seeds form a heap.
        order = np.argsort(seeds.waves["u"], kind="stable")
        vertices = seeds.vertices[order]
        seed_waves, seed_steps = seeds.waves[order], seeds.steps[order]
        seed_waves["u"] -= self.offset
        seed_waves["sigma"] -= self.offset
        seed_steps["value"] = seed_steps["cost"] = seed_waves["u"]
        seed_waves["seed"], seed_steps["a"] = np.arange(len(order)), -1
        slots, size = np.full(owned, -1, dtype=np.int32), np.array([len(order)])
        heap = Heap(np.empty(owned), np.empty(owned, dtype=np.int64), slots, size)
        heap.keys[: len(order)], heap.items[: len(order)] = seed_waves["u"], vertices
        slots[vertices] = seed_waves["seed"]

        waves, self.steps = np.zeros(len(grid.places), WAVE), np.zeros(owned, STEP)
        waves["seed"], self.steps["value"] = -1, np.inf
        waves[vertices], self.steps[vertices] = seed_waves, seed_steps
        waves["u"] = np.inf
        self.waves = waves[:owned]
        self._front = Front(waves, self.steps, seed_waves, seed_steps, heap)

    def run(self, tol: float = 0.0) -> bool:
        """March until no value changes by a relative tol, and tell whether that came about.

        Raises:
            InputError: No wave reaches some part of the mesh.
        """
        scheme, front, heap = self._problem.scheme, self._front, self._front.heap
        comm, owned = scheme.comm, scheme.stars.owned
        lead = _LEAD if self._grid.scheme == JETS else _FIRST_ORDER_LEAD
        count, arrivals = global_sum(comm, owned), np.empty(0, dtype=np.int64)
        while global_any(comm, heap.size[0] + len(arrivals)):
            if self.visits > MOST_VISITS:
                return False
            horizon = np.inf
            if comm.size > 1:
                top = slice(min(heap.size[0], 1))
                reach = heap.keys[top] + lead * scheme.least_spans[heap.items[top]]
                horizon = global_min(comm, reach)
                # With every queue empty, the arrivals must first show where the front is.
                horizon = -np.inf if horizon == np.inf else horizon
            visits = kernel().advance(self._grid, front, arrivals, horizon, _BATCH, tol)
            self.visits += global_sum(comm, visits) / count
            before = front.waves["visits"][owned:].copy()
            scheme.stars.halo.share(front.waves)
            arrivals = owned + np.flatnonzero(front.waves["visits"][owned:] != before)
        refuse_where(comm, self.waves["visits"] == 0, scheme.points, *self._problem.unreached)
        return True
