"""Each particle's next event, under a binary tree of minima: O(log N) to change one or to find the first."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..kernels.jit import inlined
from ..kernels.lanes import aligned_zeros, bits_below
from .vectors import WIDTH, load

# An event with a partner is twice the list's entry for it, plus 1 if the pair moves outwards. The others:
RECHECK, RELIST, BROKEN, ROUND_WALL, FACE = -1, -2, -3, -4, -7  # FACE + axis


class Queue(NamedTuple):
    times: np.ndarray  # node k is the lesser of 2k and 2k + 1; the second half holds the particles' own
    events: np.ndarray  # (particles)
    stamps: np.ndarray  # (particles): the partner's, when the event was foreseen
    top: int  # the first node of the highest level that lies a multiple of three above the particles


def queue_of(times: np.ndarray, events: np.ndarray) -> Queue:
    depth = max(3, (len(times) - 1).bit_length())
    tree = aligned_zeros(2 << depth)
    tree[1 << depth :] = np.pad(times, (0, (1 << depth) - len(times)), constant_values=np.inf)
    for level in reversed(range(depth)):
        tree[1 << level : 2 << level] = tree[2 << level : 4 << level].reshape(-1, 2).min(axis=1)
    return Queue(tree, np.array(events, np.int64), np.zeros(len(times), np.int64), 1 << (depth % 3 or 3))


@inlined
def schedule(times: np.ndarray, particle: int, time: float) -> None:
    node, one = np.uint64(len(times) // 2 + particle), np.uint64(1)
    times[node] = time
    while node > one:
        other = times[node ^ one]
        time, node = other if other < time else time, node >> one
        times[node] = time


@inlined
def first(times: np.ndarray, top: int) -> int:
    """The particle whose event is next; of several, the lowest. A node's eight great-grandchildren are adjacent."""
    node = top + trailing_zeros(~bits_below(times[1], load(times, top)))
    while 2 * node < len(times):
        node = WIDTH * node + trailing_zeros(~bits_below(times[1], load(times, WIDTH * node)))
    return node - len(times) // 2
