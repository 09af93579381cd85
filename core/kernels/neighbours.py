"""Particles sorted in space into clusters of WIDTH, and for each particle the clusters within its reach.

The box is cut into columns along z. A column's particles, in order of height, fill whole clusters; spare
slots hold nothing and lie far away. A cluster stores its x, then y, then z, and so does every other array
of vectors. An entry of the list names a cluster and one of its 27 nearest images, so a small box may list a
cluster more than once. Each pair is listed once.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .jit import helper, inlined
from .lanes import WIDTH, aligned_zeros, bits_below, largest, load, maximum, minimum, splat, total

CLUSTER = 3 * WIDTH  # doubles in a cluster
_WIDTH_BITS = WIDTH.bit_length() - 1
IMAGE_BITS = 5
OWN_IMAGE = 13
FAR = 1e15
STRETCH = 32  # clusters that one thread takes in a row
OK, NO_ROOM, BLOWN, STALE = range(4)


class Particles(NamedTuple):
    phase: np.ndarray  # (row, 3 slots): positions, velocities, then whatever else moves with a particle
    forces: np.ndarray  # (3 slots)
    mass: np.ndarray  # (slots); 0 in spare slots
    inverse_mass: np.ndarray  # (slots); 0 in spare slots
    weight: np.ndarray  # (slots): F' of an embedded atom
    ids: np.ndarray  # (slots); -1 in spare slots
    species: np.ndarray  # (slots)
    used: np.ndarray  # (1): the number of clusters in use


class PairList(NamedTuple):
    first: np.ndarray  # (slots + 1): where each slot's entries start; the first is its own cluster
    entries: np.ndarray  # cluster << IMAGE_BITS | image
    images: np.ndarray  # (27 * 4): each image's offset
    candidates: np.ndarray  # work space: clusters in reach, and which slots reach them
    partial: np.ndarray  # work space: what each slot of a cluster has gathered, lane by lane
    staged: np.ndarray  # work space: four Lanes for each entry of a cluster, and for one more
    slopes: np.ndarray  # work space, with embedding: two Lanes for each entry


class Grid(NamedTuple):
    """What building the list needs."""

    box: np.ndarray
    bins: np.ndarray  # (3): columns along x and y, and layers of a column
    reach: float  # pairs closer than this are listed
    skin: float  # by how much the reach exceeds the range of the forces; infinite if all pairs are listed
    masses: np.ndarray  # (species, 2): the mass and its inverse
    anchors: np.ndarray  # (3 slots): the positions from which the list was built
    bin_start: np.ndarray  # the first slot of each bin, with one more entry for each column's end
    cursor: np.ndarray  # work space from here on
    destination: np.ndarray
    spare: np.ndarray


def _particles(slots: int, rows: int) -> Particles:
    vectors = aligned_zeros(rows, 3 * slots), aligned_zeros(3 * slots)
    scalars = aligned_zeros(slots), aligned_zeros(slots), aligned_zeros(slots)
    return Particles(*vectors, *scalars, np.full(slots, -1), np.zeros(slots, np.int64), np.array([slots // WIDTH]))


def _pair_list(first: np.ndarray, entries: np.ndarray, images: np.ndarray, reached: int) -> PairList:
    """With work space for a cluster that reaches so many others."""
    partial, staged = aligned_zeros(3 * WIDTH * WIDTH), aligned_zeros(4 * WIDTH * WIDTH * (reached + 2))
    return PairList(first, entries, images, np.zeros((2, reached), np.uint32), partial, staged, aligned_zeros(0))


def _grid(box: np.ndarray, bins: tuple[int, ...], reach: float, skin: float, masses: np.ndarray, slots: int) -> Grid:
    count = bins[0] * bins[1] * (bins[2] + 1)
    return Grid(
        np.array(box, float),
        np.array(bins),
        reach + 3e-9 * box.max(),  # the margin covers rounding in the choice of bins
        skin,
        np.stack([masses, 1 / masses], axis=1),
        aligned_zeros(3 * slots),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(slots, np.int64),
        np.zeros((2, slots), np.int64),
    )


def allocate(
    box: np.ndarray, particles: int, masses: np.ndarray, rows: int, interaction_range: float, skin: float, shares: int
) -> tuple[Particles, list[PairList], Grid]:
    """Empty arrays, with room for a uniform fluid's list in `shares` parts. The reach may be up to a side."""
    reach = interaction_range + skin
    edge = (WIDTH * box.prod() / particles) ** (1 / 3)  # of a cube that holds one cluster
    nx, ny = (int(np.clip(round(side / edge), 1, max(1, particles // WIDTH))) for side in box[:2])
    slots = (particles // WIDTH + nx * ny + 1) * WIDTH
    room = int((3 + 3 * (reach / edge + 0.55) ** 3) * (particles / shares + 100))
    images = np.zeros((27, 4))
    images[:, :3] = np.array(list(itertools.product((-1, 0, 1), repeat=3))) * box
    grid = _grid(box, (nx, ny, max(1, 2 * particles // (nx * ny))), reach, skin, masses, slots)
    lists = [
        _pair_list(np.zeros(slots + 1, np.int64), np.zeros(room, np.uint32), images.ravel(), 256) for _ in range(shares)
    ]
    return _particles(slots, rows), lists, grid


def roomier(pairs: PairList) -> PairList:
    """With twice the room in whichever array `list_pairs` found too short."""
    if pairs.first[0] == -1:
        return _pair_list(pairs.first, pairs.entries, pairs.images, 2 * pairs.candidates.shape[1])
    return pairs._replace(entries=np.zeros(2 * len(pairs.entries), np.uint32)) if pairs.first[0] else pairs


def list_all_pairs(species: np.ndarray, masses: np.ndarray, rows: int) -> tuple[Particles, PairList, Grid]:
    """Particles in their own order, each listed with its own cluster and every earlier one, once and for all."""
    count, clusters = len(species), -(-len(species) // WIDTH)
    particles = _particles(WIDTH * clusters, rows)
    particles.ids[:count], particles.species[:count] = np.arange(count), species
    particles.mass[:count], particles.inverse_mass[:count] = masses[species], 1 / masses[species]
    particles.phase[0] = FAR
    partners = [np.arange(slot // WIDTH if slot < count else -1, -1, -1) for slot in range(WIDTH * clusters)]
    entries = (np.concatenate(partners) << IMAGE_BITS | OWN_IMAGE).astype(np.uint32)
    pairs = _pair_list(np.cumsum([0, *map(len, partners)]), entries, np.zeros(27 * 4), clusters)
    return particles, pairs, _grid(np.ones(3), (1, 1, 1), np.inf, np.inf, masses, WIDTH)


@inlined
def place(slot: int) -> int:
    """Where a slot's x lies in an array of vectors; y and z follow at steps of WIDTH."""
    return slot + 2 * (slot & -WIDTH)


@inlined
def vector(array: np.ndarray, cluster: int) -> Any:
    """The x, y and z of a cluster, as Lanes."""
    at = CLUSTER * cluster
    return load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH)


@inlined
def _bin(coordinate: float, scale: float, count: int) -> int:
    return min(max(int(coordinate * scale), 0), count - 1)


@helper
def _choose_slots(particles: Particles, grid: Grid) -> int:
    """Wrap the positions and sort them by counting. The sort is stable, so a second one changes nothing."""
    x, ids, box, start, destination = (
        particles.phase[0],
        particles.ids,
        grid.box,
        grid.bin_start,
        grid.destination,
    )
    nx, ny, layers = grid.bins[0], grid.bins[1], grid.bins[2]
    sx, sy, sz = nx / box[0], ny / box[1], layers / box[2]
    cursor, slots = grid.cursor, WIDTH * particles.used[0]
    for k in range(len(cursor)):
        cursor[k] = 0
    for slot in range(slots):
        if ids[slot] >= 0:
            at = place(slot)
            for axis in range(3):
                value = x[at + WIDTH * axis]
                if not -1e-9 * box[axis] <= value < box[axis]:  # a particle at a wall may be a rounding outside
                    value -= box[axis] * np.floor(value / box[axis])
                    x[at + WIDTH * axis] = value if 0 <= value < box[axis] else 0.0
            column = _bin(x[at], sx, nx) * ny + _bin(x[at + WIDTH], sy, ny)
            destination[slot] = column * (layers + 1) + _bin(x[at + 2 * WIDTH], sz, layers)
            cursor[destination[slot]] += 1
    filled = 0
    for column in range(nx * ny):
        for k in range(column * (layers + 1), (column + 1) * (layers + 1)):
            start[k] = filled
            filled += cursor[k]
            cursor[k] = start[k]
        filled = (filled + WIDTH - 1) & -WIDTH
    for slot in range(slots):
        if ids[slot] >= 0:
            k = destination[slot]
            destination[slot] = cursor[k]
            cursor[k] += 1
    return filled


@helper
def _move_to_slots(particles: Particles, grid: Grid, slots: int) -> None:
    ids, species, destination = particles.ids, particles.species, grid.destination
    before, buffer = WIDTH * particles.used[0], grid.anchors
    for row in range(len(particles.phase) - 1, -1, -1):  # positions last, to stay behind as the anchors
        values = particles.phase[row]
        for k in range(3 * slots):
            buffer[k] = 0.0 if row else FAR
        for slot in range(before):
            if ids[slot] >= 0:
                source, target = np.uint64(place(slot)), np.uint64(place(destination[slot]))
                for axis in range(3):
                    buffer[target + np.uint64(WIDTH * axis)] = values[source + np.uint64(WIDTH * axis)]
        for k in range(3 * slots):
            values[k] = buffer[k]
    new_ids, new_species = grid.spare[0], grid.spare[1]
    for slot in range(max(slots, before)):
        new_ids[slot], new_species[slot] = -1, 0
    for slot in range(before):
        if ids[slot] >= 0:
            new_ids[destination[slot]], new_species[destination[slot]] = ids[slot], species[slot]
    for slot in range(max(slots, before)):
        ids[slot], species[slot] = new_ids[slot], new_species[slot]
        particles.mass[slot] = grid.masses[species[slot], 0] * (ids[slot] >= 0)
        particles.inverse_mass[slot] = grid.masses[species[slot], 1] * (ids[slot] >= 0)
    particles.used[0] = slots // WIDTH


@inlined
def _extent(x: np.ndarray, at: int, margin: float) -> tuple[float, float]:
    """The least and greatest of one coordinate of a cluster, without its spare slots."""
    values = load(x, at)
    spare = maximum(values - margin, 0.0)  # 0 where a slot is in use
    return -largest(0.0 - values), largest(values - 2.0 * spare)


@helper
def _find_candidates(x: np.ndarray, grid: Grid, pairs: PairList, cluster: int, own_column: int) -> int:
    """The later clusters in reach of this one, each with a bit for each slot that reaches it. -1: no room."""
    box, start, reach, found = grid.box, grid.bin_start, grid.reach, 0
    images, names, reached = pairs.images, pairs.candidates[0], pairs.candidates[1]
    nx, ny, layers = grid.bins[0], grid.bins[1], grid.bins[2]
    wx, wy, sz = box[0] / nx, box[1] / ny, layers / box[2]
    at = CLUSTER * cluster
    own_x, own_y, own_z = vector(x, cluster)
    x0, x1 = _extent(x, at, box[0])
    y0, y1 = _extent(x, at + WIDTH, box[1])
    z0, z1 = _extent(x, at + 2 * WIDTH, box[2])
    # gx and gy count columns through the neighbouring images too.
    for gx in range(max(math.floor((x0 - reach) / wx), -nx), min(math.floor((x1 + reach) / wx) + 1, 2 * nx)):
        ix = (gx >= 0) + (gx >= nx)
        column_x = (gx - (ix - 1) * nx) * ny
        if column_x + ny <= own_column:
            continue
        gap_x = max(gx * wx - x1, x0 - (gx + 1) * wx, 0.0)
        for gy in range(max(math.floor((y0 - reach) / wy), -ny), min(math.floor((y1 + reach) / wy) + 1, 2 * ny)):
            iy = (gy >= 0) + (gy >= ny)
            column = column_x + gy - (iy - 1) * ny
            gap_y = max(gy * wy - y1, y0 - (gy + 1) * wy, 0.0)
            left = reach * reach - gap_x * gap_x - gap_y * gap_y
            if column < own_column or left <= 0:
                continue
            low, high, bottom = z0 - math.sqrt(left), z1 + math.sqrt(left), column * (layers + 1)
            for iz in range(0 if low < 0 else 1, 3 if high >= box[2] else 2):
                image = 9 * ix + 3 * iy + iz
                lift = images[4 * image + 2]
                first = start[bottom + _bin(low - lift, sz, layers)] >> _WIDTH_BITS
                last = (start[bottom + _bin(high - lift, sz, layers) + 1] + WIDTH - 1) >> _WIDTH_BITS
                first = max(first, cluster + (image <= OWN_IMAGE))  # of a cluster's own images, half
                if found + last - first > len(names):
                    return -1
                px, py, pz = own_x - images[4 * image], own_y - images[4 * image + 1], own_z - lift
                for other in range(first, last):
                    nearest = splat(np.inf)
                    for lane in range(WIDTH):
                        k = np.uint64(CLUSTER * other + lane)
                        dx, dy, dz = px - x[k], py - x[k + np.uint64(WIDTH)], pz - x[k + np.uint64(2 * WIDTH)]
                        nearest = minimum(nearest, dx * dx + dy * dy + dz * dz)
                    bits = bits_below(nearest, reach * reach)
                    names[np.uint64(found)], reached[np.uint64(found)] = other << IMAGE_BITS | image, bits
                    found += bits != 0
    return found


@helper
def sort(particles: Particles, grid: Grid) -> None:
    """The result depends on the positions and their order alone."""
    _move_to_slots(particles, grid, _choose_slots(particles, grid))


@helper
def list_pairs(particles: Particles, pairs: PairList, grid: Grid, share: int, shares: int) -> int:
    """The neighbours of sorted particles: of every `shares`-th stretch of clusters, from the `share`-th on."""
    x, entries, layers = particles.phase[0], pairs.entries, grid.bins[2]
    names, reached = pairs.candidates[0], pairs.candidates[1]
    listed = column = 0
    for cluster in range(particles.used[0]):
        while grid.bin_start[column * (layers + 1) + layers] <= WIDTH * cluster:
            column += 1
        mine = cluster // STRETCH % shares == share
        found = _find_candidates(x, grid, pairs, cluster, column) if mine else 0
        if found < 0 or listed + WIDTH * (found + 2) > len(entries):
            pairs.first[0] = -1 if found < 0 else -2  # tells `roomier` which array was short
            return NO_ROOM
        for lane in range(WIDTH):
            pairs.first[WIDTH * cluster + lane] = listed
            if mine and particles.ids[WIDTH * cluster + lane] >= 0:
                entries[listed] = cluster << IMAGE_BITS | OWN_IMAGE
                listed += 1
                for k in range(found):  # write always, advance sometimes: no branch to mispredict
                    entries[np.uint64(listed)] = names[k]
                    listed += reached[k] >> lane & 1
    pairs.first[WIDTH * particles.used[0]] = listed
    return OK


@helper
def list_state(particles: Particles, grid: Grid) -> int:
    """STALE if any two particles together have moved as far as the skin; else OK, or BLOWN."""
    x, anchors = particles.phase[0], grid.anchors
    farthest = second = anything = splat(0.0)
    for at in range(0, CLUSTER * particles.used[0], CLUSTER):
        dx = load(x, at) - load(anchors, at)
        dy = load(x, at + WIDTH) - load(anchors, at + WIDTH)
        dz = load(x, at + 2 * WIDTH) - load(anchors, at + 2 * WIDTH)
        moved = dx * dx + dy * dy + dz * dz
        second = maximum(second, minimum(farthest, moved))
        farthest = maximum(farthest, moved)
        anything += moved
    most = largest(farthest)
    # One step across half the range of the forces is no longer dynamics.
    if not math.isfinite(total(anything)) or math.sqrt(most) > (grid.reach + grid.skin) / 2:
        return BLOWN
    highest = bits_below(farthest, most) ^ (1 << WIDTH) - 1
    unique = highest & (highest - 1) == 0
    # Sinking the one lane that holds the greatest value leaves the runner-up of the other lanes.
    runner_up = largest(minimum(farthest, (most - farthest) * 1e300)) if unique else most
    if math.sqrt(most) + math.sqrt(max(runner_up, largest(second))) < grid.skin:
        return OK
    return STALE
