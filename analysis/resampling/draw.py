"""Fitting one rung's series and drawing new ones that keep its constraints."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..series.rungs import Ensemble
from ..series.statistics import Array
from .basis import Basis
from .gaussianization import INGA
from .marginal import Levels

K, U, W = "kinetic_energy", "potential_energy", "virial"
# A pseudo series should follow its source closely, also in a skewness too slight for the test to be sure of.
SIGNIFICANCE, MOST_ITERATIONS = 0.95, 12


class Plan(NamedTuple):
    """What is resampled, and how."""

    ensemble: Ensemble
    series: Sequence[str]  # K before U, and at constant energy both or neither
    pressure: bool  # whether W is fitted as the instantaneous PV = 2 n' K / f + W
    independent: bool


class Drawn(NamedTuple):
    series: dict[str, Array]
    iterations: int
    p_value: float  # of the last test of joint normality


def draw(source: dict[str, Array], plan: Plan, count: int, rng: np.random.Generator) -> Drawn:
    """New samples of the planned series. Here U is the potential that the dynamics samples."""
    columns = {name: source[name] for name in plan.series if np.isfinite(source[name]).all()}
    if not columns:  # a rung without a volume has no virial
        return Drawn({}, 0, 1.0)
    ideal = 2 * plan.ensemble.volume_power / plan.ensemble.freedom if plan.pressure and {K, W} <= set(columns) else 0.0
    if ideal:
        columns[W] = source[W] + ideal * source[K]
    isolated = plan.ensemble.kind == "nve" and K in columns
    names = list(columns)
    # Relations are found in the source, because the integrator's noise in K + U is not resampled.
    basis = Basis(np.array(list(columns.values())))
    free = names if plan.independent else [names[i] for i in basis.free]
    fitted = [name for name in free if not (isolated and name == U)]
    soft = max(2 * source[K].std(), source[K].mean() / 50)
    if K in fitted:
        columns[K] = _unbounded(columns[K] / soft)
    drawn: dict[str, Array] = {}
    models = []
    for group in [[name] for name in fitted] if plan.independent else filter(None, [fitted]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model = INGA(MOST_ITERATIONS, SIGNIFICANCE, rng).fit(np.transpose([columns[name] for name in group]))
        drawn.update(zip(group, model.sample(count, rng).T, strict=True))
        models.append(model)
    if K in drawn:
        drawn[K] = soft * np.logaddexp(0, drawn[K])
    energy = (source[K] + source[U]).mean()
    if isolated:
        drawn[U] = energy - drawn.get(K, np.full(count, source[K].mean()))
    if not plan.independent:
        rows = np.reshape([drawn[name] for name in free], (len(free), count))
        joined = basis.join((rows - basis.mean[basis.free, None]) / basis.scale[basis.free, None])
        drawn = dict(zip(names, joined, strict=True)) | drawn
    if U in drawn and ((levels := Levels(source[U])).tied or len(levels.values) == 1):
        drawn[U] = levels.nearest(drawn[U])  # a stepped potential's own values, free of rounding
    if ideal:
        drawn[W] = drawn[W] - ideal * drawn[K]
    p_value = min((model.history_[-1].p_value for model in models if model.history_), default=1.0)
    return Drawn(drawn, max((model.n_iter_ for model in models), default=0), p_value)


def _unbounded(x: Array) -> Array:
    """ln(e^x - 1): the logarithm near zero, so that K stays positive, and x itself where a large system lives."""
    return x + np.log(-np.expm1(-x))
