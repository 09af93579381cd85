"""What must hold of a potential and a starting structure before anything is compiled."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from ...core.errors import InputError
from ...core.potentials.expression import Expression
from ...core.potentials.interaction import PairPotential
from ...core.potentials.scales import well

OVERLAP = 1000  # a pair with this many times the well's depth in energy overlaps


def _on_grid(f: Expression, r: np.ndarray, v: float, pair: tuple[int, int], species: int) -> np.ndarray:
    return np.broadcast_to(f(r[:, None, None], v), (len(r), species, species))[:, pair[0], pair[1]]


def _singularity(potential: PairPotential, pair: tuple[int, int], low: float, high: float, v: float) -> float | None:
    """A distance between `low` and `high` at which u or its first two derivatives are not finite."""
    species, slope = len(potential.cutoff), potential.u.log_derivative(by_r=1)
    r = np.linspace(low, high, 4001)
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


def check_range(reach: float, box: np.ndarray, key: str) -> None:
    if reach > box.min() / 2 * (1 + 1e-12):
        raise InputError(
            f"{key}: the potential reaches {reach:g}, more than half the box's shortest side, {box.min():.6g}. Keep it "
            f"within {np.floor(box.min() / 2 * 1000) / 1000:g}, or use more particles."
        )


def check_start(
    potential: PairPotential, positions: np.ndarray, species: np.ndarray, box: np.ndarray | None, v: float, key: str
) -> None:
    """No pair may overlap, nor the potential be singular. `box` is None unless periodic; `key` set the start."""
    if box is not None:
        positions = np.mod(positions, box)
        positions[positions >= box] = 0
    distances, partners = KDTree(positions, boxsize=box).query(positions, k=2)
    distances = distances[:, 1]
    partners = np.where(partners[:, 0] == np.arange(len(positions)), partners[:, 1], partners[:, 0])
    count, (depth, spacing, _) = len(potential.cutoff), well(potential, v)
    usual = float(np.nanmax([np.median(distances), spacing / 2, 1e-3]))
    check_smooth(potential, usual, v)
    kinds = species * count + species[partners]
    for kind in np.unique(kinds):
        one = int(np.flatnonzero(kinds == kind)[distances[kinds == kind].argmin()])
        pair, r = divmod(int(kind), count), distances[one]
        energy = _on_grid(potential.u, np.array([r]), v, pair, count)[0]
        farther = _on_grid(potential.u, np.array([1.01 * r]), v, pair, count)[0]
        repelled = not (energy < OVERLAP * (depth if depth > 1e-4 else 1) or farther > energy)
        if r < 1e-9 * usual or (r < potential.cutoff[pair] and repelled):
            reason = f"with energy {energy:.3g}" if np.isfinite(energy) else "where the potential has no value"
            remedy = "Move or remove one." if key == "system.structure" else "Give the particles more room."
            raise InputError(
                f"{key}: atoms {one + 1} and {partners[one] + 1} overlap: they start {r:.3g} apart, {reason}. {remedy}"
            )


def check_smooth(potential: PairPotential, usual: float, v: float) -> None:
    """From well inside the `usual` distance between neighbours to the cutoff."""
    if np.any(potential.start):  # a table is finite by its making
        return
    for i, j in itertools.combinations_with_replacement(range(len(potential.cutoff)), 2):
        high = min(potential.cutoff[i, j], 10 * usual)
        low = min(usual / 2, high / 4)
        if (at := _singularity(potential, (i, j), low, high, v)) is not None:
            raise InputError(
                f"potential.expression: it or its derivatives are not finite at r = {at:.4g}. It must be smooth "
                f"from r = {low:.3g} to the cutoff."
            )
