"""For each particle, the partners that it can meet before it strays from its anchor.

Two particles are listed with each other while their anchors are within reach; one that strays half the skin drops
a new anchor, and only its own pairs are revised. Anchors are found through cells, and cells through a hash table,
so empty space costs nothing. An entry names the partner, one of its 27 nearest images, and the pair's shell.
The lists follow from the anchors alone but for their order, on which nothing depends.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import helper, inlined, kernel
from ..kernels.lanes import aligned_zeros
from .shells import INNER, OUTER, Shells
from .vectors import WIDTH, repeatable_square
from .world import NO_ROOM, NOW, OK, PERIODIC, World, along, dot, minus, triple

IMAGE_SHIFT, PARTNER_SHIFT = 19, 24
SHELL_MASK, IMAGE_MASK, PARTNER_MASK = 2**19 - 1, 2**5 - 1, 2**28 - 1
MOST_IMAGES = 8  # of one partner within a reach that is shorter than the box
_HASH = (0x1E3779B97F4A7C15, 0x42B2AE3D27D4EB4F, 0x165667B19E3779F9)


class Lists(NamedTuple):
    entries: np.ndarray  # (particles, room); 0 beyond the count
    counts: np.ndarray  # (particles)
    images: np.ndarray  # (27, WIDTH): each one's offset, then zeros
    anchors: np.ndarray  # (particles, 3); within a periodic box
    leash: float  # how far a particle may stray


class Cells(NamedTuple):
    reaches: np.ndarray  # (species, species), squared
    sides: tuple[float, float, float]  # of a cell
    across: tuple[int, int, int]  # a periodic box; otherwise 0
    heads: np.ndarray  # (buckets): a particle in each, or -1
    chain: np.ndarray  # (particles, 2): the next in its bucket, and the hash of its cell
    found: np.ndarray  # (room), work space


def allocate(world: World, shells: Shells, skin: float) -> tuple[Lists, Cells]:
    """Empty ones. An infinite skin lists all pairs for ever; in a periodic box the reach must be under a side."""
    count, box, reach = len(world.species), np.array(world.box), world.range + skin
    room = WIDTH * (2 + int(min(4.2 * (reach / world.spacing) ** 3, 8 * count, 200) / WIDTH))
    images = aligned_zeros(27, WIDTH)
    images[:, :3] = np.array(list(itertools.product((-1, 0, 1), repeat=3))) * box
    entries, anchors = aligned_zeros(count, room).view(np.int64), np.full((count, 3), np.nan)
    lists = Lists(entries, np.zeros(count, np.int64), images, anchors, 0.4999 * skin)
    across = (box / reach / 1.0001).clip(1, 2**40).astype(int) * (world.boundary == PERIODIC)
    sides = box / across if across.all() else np.full(3, 1.0001 * reach)
    return lists, Cells(
        (np.sqrt(shells.bounds[shells.ends[..., 1], INNER]) + skin) ** 2,
        tuple(sides.tolist()),
        tuple(across.tolist()),
        np.full(2 << count.bit_length(), -1),
        np.zeros((count, 2), np.int64),
        np.zeros(room, np.int64),
    )


def roomier(lists: Lists, cells: Cells) -> tuple[Lists, Cells]:
    count, room = lists.entries.shape
    entries = aligned_zeros(count, room + WIDTH * (1 + room // (3 * WIDTH))).view(np.int64)
    entries[:, :room] = lists.entries
    return lists._replace(entries=entries), cells._replace(found=np.zeros(entries.shape[1], np.int64))


@inlined
def mirrored(entry: int, owner: int) -> int:
    """The same pair, as the partner lists it."""
    return owner << PARTNER_SHIFT | (26 - (entry >> IMAGE_SHIFT & IMAGE_MASK)) << IMAGE_SHIFT | entry & SHELL_MASK


@inlined
def place_of(entries: np.ndarray, owner: int, entry: int) -> int:
    place = 0
    while place + 1 < entries.shape[1] and entries[owner, place] != entry:
        place += 1
    return place


@inlined
def separation(flights: np.ndarray, images: np.ndarray, i: int, entry: int, now: float) -> Any:
    """The partner's position and velocity relative to particle i. The mirrored entry gives exactly the opposite."""
    j, image = entry >> PARTNER_SHIFT & PARTNER_MASK, triple(images, entry >> IMAGE_SHIFT & IMAGE_MASK, 0)
    r, v = minus(triple(flights, j, 0), triple(flights, i, 0)), minus(triple(flights, j, 3), triple(flights, i, 3))
    return along(along(r, image, 1.0), v, now), v


@helper
def _cell(x: float, side: float, across: int, step: int) -> Any:
    """Along one axis, the cell that lies `step` from that of x, and which image of it."""
    cell = math.floor(x / side)
    if not across:
        return cell + step, 0
    cell = min(max(cell, 0), across - 1) + step
    image = (cell >= across) - (cell < 0)
    return cell - image * across, image


@helper
def _bucket(key: int, buckets: int) -> int:
    return (key >> 32 & 0xFFFFFFFF) * buckets >> 32


@helper
def _near(other: Any, anchor: Any, offset: Any, reach: float) -> bool:
    return repeatable_square(along(minus(other, anchor), offset, 1.0)) < reach


