"""Transitions of a finite system: heat-capacity peaks, negative heat capacity, and latent heats."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq, minimize_scalar
from scipy.signal import find_peaks

from ..errors import AnalysisError
from ..series.pseudo import honest_errors
from ..series.statistics import Array, Estimate
from ..series.table import Column, Table
from .constraints import choose_target
from .curves import caloric_at, state_at
from .ladder import Ladder, read_ladder, read_points
from .reweighting import Measure, Point, Reweighting

SIGNIFICANT = 5.0  # standard errors; more than two, because the whole curve is searched
POINTS_PER_RUNG, FEWEST_POINTS, MOST_POINTS = 12, 100, 1200
SODIUM_MASS, LIQUID_SODIUM = 22.99, 500.0  # amu, K
BOILED = 0.3  # the fraction of the binding energy that must be lost to speak of a vapour

COLUMNS = {
    "temperature": Column("temperature", "{temperature}"),
    "heat_capacity": Column("heat capacity at constant volume, C_V/Nk"),
    "energy": Column("energy per particle; of a stretch, where it starts", "{energy}"),
    "energy_end": Column("energy per particle where a stretch ends", "{energy}"),
    "latent_heat": Column("latent heat per particle", "{energy}"),
}
MOLAR = {"latent_heat_molar": Column("latent heat", "kJ/mol")}


class Transition(NamedTuple):
    kind: str
    estimates: dict[str, Estimate]


@honest_errors
def transitions(
    dataset: xr.Dataset,
    *,
    liquid_temperature: float | None = None,
    vapour_temperature: float | None = None,
    density: float | None = None,
    fixed: str | None = None,
    volume: float | None = None,
) -> xr.Dataset:
    """One row for each `kind` of "peak", "negative_heat_capacity", "fusion" or "vaporization" that is found.

    The latent heats are those of Ju and Bulgac 1993, section III A: the potential energy above that of
    oscillators at a temperature where all is liquid, or all vapour. `density`, `fixed` and `volume` act as
    in `dos`.
    """
    for name, value in (("liquid", liquid_temperature), ("vapour", vapour_temperature)):
        if value is not None:
            read_points(value, f"temperature of the {name}")
            if "minimum_energy" not in dataset.attrs:
                raise AnalysisError(f"only a free cluster has latent heats: leave out the {name}'s temperature")
    ladder = read_ladder(dataset, density)
    target = choose_target(ladder, fixed, volume)
    with np.errstate(divide="ignore", invalid="ignore"):
        whole = Reweighting(ladder, target, averages=True)
        notes = [target.describe(), *whole.gaps, *ladder.notes]
        peaks = [peak for measure in whole.measures for peak in _peaks(measure)]
        negative = [stretch for measure in whole.measures for stretch in _negative(measure)]
        heats = list(_latent_heats(whole, peaks, liquid_temperature, vapour_temperature, notes))
    if not peaks:
        notes.append(f"no peak of the heat capacity stands {SIGNIFICANT:g} standard errors above both its sides")
    found, columns = [*peaks, *negative, *heats], COLUMNS
    if "kilojoules_per_mole" in dataset.attrs:
        columns, factor = COLUMNS | MOLAR, float(dataset.attrs["kilojoules_per_mole"])
        for _, estimates in heats:
            estimates["latent_heat_molar"] = Estimate(*(factor * x for x in estimates["latent_heat"]))
    table = Table(dataset, "transition")
    table.add("kind", [each.kind for each in found], "kind of transition", "", str)
    table.add_estimates(columns, [each.estimates for each in found])
    return table.finish({"transition": np.arange(len(found))}, notes, fixed=target.fixed)


def _scan(measure: Measure, canonical: bool) -> Array:
    """The supported points on a grid that is dense where the rungs are."""
    gained = (measure.target.freedom - measure.ladder.run.ensemble.freedom) / 2
    nodes = np.unique([rung.kt if canonical else rung.energy + gained * rung.kt for rung in measure.rungs])
    steps = np.linspace(0, len(nodes) - 1, np.clip(POINTS_PER_RUNG * len(nodes), FEWEST_POINTS, MOST_POINTS))
    grid = np.unique(np.interp(steps, np.arange(len(nodes)), nodes))
    return grid[[measure.support(Point(canonical, value)) >= 1 for value in grid]]


def _peaks(measure: Measure) -> Iterator[Transition]:
    """Maxima of the canonical heat capacity that stand clear of the lowest ground on each side."""
    estimate, run = measure.ladder.stretches.estimate, measure.ladder.run

    def capacity(kt: float) -> Array:
        return 1 / (run.ensemble.particles * caloric_at(measure, Point(True, kt))[2])

    grid = _scan(measure, canonical=True)
    curve = np.array([capacity(kt) for kt in grid]).reshape(len(grid), 1 + measure.ladder.stretches.count)
    tops, found = find_peaks(curve[:, 0], prominence=1e-6)
    for top, left, right in zip(tops, found["left_bases"], found["right_bases"], strict=True):
        rises = [
            [estimate(curve[top] - rows) for rows in side] for side in (curve[left:top], curve[top + 1 : right + 1])
        ]
        if not all(any(rise.value > SIGNIFICANT * rise.error for rise in side) for side in rises):
            continue
        bounds, step = grid[[top - 1, top + 1]], (grid[top + 1] - grid[top - 1]) / 50
        kt = minimize_scalar(lambda x: -capacity(x)[0], bounds=bounds, options={"xatol": step / 100}).x
        below, height, above = (capacity(kt + shift) for shift in (-step, 0, step))
        # Each row's own maximum is one Newton step away.
        places = kt + step * (above - below) / (2 * (2 * height - above - below)[0])
        energy = state_at(measure, Point(True, kt)).energy / run.ensemble.particles + height[0] * (places - kt)
        rows = {"temperature": places / run.boltzmann, "heat_capacity": height, "energy": energy}
        yield Transition("peak", {name: estimate(values) for name, values in rows.items()})


def _negative(measure: Measure) -> Iterator[Transition]:
    """Stretches where the microcanonical temperature falls. T and C_V are given where it falls fastest."""
    ladder, n = measure.ladder, measure.ladder.run.ensemble.particles
    estimate = ladder.stretches.estimate

    def slope(energy: float) -> Array:
        return caloric_at(measure, Point(False, energy))[2]

    def end(outside: int, inside: int) -> Estimate:
        if not 0 <= outside < len(grid):
            return Estimate(np.nan, np.nan)
        places = _root(slope, grid[outside], grid[inside])
        return estimate((places + ladder.idle_at(places[0], reported=False)) / n)

    grid = _scan(measure, canonical=False)
    curve = [slope(energy) for energy in grid]
    falling = np.array([False, *(rows[0] < 0 for rows in curve), False])
    for start, stop in np.flatnonzero(np.diff(falling)).reshape(-1, 2):
        slopes = [estimate(rows) for rows in curve[start:stop]]
        clear = [(each.value, start + i) for i, each in enumerate(slopes) if -each.value > SIGNIFICANT * each.error]
        if clear:
            kt, _, inverse = caloric_at(measure, Point(False, grid[min(clear)[1]]))
            estimates = {
                "temperature": estimate(kt / ladder.run.boltzmann),
                "heat_capacity": estimate(1 / (n * inverse)),
            }
            ends = {"energy": end(start - 1, start), "energy_end": end(stop, stop - 1)}
            yield Transition("negative_heat_capacity", estimates | ends)


def _root(function: Callable[[float], Array], one: float, other: float) -> Array:
    """The rows of the place where a function's rows cross zero."""
    place = brentq(lambda x: function(x)[0], one, other)
    return place - function(place) * (other - one) / (function(other) - function(one))[0]


