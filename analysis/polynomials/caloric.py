"""Omega(E) from the mean kinetic energies alone, by <K> = (f/2) Omega / Omega' (Umirzakov 2002, equation 27)."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.special import softmax

from ..density.ladder import Ladder
from ..errors import AnalysisError
from ..series.statistics import Array, Estimate
from .terms import Fit, Terms, correlations, independent_share

MOST_LEVELS = 200
SMOOTH_TERMS = 8  # Legendre polynomials in ln g(U)
WELL_SEEN = 50  # samples at a level, for its count to tell how rough ln g is
STEP = 1e-4  # in standard errors: how far the rows are disturbed
MOST_NOISE = 0.2  # the share of the linear system's weakest direction that may be noise


class _Curve(NamedTuple):
    """The rungs' total energies, and <K> with its jackknife rows (row, rung) and errors."""

    energies: Array
    rows: Array
    errors: Array
    correlation: Array


def _roughness(counts: np.ndarray) -> float:
    """A generous bound on how far ln g at one level lies from a smooth curve, by third differences of the counts."""
    differences = np.diff(np.log(np.where(counts >= WELL_SEEN, counts, np.nan)), 3)
    differences = differences[np.isfinite(differences)]
    return min(1.0, 2 * float(np.sqrt(np.mean(differences**2) / 20))) if len(differences) >= SMOOTH_TERMS else 1.0


def _levels(ladder: Ladder) -> tuple[Array, Array, float]:
    """The values of U seen, merged where they are very many; the independent samples at each; and the roughness."""
    values = np.concatenate([rung.kept for rung in ladder.rungs])
    worth = np.concatenate([np.full(len(rung.kept), rung.samples / len(rung.kept)) for rung in ladder.rungs])
    keys = np.round((values - values.min()) / np.ptp(values) * (MOST_LEVELS - 1))
    cells = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(cells)
    independent = np.minimum(counts, np.bincount(cells, worth) * independent_share(ladder))
    return np.bincount(cells, values) / counts, independent, _roughness(counts)


def _curve(ladder: Ladder, method: str) -> _Curve:
    if ladder.run.ensemble.kind != "nve":
        raise AnalysisError(f"the {method} method needs an nve ladder; for this one use histogram")
    rows, energies = np.transpose([r.kinetic for r in ladder.rungs]), np.array([r.energy for r in ladder.rungs])
    energies[np.abs(energies) < 1e-9 * rows[0]] = 0
    if np.ptp(energies) < 1e-6 * rows[0].max():
        raise AnalysisError(f"the {method} method needs rungs at two energies or more: add some, or use histogram")
    errors = np.array([ladder.stretches.estimate(column).error for column in rows.T])
    spread = np.ptp(np.concatenate([rung.kept[[0, -1]] for rung in ladder.rungs]))
    floors = np.array([spread / ladder.run.ensemble.particles / rung.samples for rung in ladder.rungs])
    # Shrunk a little, since it is itself measured, and must be inverted.
    trust = ladder.run.exchange * ladder.stretches.count / (ladder.stretches.count + len(errors))
    correlation = trust * correlations(rows) + (1 - trust) * np.eye(len(errors))
    return _Curve(energies, rows, np.maximum(errors, floors), correlation)


def _prior(ladder: Ladder, levels: Array, roughness: float) -> tuple[Array, Array]:
    """ln g = centre + spread @ (standard normal numbers). It decides only what the rungs leave open.

    The centre is the parabola whose slope is 1/kT at each rung's <U>. Smooth departures may be as large as that
    parabola, and each level may differ from them by the roughness.
    """
    middle, half = (levels[-1] + levels[0]) / 2, (levels[-1] - levels[0]) / 2
    x = np.array([(rung.potential[0] - middle) / half for rung in ladder.rungs])
    slopes = np.array([half / rung.kt for rung in ladder.rungs])
    # A rung that is pinned near the highest or lowest U tells little of the slope.
    weights = np.array([rung.kept.std() * rung.kt / (rung.kt + rung.kept.std()) for rung in ladder.rungs]) ** 2
    linear, curved = np.linalg.lstsq(np.transpose([weights, 3 * x * weights]), slopes * weights, rcond=1e-2)[0]
    basis = legendre.legvander((levels - middle) / half, SMOOTH_TERMS)[:, 1:]
    widths = max(3.0, abs(curved)) * np.array([10, 10, *0.5 ** np.arange(1, SMOOTH_TERMS - 1)])
    return basis[:, :2] @ [linear, curved], np.hstack([basis * widths, roughness * np.eye(len(levels))])


def _propagated(rows: Array) -> Estimate:
    return Estimate(float(rows[0]), float(np.linalg.norm(rows[1:] - rows[0]) / STEP / np.sqrt(2)))


