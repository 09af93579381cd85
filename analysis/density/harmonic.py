"""The harmonic limit at a cluster's minimum, which makes the density of states absolute (Umirzakov 2002, 19-22)."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..series.statistics import Array
from .constraints import Target, choose_target, log_weight, spinning
from .ladder import Ladder

MOST_ANHARMONIC = 0.1  # the excess of a rung's potential energy over equipartition, as a fraction
REACH = 4.0  # the fit takes rungs up to this many times as hot as the coldest
SHORTEST_LEVER = 1.2  # and has a second term only if they span this ratio
MOST_UNCERTAIN = 1.0  # in ln Omega; a worse anchor would drown what the ladder does know


class Limit(NamedTuple):
    """Omega = A x^D / Gamma(D + 1) at an energy x above the ground, and so Z = A (kT)^D exp(-ground / kT)."""

    ln_prefactor: float
    power: float
    ground: float

    def ln_volume(self, energy: Array | float) -> Array:
        heat = np.where(energy > self.ground, energy - self.ground, np.nan)
        return self.ln_prefactor + self.power * np.log(heat) - gammaln(self.power + 1)

    def ln_density(self, energy: Array) -> Array:
        return self._replace(power=self.power - 1).ln_volume(energy)

    def ln_partition(self, kt: float) -> float:
        return self.ln_prefactor + self.power * np.log(kt) - self.ground / kt


class Anchor(NamedTuple):
    """ln Omega of the coldest rung, or its ln Z if canonical, in the run's own ensemble."""

    rows: Array
    truncation: float
    note: str


def harmonic_limit(ladder: Ladder, target: Target) -> Limit | str:
    """The limit in the target ensemble, or why there is none."""
    attrs, n = ladder.dataset.attrs, ladder.run.ensemble.particles
    names = ("minimum_energy", "minimum_log_inertia", "symmetry_order", "planck")
    if "normal_modes" not in ladder.dataset or any(name not in attrs for name in names):
        return "the run has no minimum with normal modes, which only a free cluster of a smooth potential has"
    ground, log_inertia, symmetry, planck = (float(attrs[name]) for name in names)
    modes = np.asarray(ladder.dataset["normal_modes"].values, float)
    if n < 3 or len(modes) != 3 * n - 6 or not (modes > 0).all() or not np.isfinite(log_inertia):
        return "the minimum is linear, or has a mode without stiffness"
    if spinning(ladder) and "L" in target.fixed:
        return "the minimum is that of a cluster at rest, and this one rotates"
    # With P, L and R fixed. The minimum has 2 prod(n_s!) / symmetry copies, each in 8 pi^2 orientations,
    # and prod(n_s!) permutations of like particles are one state.
    ln_prefactor = np.log(16 * np.pi**2 / symmetry) + np.log(2 * np.pi / modes).sum() - 3 * n * np.log(planck)
    ln_prefactor += log_weight("PLR", target, ladder.run.total_mass, log_inertia)
    return Limit(float(ln_prefactor), (len(modes) + target.freedom) / 2, ground - ladder.rungs[0].idle)


def anharmonicity(ladder: Ladder) -> tuple[Limit, list[tuple[float, Array]]] | str:
    """If the coldest rung is nearly harmonic, each rung's x and z = x d ln(Omega / Omega_harmonic) / dx.

    x is the energy above the ground; in a canonical ladder it is kT, and Z stands for Omega. Or why there is none.
    """
    limit = harmonic_limit(ladder, choose_target(ladder))
    if isinstance(limit, str):
        return limit
    f = ladder.run.ensemble.freedom
    half = limit.power - f / 2  # of the modes
    points = []
    for rung in ladder.rungs:
        if ladder.run.ensemble.kind == "nve":
            heat = rung.energy - limit.ground
            excess = f * heat / (2 * rung.kinetic) - limit.power
        else:
            heat, excess = rung.kt, (rung.potential - limit.ground) / rung.kt - half
        points.append((heat, excess))
    if points[0][0] > 0 and abs(points[0][1][0]) <= MOST_ANHARMONIC * half:
        return limit, points
    remedy = "add colder rungs" if points[0][1][0] > 0 else "it may have found a lower minimum than the one stored"
    return (
        f"the potential energy of the coldest rung is {points[0][1][0] / half:+.0%} from equipartition about the "
        f"minimum, and the harmonic limit needs {MOST_ANHARMONIC:.0%} or less: {remedy}"
    )


def find_anchor(ladder: Ladder) -> Anchor | str:
    """Equation 19 up to the coldest rung, with z fitted as c1 x + c2 x^2. Or why the scale stays relative."""
    found = anharmonicity(ladder)
    if isinstance(found, str):
        return found
    (limit, points), coldest = found, ladder.rungs[0]
    places = np.array([heat for heat, _ in points]) / points[0][0]
    half = limit.power - ladder.run.ensemble.freedom / 2
    low = [place <= REACH and abs(z[0]) <= MOST_ANHARMONIC * half for place, (_, z) in zip(places, points, strict=True)]
    # The nearest rungs are taken even if they melt, so that a coldest one about to do so is seen.
    used = max(3, int(np.cumprod(low).sum()))
    places, excess = places[:used], np.array([rows for _, rows in points[:used]])
    weights = np.sqrt([rung.samples for rung in ladder.rungs[: len(places)]])[:, None]

    def integral(terms: int) -> Array:
        powers = np.arange(1, terms + 1)
        return (1 / powers) @ np.linalg.lstsq(weights * places[:, None] ** powers, weights * excess)[0]

    terms = 2 if places[-1] > SHORTEST_LEVER else 1
    correction = integral(terms)
    # Each further term is taken to be half the last at the limit of anharmonicity. Other fits check that.
    truncation = abs(excess[0, 0]) * (abs(excess[0, 0]) / (2 * MOST_ANHARMONIC * half)) ** terms
    for order in range(1, 1 + min(3, len(np.unique(np.round(100 * np.log(places)))))):
        gap = ladder.stretches.estimate(integral(order) - correction)
        truncation = max(truncation, gap.nonzero * abs(gap.value) * (1 if order > terms else 0.5))
    result = ladder.stretches.estimate(correction).widened(truncation)
    if not result.error <= MOST_UNCERTAIN:
        return f"the anharmonic correction to the harmonic limit, {result}, is too uncertain: add colder rungs"
    canonical = ladder.run.ensemble.kind == "nvt"
    harmonic = limit.ln_partition(coldest.kt) if canonical else limit.ln_volume(coldest.energy)
    note = (
        f"the scale is absolute, from the harmonic limit and an anharmonic correction of "
        f"{result} at rung {coldest.label}. Permutations of like "
        "particles count as one state; all orientations and both mirror images of the minimum count, divided by "
        f"its symmetry order {ladder.dataset.attrs['symmetry_order']}"
    )
    return Anchor(harmonic + correction, truncation, note)


def relative_note(reason: str, label: int) -> str:
    return f"the scale is relative, with ln Omega = 0 at the mean energy of rung {label} as it was run, since {reason}"
