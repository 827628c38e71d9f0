"""A binary heap whose keys can change."""

from fnpde.equations.eikonal.kernel.records import Heap
from fnpde.equations.eikonal.kernel.vectors import jit


@jit
def push(heap: Heap, item: int, key: float) -> None:
    """Queue an item, or give a queued one a new key."""
    slot = heap.slots[item] + 0
    if slot < 0:
        slot = heap.size[0]
        heap.size[0] += 1
    _sift(heap, slot, item, key)


@jit
def pop(heap: Heap) -> int:
    """Take out the item of the least key."""
    item, last = heap.items[0], heap.size[0] - 1
    heap.size[0] = last
    _sift(heap, last * 0, heap.items[last], heap.keys[last])
    heap.slots[item] = -1
    return item


@jit
def _sift(heap: Heap, slot: int, item: int, key: float) -> None:
    """Move a free slot up or down to where the key belongs, and put the item there."""
    keys, items, slots, size = heap.keys, heap.items, heap.slots, heap.size[0]
    while True:
        other = (slot - 1) >> 1
        if slot == 0 or keys[other] <= key:
            other = 2 * slot + 1
            other += other + 1 < size and keys[other + 1] < keys[other]
            if other >= size or keys[other] >= key:
                break
        keys[slot], items[slot], slots[items[other]] = keys[other], items[other], slot
        slot = other
    keys[slot], items[slot], slots[item] = key, item, slot