@inlined
def _newcomers(world: World, shells: Shells, lists: Lists, cells: Cells, i: int, anchor: Any, jump: Any) -> int:
    """Put into `found` the pairs that the new anchor has and the old had not. Their number, or -1 without room."""
    old, kind, count, room = triple(lists.anchors, i, 0), world.species[i], 0, len(cells.found)
    for a in range(-1, 2):
        x, image_x = _cell(anchor[0], cells.sides[0], cells.across[0], a)
        for b in range(-1, 2):
            y, image_y = _cell(anchor[1], cells.sides[1], cells.across[1], b)
            for c in range(-1, 2):
                z, image_z = _cell(anchor[2], cells.sides[2], cells.across[2], c)
                key, image = x * _HASH[0] + y * _HASH[1] + z * _HASH[2], 13 + 9 * image_x + 3 * image_y + image_z
                offset, j = triple(lists.images, image, 0), cells.heads[_bucket(key, len(cells.heads))]
                while j >= 0:
                    other, reach = triple(lists.anchors, j, 0), cells.reaches[kind, world.species[j]]
                    new = _near(other, anchor, offset, reach) > _near(other, old, along(offset, jump, 1.0), reach)
                    if new and cells.chain[j, 1] == key and j != i:
                        if lists.counts[i] + count >= room or lists.counts[j] + MOST_IMAGES > room:
                            return -1
                        last = shells.ends[kind, world.species[j], 1]
                        cells.found[count] = j << PARTNER_SHIFT | image << IMAGE_SHIFT | last
                        count += 1
                    j = cells.chain[j, 0]
    return count


@helper
def _remove(entries: np.ndarray, counts: np.ndarray, owner: int, place: int) -> None:
    counts[owner] -= 1
    entries[owner, place] = entries[owner, counts[owner]]
    entries[owner, counts[owner]] = 0


@inlined
def _move_to_cell(cells: Cells, i: int, anchor: Any, listed: bool) -> None:
    if listed:
        bucket = _bucket(cells.chain[i, 1], len(cells.heads))
        j = cells.heads[bucket]
        if j == i:
            cells.heads[bucket] = cells.chain[i, 0]
        else:
            while cells.chain[j, 0] != i:
                j = cells.chain[j, 0]
            cells.chain[j, 0] = cells.chain[i, 0]
    key = 0
    for axis in range(3):
        key += _cell(anchor[axis], cells.sides[axis], cells.across[axis], 0)[0] * _HASH[axis]
    bucket = _bucket(key, len(cells.heads))
    cells.chain[i, 0], cells.chain[i, 1] = cells.heads[bucket], key
    cells.heads[bucket] = i


@helper
def relist(world: World, shells: Shells, lists: Lists, cells: Cells, i: int, anchor: Any, wraps: Any) -> int:
    """Anchor particle i anew, after moving it back by `wraps` sides of the box. With NO_ROOM nothing has changed."""
    entries, counts = lists.entries, lists.counts
    jump = wraps[0] * world.box[0], wraps[1] * world.box[1], wraps[2] * world.box[2]
    newcomers = _newcomers(world, shells, lists, cells, i, anchor, jump)
    if newcomers < 0:
        return NO_ROOM
    # A pair whose image changes is taken out, and put back with the newcomers.
    turn = (9 * wraps[0] + 3 * wraps[1] + wraps[2]) << IMAGE_SHIFT
    for place in range(counts[i] - 1, -1, -1):
        entry = entries[i, place]
        j, offset = entry >> PARTNER_SHIFT, triple(lists.images, entry >> IMAGE_SHIFT & IMAGE_MASK, 0)
        reach = cells.reaches[world.species[i], world.species[j]]
        kept = _near(triple(lists.anchors, j, 0), anchor, minus(offset, jump), reach)
        if turn or not kept:
            _remove(entries, counts, j, place_of(entries, j, mirrored(entry, i)))
            _remove(entries, counts, i, place)
            cells.found[newcomers] = entry - turn
            newcomers += kept
    for entry in cells.found[:newcomers]:
        j = entry >> PARTNER_SHIFT
        entries[i, counts[i]], entries[j, counts[j]] = entry, mirrored(entry, i)
        counts[i], counts[j] = counts[i] + 1, counts[j] + 1
    _move_to_cell(cells, i, anchor, not math.isnan(lists.anchors[i, 0]))
    for axis in range(3):
        lists.anchors[i, axis] = anchor[axis]
        world.flights[i, axis] -= jump[axis]
    return OK


@kernel
def list_all(world: World, shells: Shells, lists: Lists, cells: Cells, anchors: np.ndarray) -> int:
    """Give these anchors to the particles that have none yet."""
    none = np.int64(0)
    for i in range(len(anchors)):
        if math.isnan(lists.anchors[i, 0]) and relist(
            world, shells, lists, cells, i, triple(anchors, i, 0), (none, none, none)
        ):
            return NO_ROOM
    return OK


@kernel
def classify(world: World, shells: Shells, lists: Lists, out: np.ndarray) -> None:
    """The entries, with the shells that the distances imply. On a boundary only a pair's history can tell."""
    for i in range(len(lists.counts)):
        for place in range(lists.counts[i]):
            entry = lists.entries[i, place]
            r, _ = separation(world.flights, lists.images, i, entry, world.clock[NOW])
            shell = shells.ends[world.species[i], world.species[entry >> PARTNER_SHIFT], 0]
            while dot(r, r) >= shells.bounds[shell, OUTER]:
                shell += 1
            out[i, place] = entry & ~SHELL_MASK | shell
