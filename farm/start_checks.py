"""What must hold of a potential and a starting structure before anything is compiled."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from ..core.errors import InputError
from ..core.expression import Expression
from ..core.interaction import PairPotential

OVERLAP = 1000  # a pair with this many times the well's depth in energy overlaps


def _on_grid(f: Expression, r: np.ndarray, v: float, pair: tuple[int, int], species: int) -> np.ndarray:
    return np.broadcast_to(f(r[:, None, None], v), (len(r), species, species))[:, pair[0], pair[1]]


def _singularity(potential: PairPotential, pair: tuple[int, int], low: float, v: float) -> float | None:
    """A distance between `low` and the cutoff at which u or its first two derivatives are not finite."""
    species, slope = len(potential.cutoff), potential.u.log_derivative(by_r=1)
    r = np.linspace(low, potential.cutoff[pair], 4001)
    values = [_on_grid(f, r, v, pair, species) for f in (potential.u, slope, slope.log_derivative(by_r=1))]
    wild = ~(np.abs(values) < 1e100)
    wild[2, -1] = False  # a soft sphere's curvature may diverge at the very cutoff
    if wild.any():
        return float(r[wild.any(axis=0)][-1])
    steep = np.abs(values[1])
    peaks = 1 + np.flatnonzero((steep[1:-1] > steep[:-2]) & (steep[1:-1] >= steep[2:]))
    for peak in peaks[np.argsort(-steep[peaks])][:5]:  # a pole between grid points grows under the lens
        near = r[peak - 1 : peak + 2]
        for _ in range(3):
            near = np.linspace(near[0], near[-1], 201)
            height = np.nan_to_num(np.abs(_on_grid(slope, near, v, pair, species)), nan=np.inf)
            top = int(np.clip(height.argmax(), 1, 199))
            near = near[top - 1 : top + 2]
        if height.max() > 1e4 * min(steep[peak - 1], steep[peak + 1]) > 0:
            return float(near[1])
    return None


def well_depth(potential: PairPotential, v: float) -> float:
    """The deepest well from an eighth of the cutoff outwards; 0 for a repulsive potential."""
    r = np.linspace(np.maximum(potential.cutoff / 8, potential.start), potential.cutoff, 500)
    u = potential.u(r, v)
    wells = u[1:-1][(u[1:-1] <= u[:-2]) & (u[1:-1] <= u[2:])]  # not a plunge towards r = 0
    return float(-min(wells.min(initial=0), u[-1].min()))


def check_start(
    potential: PairPotential,
    positions: np.ndarray,
    species: np.ndarray,
    box: np.ndarray,
    size_key: str,
    formula: bool,
) -> None:
    """`size_key` names what set the box; `formula` says that the potential is a user's."""
    cutoff, v = potential.cutoff.max(), box.prod() / len(positions)
    if cutoff > box.min() / 2 * (1 + 1e-12):
        raise InputError(
            f"potential.cutoff: {cutoff:g} is more than half the box's shortest side, {box.min():.6g}. Lower it "
            f"to {np.floor(box.min() / 2 * 1000) / 1000:g}, or use more particles."
        )
    wrapped = np.mod(positions, box)
    wrapped[wrapped >= box] = 0
    distances, partners = KDTree(wrapped, boxsize=box).query(wrapped, k=2)
    distances = distances[:, 1]
    partners = np.where(partners[:, 0] == np.arange(len(wrapped)), partners[:, 1], partners[:, 0])
    count = len(potential.cutoff)
    for pair in itertools.combinations_with_replacement(range(count), 2) if formula else ():
        low = min(np.median(distances) / 2 or np.inf, potential.cutoff[pair] / 4)
        if (at := _singularity(potential, (pair[0], pair[1]), low, v)) is not None:
            raise InputError(
                f"potential.expression: it or its derivatives are not finite at r = {at:.4g}. It must be smooth "
                f"from r = {low:.3g} to the cutoff."
            )
    depth = well_depth(potential, v)
    kinds = species * count + species[partners]
    for kind in np.unique(kinds):
        one = int(np.flatnonzero(kinds == kind)[distances[kinds == kind].argmin()])
        pair, r = divmod(int(kind), count), distances[one]
        energy = _on_grid(potential.u, np.array([r]), v, pair, count)[0]
        if r < 1e-9 * cutoff or (r < potential.cutoff[pair] and not energy < OVERLAP * (depth if depth > 1e-4 else 1)):
            reason = f"with energy {energy:.3g}" if np.isfinite(energy) else "where the potential has no value"
            remedy = "Move or remove one." if size_key == "system.structure" else "Give the particles more room."
            raise InputError(
                f"{size_key}: atoms {one + 1} and {partners[one] + 1} overlap: they start {r:.3g} apart, "
                f"{reason}. {remedy}"
            )