def _is_sodium(ladder: Ladder) -> bool:
    attrs, run = ladder.dataset.attrs, ladder.run
    mass = run.total_mass / run.ensemble.particles / attrs.get("mass_factor", 1.0)
    return attrs.get("units") == "metal" and abs(mass / SODIUM_MASS - 1) < 0.01


def _latent_heats(
    whole: Reweighting, peaks: list[Transition], liquid: float | None, vapour: float | None, notes: list[str]
) -> Iterator[Transition]:
    ladder = whole.measures[0].ladder
    n, k = ladder.run.ensemble.particles, ladder.run.boltzmann
    if "minimum_energy" not in ladder.dataset.attrs:
        notes.append("there are no latent heats: they are measured from the minimum of a free cluster")
        return
    ground = float(ladder.dataset.attrs["minimum_energy"])

    def excess(temperature: float) -> Estimate | None:
        point = Point(True, k * temperature)
        if (measure := whole.locate(point)[0]) is None:
            return None
        oscillators = ground + max(3 * n - 6, 1) * point.value / 2
        return ladder.stretches.estimate((state_at(measure, point).potential - oscillators) / n)

    def boiled(temperature: float) -> bool:
        heat = excess(temperature)
        return heat is not None and heat.value > BOILED * abs(ground) / n

    grid = [(kt / k, measure) for measure in whole.measures for kt in _scan(measure, canonical=True)]
    if liquid is None and _is_sodium(ladder) and excess(LIQUID_SODIUM):
        liquid = LIQUID_SODIUM
        notes.append("the liquid is taken at 500 K, as Ju and Bulgac do for sodium")
    if liquid is None:
        tops = [(p.estimates["heat_capacity"].value, p.estimates["temperature"].value) for p in peaks]
        if tops := [top for top in tops if not boiled(top[1])]:
            beyond = [
                (caloric_at(m, Point(True, k * t))[2][0], t) for t, m in grid if t > max(tops)[1] and not boiled(t)
            ]
            liquid = max(beyond)[1] if beyond else None
            notes.append("the liquid is taken where the heat capacity is lowest above the melting peak")
    if vapour is None and grid and (heat := excess(hottest := max(t for t, _ in grid))):
        past_a_peak = liquid is not None and any(peak.estimates["temperature"].value > liquid for peak in peaks)
        if past_a_peak or boiled(hottest):
            vapour = hottest
            notes.append(
                f"the vapour is taken at the top of the ladder, where {heat.value * n / abs(ground):.0%} of the "
                "binding energy is lost: the heat is too low as far as liquid or small clusters are left there"
            )
    for kind, phase, temperature in (("fusion", "liquid", liquid), ("vaporization", "vapour", vapour)):
        if temperature is None:
            notes.append(f"there is no heat of {kind}: no {phase} was found. Add rungs, or give its temperature")
        elif heat := excess(temperature):
            yield Transition(kind, {"temperature": Estimate(temperature, 0.0), "latent_heat": heat})
        else:
            notes.append(f"there is no heat of {kind}: {temperature:g} lies outside what the rungs sampled. Add rungs")