def fit_caloric(ladder: Ladder, method: str = "caloric") -> Fit:
    """Least squares in the logarithms of the levels' weights, which keeps them and every coefficient positive."""
    curve, degree = _curve(ladder, method), ladder.run.ensemble.freedom / 2
    levels, seen, roughness = _levels(ladder)
    centre, spread = _prior(ladder, levels, roughness)
    kinetic = curve.energies[:, None] - levels
    kernels = np.where(kinetic > 0, (degree - 1) * np.log(np.where(kinetic > 0, kinetic, 1)), -1e300)
    whiten = np.linalg.inv(np.linalg.cholesky(curve.correlation)) / curve.errors

    def residuals(z: Array, trust: float) -> Array:
        mean = (softmax(kernels + centre + spread @ z, axis=1) * kinetic).sum(axis=1)
        return np.concatenate([trust * whiten @ (mean - curve.rows[0]), z])

    def jacobian(z: Array, trust: float) -> Array:
        shares = softmax(kernels + centre + spread @ z, axis=1)
        slopes = shares * (kinetic - (shares * kinetic).sum(axis=1, keepdims=True))
        return np.vstack([trust * whiten @ slopes @ spread, np.eye(len(z))])

    # Precise data make a narrow, curved valley, so it is approached by trusting them ever more.
    z, count = np.zeros(spread.shape[1]), len(curve.energies)
    for trust in np.geomspace(1 / max(1, np.abs(residuals(z, 1.0)).max()), 1, 5):
        z = least_squares(residuals, z, jacobian, args=(trust,), ftol=1e-7, max_nfev=100).x
    slopes = jacobian(z, 1.0)
    root = solve_triangular(np.linalg.qr(slopes, "r"), np.eye(len(z)))  # of the covariance
    changes = STEP * (spread @ root).T
    factors = np.exp(np.vstack([np.zeros(len(levels)), changes, -changes]))
    terms = Terms(centre + spread @ z, factors, levels, np.full(len(levels), degree), seen)
    freedom = count - np.square(slopes[:count] @ root).sum()
    return Fit(terms, _propagated, float(np.square(residuals(z, 1.0)[:count]).sum()), freedom * (freedom > 0.5), [])


def fit_linear(ladder: Ladder) -> Fit:
    """Umirzakov's system, sum of A_l (E^l - l E^(l-1) kT) = 0 at each rung, solved for A_L = 1.

    Surplus equations are met by least squares. The caloric fit only scales the rows and columns.
    """
    curve, degree = _curve(ladder, "linear"), ladder.run.ensemble.freedom // 2
    used = curve.energies >= 0
    distinct = len(np.unique(np.round(curve.energies[used] / curve.rows[0].max(), 8)))
    if distinct < degree:
        raise AnalysisError(
            f"the linear method needs {degree} different energies E >= 0 for degree {degree}, and the ladder has "
            f"{distinct}: add rungs, or use histogram or caloric"
        )
    guide, powers = fit_caloric(ladder, "linear").terms, np.arange(degree + 1.0)
    scales = np.array([top + np.log(rows[0]) for top, rows, _ in map(guide.coefficient, powers)])
    energies, kt, errors = curve.energies[used, None], curve.rows[:, used, None] / degree, curve.errors[used, None]
    ln_slopes = np.array([[top + np.log(rows[0])] for top, rows, _ in (guide.derivative(e, 1) for e in energies[:, 0])])
    # Each equation is divided by Omega' and the error of kT, so that its residual is in standard errors.
    ln_energies = np.log(np.maximum(energies, 1e-300))
    values = np.exp(scales + powers * ln_energies - ln_slopes) * degree / errors
    slopes = powers * np.exp(scales + (powers - 1).clip(0) * ln_energies - ln_slopes) * degree / errors
    matrices = values - kt * slopes
    lengths = np.linalg.norm(matrices[0, :, :-1], axis=0)
    solutions = [np.linalg.lstsq(each[:, :-1] / lengths, -each[:, -1])[0] / lengths for each in matrices]
    factors = np.column_stack([solutions, np.ones(len(solutions))])
    _, singular, directions = np.linalg.svd(matrices[0, :, :-1] / lengths, full_matrices=False)
    noise = np.linalg.norm(errors / degree * slopes[:, :-1] / lengths @ directions[-1]) / singular[-1]
    condition = float(singular[0] / singular[-1])
    notes = [f"the condition number of the linear system is {condition:.3g}, with its rows and columns scaled"]
    if noise > MOST_NOISE or condition > 1e13:
        notes.append(
            "the noise in <K> is comparable with the system's weakest direction, so the coefficients may be off by "
            "more than their errors, or negative: use histogram, or run much longer"
        )
    residual = matrices[0] @ factors[0] / (errors[:, 0] / degree * (slopes @ factors[0]))
    chi_square = float(residual @ np.linalg.solve(curve.correlation[np.ix_(used, used)], residual))
    terms = Terms(scales, factors, np.zeros(degree + 1), powers, None)
    return Fit(terms, ladder.stretches.estimate, chi_square, int(used.sum()) - degree, notes, condition)
