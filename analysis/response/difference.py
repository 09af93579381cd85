"""Response functions as derivatives along the ladder (Pearson, Halicioglu and Tiller 1985, Table IV).

Only plain averages are used, so this checks the fluctuation formulas independently. A derivative is the
slope, at the rung, of the parabola through it and its neighbours. The next order estimates what that omits.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..series.statistics import Array, Estimate, Jackknife, joint_error
from .state import Resampling, Solution, State


class Pooled:
    """Rows for a formula over several rungs, each resampled while the others stay put.

    The rows come twice: for the stencil in use, then for the stencil that checks it.
    """

    def __init__(self, fits: dict[int, tuple[State, Resampling]], exchange: bool) -> None:
        self._fits, self._exchange = fits, exchange
        ends = np.cumsum([len(state.kt) for state, _ in fits.values()])
        self._slots = {i: slice(end - len(fits[i][0].kt), end) for i, end in zip(fits, ends, strict=True)}
        self.length = int(ends[-1])

    def state(self, rung: int) -> State:
        """A rung's state on one copy of the pooled rows."""
        own = np.array(self._fits[rung][0])
        rows = np.repeat(own[:, :1], self.length, axis=1)
        rows[:, self._slots[rung]] = own
        return State(*rows)

    def estimate(self, rows: Array) -> Estimate:
        """The error includes as much of the gap between the stencils as its own noise does not explain."""
        used, check = rows.reshape(2, -1)
        return self._noisy(used).widened(self._noisy(check - used).unexplained)

    def _noisy(self, rows: Array) -> Estimate:
        parts = [(cast(Jackknife, self._fits[i][1]), rows[slot]) for i, slot in self._slots.items()]
        error = joint_error(parts, self._exchange)
        return Estimate(np.nan if np.isnan(error) else float(rows[0]), error)


def along_ladder(solutions: Sequence[Solution], exchange: bool) -> list[Solution]:
    """Replace each rung's response functions with differences between the averages of its neighbours."""
    fits = {i: s.fit for i, s in enumerate(solutions) if s.fit and np.isfinite(s.fit[0].energy).all()}
    sound = [i for i in fits if solutions[i].rung.phase != "failed"]
    volumes = np.array([solution.rung.volume for solution in solutions])
    targets = np.array([solution.rung.target_temperature for solution in solutions])
    if not np.isfinite(targets).all():
        targets = np.array([solution.rung.target_energy for solution in solutions])
    if not np.isfinite(targets).all():
        targets = np.array([solution.fit[0].energy[0] if solution.fit else np.nan for solution in solutions])
    results = [_averages_only(solution) for solution in solutions]
    for i in fits:
        heated = _stencil(i, targets, [j for j in sound if _same(volumes[j], volumes[i])])
        squeezed = _stencil(i, volumes, [j for j in sound if _same(targets[j], targets[i])])
        pooled = Pooled({j: fits[j] for j in (*heated, *squeezed)}, exchange)
        states = {j: pooled.state(j) for j in (*heated, *squeezed)}
        used = _differentiate(states, volumes, heated[:3], squeezed[:3])
        check = _differentiate(states, volumes, _other_order(heated), _other_order(squeezed))
        state = State(*np.concatenate([used, check], axis=1))
        warnings = [
            *solutions[i].warnings,
            *_remarks(len(heated), "at this volume", "the response functions", "energies or temperatures"),
        ]
        if np.isfinite(fits[i][0].pv[0]):
            warnings += _remarks(
                len(squeezed), "with this target", "the moduli and what follows from them", "densities"
            )
        if not solutions[i].warnings and any(solutions[j].warnings for j in (*heated[:3], *squeezed[:3])):
            warnings.append("the differences use a neighbour whose averages are in doubt: see its warnings")
        results[i] = Solution(solutions[i].rung, (state, pooled), warnings)
    return results


def _averages_only(solution: Solution) -> Solution:
    """For a rung without an energy: what its fluctuations gave must not pass for differences."""
    if solution.fit is None:
        return solution
    state, resampling = solution.fit
    undefined = np.full_like(state.kt, np.nan)
    state = state._replace(inverse_capacity=undefined, gruneisen=undefined, stiffness=undefined)
    return solution._replace(fit=(state, resampling))


def _same(a: float, b: float) -> bool:
    return bool(np.isclose(a, b, rtol=1e-9, atol=0, equal_nan=True))


def _stencil(rung: int, places: Array, line: list[int]) -> list[int]:
    """The rung and up to three others at distinct places: one on each side if possible, then the nearest."""
    distinct = [rung]
    for j in sorted(line, key=lambda j: abs(places[j] - places[rung])):
        if j != rung and np.isfinite(places[j]) and not any(_same(places[j], places[k]) for k in distinct):
            distinct.append(j)
    below = [j for j in distinct if places[j] < places[rung]]
    above = [j for j in distinct if places[j] > places[rung]]
    return list(dict.fromkeys([rung, *below[:1], *above[:1], *distinct]))[:4]


def _other_order(stencil: list[int]) -> list[int]:
    """A cubic checks the parabola; with only three rungs, a straight line must."""
    return stencil[:2] if len(stencil) == 3 else stencil


def _slope(x: Sequence, y: Sequence[Array]) -> Array:
    """The derivative at x[0] of the polynomial through the points (Newton's divided differences)."""
    if len(x) < 2:
        return np.full_like(y[0], np.nan)
    slope, factor = np.zeros_like(y[0]), 1.0
    for order in range(1, len(x)):
        y = [(y[k + 1] - y[k]) / (x[k + order] - x[k]) for k in range(len(y) - 1)]
        slope, factor = slope + factor * y[0], factor * (x[0] - x[order])
    return slope


def _differentiate(states: dict[int, State], volumes: Array, heated: list[int], squeezed: list[int]) -> State:
    own, volume = states[heated[0]], volumes[heated[0]]
    # The energy that the dynamics samples, as in the fluctuation formulas.
    energies = [states[j].energy - states[j].cutoff_energy for j in heated]
    inverse = _slope(energies, [states[j].kt for j in heated])
    gruneisen = _slope(energies, [states[j].pv for j in heated])
    # The path through the volumes need be neither an isotherm nor an adiabat: correct it by its heating.
    strains = np.log(volumes[squeezed] / volume).tolist()
    pv_slope = _slope(strains, [states[j].pv for j in squeezed])
    kt_slope = _slope(strains, [states[j].kt for j in squeezed])
    stiffness = own.pv - pv_slope + gruneisen / inverse * (kt_slope + gruneisen * own.kt)
    return own._replace(inverse_capacity=inverse, gruneisen=gruneisen, stiffness=stiffness)


def _remarks(count: int, where: str, what: str, remedy: str) -> list[str]:
    if count == 1:
        return [f"no other usable rung lies {where}, so differences cannot give {what}: add ladder {remedy}"]
    if count == 2:
        return [
            f"only two rungs lie {where}, so {what} hold midway between them and their errors omit the "
            f"truncation error: add ladder {remedy}"
        ]
    return []
