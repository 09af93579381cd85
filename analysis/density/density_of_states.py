"""The phase volume Omega(E) and the density of states rho(E), by four routes."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import AnalysisError
from ..series.diagnostics import discrete
from ..series.pseudo import honest_errors
from ..series.statistics import Array, Estimate
from ..series.table import Column, Table
from .constraints import Target, choose_target
from .harmonic import find_anchor, harmonic_limit, relative_note
from .ladder import LEAST_OVERLAP, Ladder, Stretches, overlap, read_ladder, read_points
from .quadrature import Caloric, caloric, integrate, interpolate, refine, roughness
from .reweighting import Point, Reweighting

METHODS = {"kinetic": "nve", "inverse-kinetic": "nve", "reweight": "nve", "canonical": "nvt"}
COLUMNS = {
    "ln_volume": Column("ln of the phase volume Omega"),
    "ln_density": Column("ln of the density of states, dOmega/dE per unit of total energy"),
}
COARSE = 0.3  # an error of quadrature in one step that is worth a remark
OVERHANG = 0.1  # how far the caloric curve is followed past an end rung, in spreads of the energy


class Route(NamedTuple):
    """One route's answer at each energy."""

    estimates: list[dict[str, Estimate]]
    warnings: list[list[str]]
    absolute: bool
    notes: list[str]


@honest_errors
def dos(
    dataset: xr.Dataset,
    method: str | None = None,
    *,
    energies: ArrayLike | None = None,
    fixed: str | None = None,
    volume: float | None = None,
    density: float | None = None,
) -> xr.Dataset:
    """`ln_volume` and `ln_density` with their errors and harmonic limits, along `energy` (per particle).

    `method` is "kinetic", "inverse-kinetic" or "reweight" for an nve ladder and "canonical" for nvt; by default
    the best that the ladder allows. `energies` defaults to those of the rungs. `fixed` names the ensemble by
    some of the letters "PLR", by default the run's; a free cluster without R needs the `volume` that it roams.
    `density` chooses among several. The attributes `absolute` and `notes` say what the scale is.
    """
    if method is not None and method not in METHODS:
        raise AnalysisError(f"unknown method {method!r}: choose one of {', '.join(METHODS)}")
    wanted = None if energies is None else read_points(energies, "energies")
    ladder = read_ladder(dataset, density)
    target, n = choose_target(ladder, fixed, volume), ladder.run.ensemble.particles
    method, notes = _choose_method(ladder, target, method)
    if wanted is None:
        sampled, reported = _at_rungs(ladder, target)
    else:
        sampled, reported = n * wanted - ladder.idle_at(n * wanted, reported=True), n * wanted
    with np.errstate(divide="ignore", invalid="ignore"):
        route = _integrated(ladder, sampled, method) if "kinetic" in method else _reweighted(ladder, target, sampled)
    if target.orbits:
        where = "the harmonic curve takes" if "positions" in dataset else "without recorded positions, all curves take"
        notes.append(
            f"L is about the middle of a spherical volume; {where} the cluster's three moments of inertia as "
            "equal, an error of second order in their spread"
        )
    table = Table(dataset, "energy")
    table.add("total_energy", reported, "total energy", "{energy}")
    table.add_estimates(COLUMNS, route.estimates)
    limit = harmonic_limit(ladder, target)
    for name, column in COLUMNS.items():
        curve = np.full(len(sampled), np.nan) if isinstance(limit, str) else getattr(limit, name)(sampled)
        table.add(f"{name}_harmonic", curve, f"{column.long_name}, in the harmonic limit")
    table.add_warnings(route.warnings)
    label = table.label("energy per particle", "{energy}")
    return table.finish(
        {"energy": ("energy", reported / n if wanted is None else wanted, label)},
        [f"method: {method}; {target.describe()}", *route.notes, *notes, *ladder.notes],
        method=method,
        fixed=target.fixed,
        degrees_of_freedom=target.freedom,
        absolute=int(route.absolute),
    )


def _choose_method(ladder: Ladder, target: Target, method: str | None) -> tuple[str, list[str]]:
    kind, converted = ladder.run.ensemble.kind, target.fixed != ladder.run.fixed
    if method is None:
        gaps = [] if kind == "nvt" or converted else ladder.runs_of_overlap()[1]
        if gaps and len(caloric(ladder).rungs) > 1:
            return "kinetic", [f"reweighting would be better, but {gaps[0]}"]
        return "canonical" if kind == "nvt" else "reweight", []
    if METHODS[method] != kind:
        choices = ", ".join(name for name, needed in METHODS.items() if needed == kind)
        raise AnalysisError(f"the {method} method needs an {METHODS[method]} ladder; for this one use {choices}")
    if "kinetic" in method and converted:
        raise AnalysisError(f"the {method} method gives only the ensemble that was run: to change it use reweight")
    if method == "inverse-kinetic" and target.freedom <= 2:
        raise AnalysisError(f"with {target.freedom} degrees of freedom 1/K has no mean: use kinetic or reweight")
    return method, []


def _at_rungs(ladder: Ladder, target: Target) -> tuple[Array, Array]:
    """The energies at which the target ensemble has the rungs' temperatures: as sampled, and as reported."""
    gained = (target.freedom - ladder.run.ensemble.freedom) / 2
    sampled = np.array([r.energy + gained * r.kt - target.stops_rotation * r.rotation for r in ladder.rungs])
    sampled = np.unique(sampled)
    return sampled, sampled + ladder.idle_at(sampled, reported=False)


