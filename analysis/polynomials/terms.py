"""A fitted phase volume as a sum of powers, kept in logarithms, with the rows from which its errors follow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from ..density.ladder import Ladder
from ..density.reweighting import Point
from ..series.statistics import Array, Estimate, centred


class Terms(NamedTuple):
    """Omega(E) = sum over k of w_k (E - U_k)^(p_k), where E >= U_k. Row 0 is the fit; the others are disturbed.

    In a sum over levels every p is f/2; in a plain polynomial every U is 0.
    """

    ln_weights: Array  # (term)
    factors: Array  # (row, term), on the weights
    levels: Array  # (term): U
    powers: Array  # (term): p
    seen: Array | None  # (term): about how many independent samples had each level

    def _sum(self, exponents: Array, signs: Array | float = 1.0) -> tuple[float, Array, float]:
        """The sum of the weights times these: a logarithm, the rows' factors on it, and its effective samples."""
        exponents = exponents + self.ln_weights
        if (top := exponents.max()) == -np.inf:
            return 0.0, np.zeros(len(self.factors)), np.inf
        terms = np.exp(exponents - top)
        shares = terms * self.factors[0] / (terms @ self.factors[0])
        support = np.inf if self.seen is None else 1 / (shares**2 / self.seen).sum()
        return top, self.factors @ (signs * terms), support

    def derivative(self, energy: float, order: int) -> tuple[float, Array, float]:
        """Of Omega at a total energy, as `_sum` gives it."""
        base, left = energy - self.levels, self.powers - order
        powered = np.where(base > 0, left * np.log(np.where(base > 0, base, 1)), -np.inf)
        powered[(base == 0) & (left == 0)] = 0
        return self._sum(powered + gammaln(self.powers + 1) - gammaln(left + 1))

    def coefficient(self, power: float) -> tuple[float, Array, float]:
        """Of E^power by the binomial theorem, as `_sum` gives it."""
        left = self.powers - power
        powered = np.where(self.levels != 0, left * np.log(np.abs(self.levels) + (self.levels == 0)), -np.inf)
        powered[left == 0] = 0
        binomial = gammaln(self.powers + 1) - gammaln(left + 1) - gammaln(power + 1)
        signs = np.where(self.levels > 0, (-1.0) ** np.round(left), 1.0)
        return self._sum(powered + binomial, signs)


class Fit(NamedTuple):
    terms: Terms
    estimate: Callable[[Array], Estimate]  # of any formula's rows
    chi_square: float
    freedom: float  # of that; 0 if the fit leaves nothing to test
    notes: list[str]
    condition: float = np.nan


def step_energies(ladder: Ladder) -> Array:
    """The values that a pair's potential takes outside the core."""
    return np.atleast_1d(ladder.dataset.attrs.get("step_energies", []))


def with_unseen_level(terms: Terms, ladder: Ladder) -> Terms:
    """A sum over levels with one more, a step above the highest seen, and as heavy as one sample there would make it.

    No rung visits U >= E, and hardly any U just below that, so the most common level of all may go unseen.
    What this moves, the ladder has not determined.
    """
    steps, ensemble = step_energies(ladder), ladder.run.ensemble
    level = terms.levels.max() + np.abs(steps).max(initial=0)
    if not (steps > 0).any() and not ladder.rungs[-1].rotation:
        level = min(level, 0.0)
    if terms.seen is None or level <= terms.levels.max():
        return terms
    levels, canonical = np.append(terms.levels, level), ensemble.kind == "nvt"
    rates = [np.log(1e-6) - logsumexp(terms.ln_weights, b=terms.factors[0])]  # a bound, where no rung can go
    for rung in ladder.rungs:
        kernel = Point(canonical, rung.kt if canonical else rung.energy).kernel(levels, ensemble.freedom / 2 - 1)
        rates.append(np.log(rung.samples) + kernel[-1] - logsumexp(kernel[:-1] + terms.ln_weights, b=terms.factors[0]))
    ln_weights, factors = np.append(terms.ln_weights, -logsumexp(rates)), np.append(terms.factors[0], 1)
    return Terms(ln_weights, factors[None], levels, np.full(len(levels), ensemble.freedom / 2), None)


def correlations(rows: Array) -> Array:
    """Between the columns of (row, quantity). One that is exact is correlated with itself alone."""
    changes = centred(rows[1:])
    lengths = np.linalg.norm(changes, axis=0)
    changes = changes / np.where(lengths > 0, lengths, 1)
    return changes.T @ changes + np.diag(lengths == 0)


def independent_share(ladder: Ladder) -> float:
    """Of the samples."""
    return sum(rung.independent for rung in ladder.rungs) / sum(rung.samples for rung in ladder.rungs)
