"""The density of configurations from all rungs together, and any ensemble from that.

Canonical rungs are joined as in Ju and Bulgac 1993, equations 11-14. At constant energy a configuration has
the weight (E - U')^(f/2 - 1) instead (Umirzakov 2002, equation 7).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..errors import AnalysisError
from ..series.diagnostics import discrete
from ..series.statistics import Array
from .constraints import Target
from .harmonic import find_anchor, relative_note
from .histogram import bin_rungs
from .ladder import Ladder, Summary
from .mbar import NotConverged, solve_weights

LEAST_SUPPORT = 0.1  # effective samples at a point, as a fraction of a rung's
FEWEST_EFFECTIVE = 8.0
MOST_AT_CEILING = 1e-3  # of a point's weight within kT of the highest energy, beyond which nothing was sampled


class Point(NamedTuple):
    """A canonical state at kT = `value`, or a microcanonical one at the total energy E' = `value`."""

    canonical: bool
    value: float

    def kernel(self, potential: Array, order: float) -> Array:
        """ln of what integrating the momenta leaves, but for a constant: Z, or Omega if `order` is f/2."""
        if self.canonical:
            return order * np.log(self.value) - potential / self.value
        kinetic = self.value - potential
        return np.where(kinetic > 0, order * np.log(np.where(kinetic > 0, kinetic, 1)) - gammaln(order + 1), -np.inf)


class Measure:
    """The target ensemble's dmu over cells of potential energy, from rungs that overlap."""

    def __init__(self, ladder: Ladder, rungs: Sequence[Summary], target: Target, averages: bool) -> None:
        self.ladder, self.rungs, self.target = ladder, rungs, target
        stretches, f = ladder.stretches, ladder.run.ensemble.freedom
        histogram = bin_rungs(ladder, rungs, target, averages)
        self.potential, self._sampled = histogram.potential, histogram.sampled
        self._canonical = ladder.run.ensemble.kind == "nvt"
        order = f / 2 if self._canonical else f / 2 - 1
        kernels = np.array([self._own(rung).kernel(self._sampled, order) for rung in rungs])
        counts, sizes = stretches.rows(histogram.counts), np.transpose([stretches.sizes(r.samples) for r in rungs])
        try:
            self._ln_weights, factors = solve_weights(kernels, counts, sizes, self._guess())
        except NotConverged as failure:
            raise AnalysisError(
                f"the reweighting equations did not converge: rung {rungs[failure.state].label} is still off by "
                f"{failure.residual:.2g}. Add rungs beside it, or run for longer"
            ) from None
        self._counts, self._own_rows = counts[0], counts * factors
        self._rows = {name: stretches.rows(sums) * factors for name, sums in histogram.sums.items()}
        self._ln_scale, self._shift = histogram.ln_scale, np.full(len(counts), np.nan)

    def fix_scale(self, ln_value: Array | float, canonical: bool) -> None:
        """Set ln Z, or ln Omega, of the coldest rung in the ensemble that was run. Until then both are NaN."""
        point = Point(canonical, self.rungs[0].kt if canonical else self.rungs[0].energy)
        top, weights = self._weigh(point.kernel(self._sampled, self.ladder.run.ensemble.freedom / 2))
        self._shift = ln_value - top - np.log(self._own_rows @ weights) + self._ln_scale

    @property
    def scaled(self) -> bool:
        return bool(np.isfinite(self._shift[0]))

    def ln_integral(self, point: Point, derivative: int = 0) -> Array:
        """ln Z or ln Omega, or with derivative = 1 ln rho."""
        top, weights = self._weigh(point.kernel(self.potential, self.target.freedom / 2 - derivative))
        return top + np.log(self._rows["weight"] @ weights) + self._shift

    def probabilities(self, point: Point) -> Array:
        """The weight at the point of a sample in each cell, for `mean`."""
        return self._weigh(point.kernel(self.potential, self.target.freedom / 2 - 1))[1]

    def mean(self, weights: Array, factor: Array | float = 1.0, name: str = "weight") -> Array:
        """The average of a function of the cell, times the summed series `name` if one is given."""
        return (self._rows[name] @ (weights * factor)) / (self._rows["weight"] @ weights)

    def support(self, point: Point) -> float:
        """The effective samples at the point over those it needs, so 1 or more if it can be trusted."""
        if not point.canonical and point.value <= self.potential.min():
            return 0.0
        shares = self.probabilities(point) * self._rows["weight"][0]
        shares /= shares.sum()
        if self._at_ceiling(point, shares) > MOST_AT_CEILING:
            return 0.0
        needed = max(LEAST_SUPPORT * min(rung.samples for rung in self.rungs), FEWEST_EFFECTIVE)
        return float(1 / (shares**2 / self._counts).sum() / needed)

    def _at_ceiling(self, point: Point, shares: Array) -> float:
        """No rung at constant energy visits U' > E, however well it samples what lies just below."""
        ceiling, kt = self.rungs[-1].energy, self.rungs[-1].kt
        below = not (point.canonical or self.target.stops_rotation) and point.value <= ceiling + 0.01 * kt
        if self._canonical or below:
            return 0.0
        depth = point.value if point.canonical else min(kt, max(point.value - ceiling, self.target.stops_rotation * kt))
        if discrete(self.ladder.run, self.rungs[-1].rotation):
            if self._sampled.max() <= 0 < ceiling:
                return 0.0
            depth += ceiling - self._sampled.max()
        return float(shares[self._sampled > ceiling - depth].sum())

    def _own(self, rung: Summary) -> Point:
        return Point(self._canonical, rung.kt if self._canonical else rung.energy)

    def _guess(self) -> Array:
        """Each rung's ln Z or ln rho by the trapezoid rule."""
        energy, kt = np.transpose([(rung.energy, rung.kt) for rung in self.rungs])
        entropy = np.cumsum(np.diff(energy, prepend=energy[0]) * 2 / (kt + np.append(kt[0], kt[:-1])))
        return entropy - (energy / kt if self._canonical else np.log(kt))

    def _weigh(self, kernel: Array) -> tuple[float, Array]:
        exponents = kernel + self._ln_weights
        top = exponents.max()
        return top, np.exp(exponents - top)


class Reweighting:
    """A `Measure` for each run of overlapping rungs. One of them carries the scale of the entropy."""

    def __init__(self, ladder: Ladder, target: Target, averages: bool) -> None:
        groups, self.gaps = ladder.runs_of_overlap()
        self.measures = [Measure(ladder, group, target, averages) for group in groups]
        anchor = find_anchor(ladder)
        self.absolute = not isinstance(anchor, str)
        if isinstance(anchor, str):
            main = max(self.measures, key=lambda measure: len(measure.rungs))
            main.fix_scale(0.0, canonical=False)
            self.truncation, self.scale_note = 0.0, relative_note(anchor, main.rungs[0].label)
        else:
            self.measures[0].fix_scale(anchor.rows, ladder.run.ensemble.kind == "nvt")
            self.truncation, self.scale_note = anchor.truncation, anchor.note

    def locate(self, point: Point) -> tuple[Measure | None, list[str]]:
        """The measure that best supports a point, if any does, and the point's warnings."""
        supports = [measure.support(point) for measure in self.measures]
        if max(supports) < 1:
            return None, ["the point lies outside what the rungs sampled: add rungs near it, and on both sides"]
        measure = self.measures[int(np.argmax(supports))]
        gap = "rungs that do not overlap cut the point off from the scale of the entropy: add rungs in the gap"
        return measure, [] if measure.scaled else [gap]