def _reweighted(ladder: Ladder, target: Target, energies: Array) -> Route:
    whole = Reweighting(ladder, target, averages=False)
    route = Route([], [], whole.absolute, [whole.scale_note, *whole.gaps])
    for energy in energies:
        point = Point(False, energy)
        measure, warnings = whole.locate(point)
        rows = [measure.ln_integral(point, derivative) for derivative in (0, 1)] if measure else []
        estimates = [ladder.stretches.estimate(each).widened(whole.truncation) for each in rows]
        route.estimates.append(dict(zip(COLUMNS, estimates, strict=False)))
        route.warnings.append(warnings)
    return route


def _integrated(ladder: Ladder, energies: Array, method: str) -> Route:
    """The error includes that of the quadrature, as far as the unevenness of the caloric curve shows it."""
    curve, estimate, f = caloric(ladder), ladder.stretches.estimate, ladder.run.ensemble.freedom
    if len(curve.rungs) < 2:
        raise AnalysisError(f"the {method} method needs rungs at two energies or more: add some, or use reweight")
    anchor = find_anchor(ladder)
    if isinstance(anchor, str):
        scale, truncation, notes = np.zeros(1), 0.0, [relative_note(anchor, curve.rungs[0].label)]
    else:
        scale, truncation, notes = anchor.rows, anchor.truncation, [anchor.note]
    if method == "inverse-kinetic" and f <= 4 and not discrete(ladder.run, ladder.rungs[0].rotation):
        notes.append(f"with {f} degrees of freedom 1/K has no variance, so the errors are unreliable: use reweight")
    overhang = OVERHANG * np.sqrt(f / 2) * curve.kt[:, 0]
    inside = (energies >= ladder.rungs[0].energy - overhang[0]) & (energies <= ladder.rungs[-1].energy + overhang[-1])
    used = _follow(curve, method, np.where(inside, energies, curve.energies[0]), ladder.rungs[0].energy)
    omitted = _quadrature_errors(curve, method, ladder.stretches)
    passed = np.searchsorted(curve.energies + overhang, energies).clip(max=len(omitted))
    quadrature = np.sqrt(np.cumsum([0, *omitted**2]))[passed]
    if omitted.max() > COARSE:
        lower, upper = (curve.rungs[omitted.argmax() + i].label for i in (0, 1))
        notes.append(
            f"rungs {lower} and {upper} are far apart for how the caloric curve bends, which adds {omitted.max():.2g} "
            "to the errors above them: add rungs there"
        )
    route = Route([], [], not isinstance(anchor, str), notes)
    for i, reached in enumerate(inside):
        route.estimates.append(
            {
                name: estimate(scale + used[j, i]).widened(np.hypot(truncation, quadrature[i]))
                for j, name in enumerate(COLUMNS if reached else ())
            }
        )
        route.warnings.append([] if reached else ["the point lies beyond the last rung: extend the ladder"])
    return route


def _quadrature_errors(curve: Caloric, method: str, stretches: Stretches) -> Array:
    """Of ln Omega, in each step h. A slope of the temperature that is off by s costs about s (h / kT)^2 / 6.

    An end step lacks a neighbour to vouch for it, so there the slopes k/C_V of its own rungs are asked too. If the
    secant is s below them, the temperature may drop by s h anywhere between, which costs s (h / kT)^2 / sqrt(12).
    """
    secants = curve.secants(curve.kt if method == "kinetic" else curve.theta)
    errors, bent = (roughness(stretches, secants, order) / 6 for order in (2, 1))
    slopes, chords = 1 - curve.kt / curve.theta, curve.secants(curve.kt)
    alone = len(errors) == 1  # then nothing else bounds the error, and even a gap within its noise counts
    for i in {0, len(errors) - 1}:
        errors[i] = max(errors[i], bent[i])
        if alone or overlap(*curve.rungs[i : i + 2]) < LEAST_OVERLAP:
            gaps = [stretches.estimate(rows - chords[i]) for rows in slopes[i : i + 2]]
            sizes = [abs(gap.value) / np.sqrt(12) for gap in gaps if alone or gap.nonzero]
            errors[i] = np.nanmax([errors[i], *sizes])
    return errors * np.diff(curve.energies) ** 2 / (curve.kt[1:, 0] * curve.kt[:-1, 0])


def _follow(curve: Caloric, method: str, places: Array, origin: float) -> Array:
    """ln Omega and ln rho at the places, with Omega = 1 at the origin (Umirzakov 2002, equations 14-15 or 17-18)."""
    grid = refine(curve.energies, np.append(places, origin))
    kt = interpolate(curve.energies, curve.kt, grid)
    if method == "kinetic":
        ln_volume = integrate(grid, kt, kt[0])[0]
        ln_density = ln_volume - np.log(kt)
    else:
        ln_density, ln_volume = integrate(grid, interpolate(curve.energies, curve.theta, grid), kt[0])
    return np.array([ln_volume, ln_density])[:, np.searchsorted(grid, places)] - ln_volume[grid.searchsorted(origin)]
