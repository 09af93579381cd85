"""The phase volume of hard cores with wells, a polynomial in the energy (Umirzakov 2002, equations 26-27).

With L = f/2 and U <= 0, Omega(E) is proportional to <(E - U)^L> over the configurations of the bare cores, for
every total energy E >= 0. For even f that is the sum of A_l E^l, with A_l = binomial(L, l) <(-U)^(L - l)>.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.stats import chi2

from ..density.constraints import spinning
from ..density.ladder import Ladder, read_ladder, read_points
from ..errors import AnalysisError
from ..series.pseudo import source_only
from ..series.rungs import read_run
from ..series.statistics import Array, Estimate
from ..series.table import UNDEFINED, Column, Table
from .caloric import fit_caloric, fit_linear
from .histogram import fit_histograms
from .terms import Fit, Terms, correlations, step_energies, with_unseen_level

METHODS = {"histogram": fit_histograms, "caloric": fit_caloric, "linear": fit_linear}
FEWEST_EFFECTIVE = 20  # independent samples behind a result
POOR_FIT = 1e-3  # a p-value
COLUMNS = {
    "entropy": Column("S/Nk = ln(Omega)/N, where Omega's highest coefficient is 1"),
    "temperature": Column("temperature", "{temperature}"),
    "kinetic_energy": Column("mean kinetic energy per particle", "{energy}"),
    "heat_capacity": Column("C_V/Nk"),
}


def _objections(ladder: Ladder) -> list[str]:
    """Why Omega is no polynomial at every E >= 0."""
    f, steps = ladder.run.ensemble.freedom, step_energies(ladder)
    reasons = {
        f"f = {f} is odd, so the powers of E are half-integers and their series does not end": f % 2,
        "the potential has a positive step, so a low E shuts out some configurations": (steps > 0).any(),
        "the angular momentum is not zero, and its energy adds a positive term to U": spinning(ladder),
    }
    return [reason for reason, holds in reasons.items() if holds]


def _fit(dataset: xr.Dataset, method: str, density: float | None) -> tuple[Ladder, Fit]:
    if method not in METHODS:
        raise AnalysisError(f"unknown method {method!r}: choose one of {', '.join(METHODS)}")
    if not read_run(dataset).hard_core:
        raise AnalysisError("the potential has no hard core, so Omega(E) is no polynomial: use dos for this run")
    ladder = read_ladder(dataset, density)
    if method == "linear" and (reasons := _objections(ladder)):
        raise AnalysisError(f"Omega(E) is no polynomial, since {'; and '.join(reasons)}: use histogram or caloric")
    if np.ptp([rung.kept[[0, -1]] for rung in ladder.rungs]) > 0:
        return ladder, METHODS[method](ladder)
    if step_energies(ladder).any():
        raise AnalysisError(
            "U has one value in all samples, so they say nothing of the steps: run longer, or at other energies"
        )
    return ladder, fit_histograms(ladder)._replace(notes=["U = 0 throughout, so Omega is exactly one power of E"])


def _finish(table: Table, coords: dict, ladder: Ladder, fit: Fit, method: str, notes: list[str]) -> xr.Dataset:
    f, p_value = ladder.run.ensemble.freedom, float(chi2.sf(fit.chi_square, fit.freedom)) if fit.freedom else np.nan
    goodness = f"chi squared is {fit.chi_square:.3g} for {fit.freedom:.3g} degrees of freedom (p = {p_value:.2g})"
    if p_value < POOR_FIT:
        goodness += ": the fit is poor. The rungs may not be in equilibrium; see audit"
    summary = f"method: {method}; f = {f}; {goodness if fit.freedom else 'no rung is left over to test the fit'}"
    return table.finish(
        coords,
        [summary, *notes, *fit.notes, *ladder.notes],
        method=method,
        degrees_of_freedom=f,
        is_polynomial=int(not _objections(ladder)),
        chi_square=fit.chi_square,
        fit_freedom=float(fit.freedom),
        p_value=p_value,
        condition_number=fit.condition,
    )


def _unsupported(support: float, highest: float) -> list[str]:
    """A result needs its own samples, and those of the highest coefficient, which it is relative to."""
    if min(support, highest) >= FEWEST_EFFECTIVE:
        return []
    where = "higher energies" if highest < FEWEST_EFFECTIVE else "energies nearer to those it describes"
    return [
        f"it rests on about {min(support, highest):.0f} independent samples, and may be off by more than its error: "
        f"add rungs at {where}, or run longer"
    ]


def _undetermined(terms: Terms, estimate: Estimate, with_unseen: float) -> list[str]:
    """If a level that the rungs would have missed moves an estimate by more than its error."""
    if not abs(float(with_unseen) - float(estimate.value)) > estimate.error + 1e-9 * abs(estimate.value):
        return []
    return [
        f"no sample has U above {terms.levels.max():.6g}, and the rungs can hardly reach the levels there, which may "
        "move it by more than its error: add rungs at higher energies"
    ]


def _still_valid(ladder: Ladder, fit: Fit) -> list[str]:
    if not (reasons := _objections(ladder)):
        return []
    levels = fit.terms.levels
    edge = np.abs(levels).max() if ladder.run.ensemble.freedom % 2 else max(levels.max(), 0)
    return [
        f"Omega(E) is no polynomial at every E >= 0, since {'; and '.join(reasons)}",
        f"the rows are {'the leading terms of ' * (ladder.run.ensemble.freedom % 2)}its expansion at high energy, "
        f"which holds above E = {edge:.6g} as far as the run has seen. The sum of g (E - U)^(f/2) over the levels "
        "U < E holds at any energy, and so do dos and polynomial_thermo",
    ]


def _representable(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _coefficients(terms: Terms, powers: Array) -> tuple[Array, Array, Array]:
    """Relative to the highest: logarithms, the factors on them as (row, power), and the effective samples."""
    tops, sums, supports = map(np.array, zip(*map(terms.coefficient, powers), strict=True))
    return tops - tops[-1], (sums / sums[-1]).T, supports


def _state(terms: Terms, energy: float, degree: float) -> tuple[Array, Array, Array, float]:
    """At a total energy, the rows of ln Omega, kT and k/C_V; and the effective samples behind kT."""
    unit, highest, _ = terms.coefficient(degree)
    (a, volume, _), (b, slope, support), (c, bend, _) = (terms.derivative(energy, k) for k in range(3))
    with np.errstate(all="ignore"):
        kt = np.exp(a - b) * volume / slope
        return a - unit + np.log(volume / highest), kt, 1 - kt * np.exp(c - b) * bend / slope, support


@source_only
def polynomial(dataset: xr.Dataset, method: str = "histogram", *, density: float | None = None) -> xr.Dataset:
    """The `coefficient` of each `power` of the total energy E in Omega(E), the highest being 1, and its logarithm.

    `method` is "histogram", "caloric" or "linear"; `density` chooses among several. `covariance` and
    `ln_covariance` lie on (`power`, `other_power`). Except by "linear", `ln_weight` gives ln g of each `level` U
    in Omega = sum of g (E - U)^(f/2). The attributes `chi_square`, `fit_freedom`, `p_value`, `condition_number`
    and `notes` judge the fit. Where `is_polynomial` is 0, the rows are the expansion at high energy.
    """
    ladder, fit = _fit(dataset, method, density)
    degree, terms, table = ladder.run.ensemble.freedom / 2, fit.terms, Table(dataset, "power", "other_power")
    powers = np.arange(degree % 1, degree + 1)
    scales, rows, supports = _coefficients(terms, powers)
    other_scales, other_rows, _ = _coefficients(with_unseen_level(terms, ladder), powers)
    values, errors = np.transpose([fit.estimate(column) for column in rows.T])
    notes, correlation = _still_valid(ladder, fit), correlations(rows)
    with np.errstate(all="ignore"):
        logarithms, relative = _representable(scales + np.log(np.abs(values))), errors / values
        coefficients, absolute = _representable(values * np.exp(scales)), _representable(errors * np.exp(scales))
        covariance = _representable(correlation * np.outer(absolute, absolute))
        others = other_rows[0] * np.exp(other_scales - scales)
    if np.isnan(covariance).any():
        notes.append("some coefficients or covariances exceed the range of floating point: use the logarithms")
    table.add_estimates(
        {
            "coefficient": Column("coefficient of this power of the total energy"),
            "ln_coefficient": Column("ln of the coefficient's size"),
        },
        [
            {"coefficient": Estimate(*plain), "ln_coefficient": Estimate(*logarithm)}
            for plain, logarithm in zip(np.c_[coefficients, absolute], np.c_[logarithms, abs(relative)], strict=True)
        ],
    )
    table.add("covariance", covariance, "covariance of the coefficients")
    table.add("ln_covariance", correlation * np.outer(relative, relative), "covariance of ln_coefficient")
    table.add_warnings(
        [
            _unsupported(support, supports[-1]) or _undetermined(terms, Estimate(value, error), other)
            for support, value, error, other in zip(supports, values, errors, others, strict=True)
        ]
    )
    powers = powers if degree % 1 else powers.astype(int)
    result = _finish(table, {"power": powers, "other_power": powers}, ladder, fit, method, notes)
    return result if terms.seen is None else result.assign(_level_weights(dataset, fit, degree))


def _level_weights(dataset: xr.Dataset, fit: Fit, degree: float) -> xr.Dataset:
    terms, table, (top, whole, _) = fit.terms, Table(dataset, "level"), fit.terms.coefficient(degree)
    order, estimates = np.argsort(terms.levels), []
    for k in order:
        value, error = fit.estimate(terms.factors[:, k] / whole)
        estimates.append({"ln_weight": Estimate(terms.ln_weights[k] - top + np.log(value), error / value)})
    table.add_estimates({"ln_weight": Column("ln of the share of the bare cores' configurations")}, estimates)
    return table.finish({"level": ("level", terms.levels[order], table.label("total potential energy", "{energy}"))})


@source_only
def polynomial_thermo(
    dataset: xr.Dataset, energies: ArrayLike, method: str = "histogram", *, density: float | None = None
) -> xr.Dataset:
    """`entropy`, `temperature`, `kinetic_energy` and `heat_capacity` from the fitted Omega, with errors.

    `energies` are per particle, as in a ladder, and not negative; so are the results. kT = Omega / Omega', and
    k/C_V = 1 - Omega Omega'' / Omega'^2. This also holds where Omega is no polynomial.
    """
    wanted = read_points(energies, "energies")
    if wanted.min() < 0:
        raise AnalysisError(f"the fit is for energies of 0 or more, not {wanted.min():g}: use dos for negative ones")
    ladder, fit = _fit(dataset, method, density)
    n, degree = ladder.run.ensemble.particles, ladder.run.ensemble.freedom / 2
    known, wider = fit.terms.coefficient(degree)[2], with_unseen_level(fit.terms, ladder)
    estimates, warnings = [], []
    for energy in n * wanted:
        entropy, kt, inverse_rows, support = _state(fit.terms, energy, degree)
        other_entropy, other_kt, _, _ = _state(wider, energy, degree)
        with np.errstate(all="ignore"):
            inverse = fit.estimate(inverse_rows)
            row = {
                "entropy": fit.estimate(entropy / n),
                "temperature": fit.estimate(kt / ladder.run.boltzmann),
                "kinetic_energy": fit.estimate(degree * kt / n),
                "heat_capacity": UNDEFINED,
            }
        doubts = _unsupported(known, known) or _undetermined(fit.terms, row["entropy"], other_entropy[0] / n)
        warnings.append(
            _unsupported(support, np.inf)
            or _undetermined(fit.terms, row["kinetic_energy"], degree * other_kt[0] / n)
            or [f"entropy: {each}" for each in doubts]
        )
        if not row["temperature"].value > 0:
            row, warnings[-1] = {}, ["the fit has no states at this energy"]
        elif inverse.nonzero:
            row["heat_capacity"] = Estimate(1 / (n * inverse.value), inverse.error / (n * inverse.value**2))
        else:
            warnings[-1].append(f"k/C_V = {inverse} cannot be told from zero, so it is not inverted")
        estimates.append(row)
    table = Table(dataset, "energy")
    table.add("total_energy", n * wanted, "total energy", "{energy}")
    table.add_estimates(COLUMNS, estimates)
    table.add_warnings(warnings)
    coords = {"energy": ("energy", wanted, table.label("energy per particle", "{energy}"))}
    return _finish(table, coords, ladder, fit, method, [])
