"""The audit: does a run sample the ensemble that it claims to?"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import expit, stdtrit

from ..errors import AnalysisError
from ..series.diagnostics import DRIFT_LIMIT, FEWEST_FOR_MEMORY, MEMORY_LIMIT, ROUNDING, energy_drift, kinetic_memory
from ..series.pseudo import source_only
from ..series.rungs import read_run, read_rungs
from ..series.statistics import Array
from ..series.table import Table, name_rungs
from .identities import Residual, identities
from .ladder import LEAST_OVERLAP, Ladder, Summary, overlap, sampled_potential, survey, volumes

TIMESTEP_ALLOWANCE = 0.0025  # relative, in the kinetic temperature of a canonical rung: about 1% at the threshold
FEWEST_SHARED = 30  # independent samples where neighbours overlap
BLUNT = 3
CONSERVED = {"P": "momentum", "L": "angular_momentum", "R": "centre"}


class Check(NamedTuple):
    name: str
    rung: Summary
    deviation: float
    freedom: float | None  # of its standard error; None for a check with a fixed limit
    limit: float = DRIFT_LIMIT


@source_only
def audit(dataset: xr.Dataset, false_alarm_rate: float = 0.01) -> xr.Dataset:
    """One row for each `check` on each `rung`, with its `deviation`, the `threshold` and whether it `passed`.

    Deviations are in standard errors, but a drift is in units of its quantity's thermal spread, and
    `kinetic_memory` is a ratio. A run in equilibrium fails any row at all with a probability of at most
    `false_alarm_rate`. Checks that cannot be made are named in the attribute `notes`.
    """
    if not 0 < false_alarm_rate < 1:
        raise AnalysisError(f"the false-alarm rate is a probability above 0 and below 1, not {false_alarm_rate}")
    run, notes = read_run(dataset), []
    checks: list[Check] = []
    for positions in volumes(dataset).values():
        ladder = survey(dataset, run, positions)
        notes += ladder.notes
        if not ladder.rungs:
            continue
        with np.errstate(divide="ignore", invalid="ignore"):
            if run.ensemble.kind == "nve":
                residuals = list(identities(ladder, notes))
                notes += _blunted(ladder, residuals)
            else:
                residuals = [*_kinetic_distribution(ladder), *_neighbours(ladder, notes)]
        for check in (_in_standard_errors(ladder, residual) for residual in residuals):
            if np.isnan(check.deviation):
                notes.append(f"{check.name} of rung {check.rung.label} is left out: too few samples. Raise run.steps")
            else:
                checks.append(check)
        checks += _memories(ladder, notes) if run.ensemble.kind == "nve" else []
        checks += _drifts(ladder, notes)
    names = list(dict.fromkeys(check.name for check in checks))
    checks.sort(key=lambda check: (names.index(check.name), check.rung.position))
    # Bonferroni's bound holds however the checks are correlated.
    each = false_alarm_rate / max(sum(check.freedom is not None for check in checks), 1)
    thresholds = np.array([c.limit if c.freedom is None else -stdtrit(c.freedom, each / 2) for c in checks])
    deviations = np.array([check.deviation for check in checks])
    table = Table(dataset, "row")
    table.add("check", [check.name for check in checks], "what was checked", "", str)
    table.add("rung", [check.rung.label for check in checks], "rung; the hotter, where two are compared", "1", int)
    table.add("deviation", deviations, "deviation in standard errors; a drift in thermal spreads; memory as a ratio")
    table.add("threshold", thresholds, "largest deviation that passes")
    table.add("passed", np.abs(deviations) <= thresholds, "whether the check passed", "", bool)
    return table.finish(notes=list(dict.fromkeys(notes)), false_alarm_rate=false_alarm_rate)


def _in_standard_errors(ladder: Ladder, residual: Residual) -> Check:
    """An error is itself estimated, from few stretches if the rung is slow: hence Student's distribution."""
    value, error = ladder.stretches.estimate(residual.rows).widened(np.hypot(residual.allowance, ROUNDING))
    freedom = np.clip(min(residual.rung.independent, ladder.stretches.count) / 4, 2, None)
    return Check(residual.check, residual.rung, value / error, float(freedom))


def _blunted(ladder: Ladder, residuals: list[Residual]) -> Iterator[str]:
    local = [each for each in residuals if each.check == "kinetic_fluctuation"]
    labels = [each.rung.label for each in local if each.allowance > BLUNT * ladder.stretches.estimate(each.rows).error]
    if labels:
        yield (
            f"at {name_rungs(labels)} the allowance for quadrature is over {BLUNT} times the noise, so only a gross "
            "fault would show: closer rungs sharpen the checks"
        )


def _kinetic_distribution(ladder: Ladder) -> Iterator[Residual]:
    """K has the gamma distribution of shape f/2 and scale kT. Its mean and its width each give a temperature."""
    half = ladder.run.ensemble.freedom / 2
    for rung in ladder.rungs:
        width = np.sqrt(np.maximum(rung.kinetic_variance, 0) / half)
        for check, kt in (("kinetic_mean", rung.kinetic / half), ("kinetic_width", width)):
            yield Residual(check, rung, np.log(kt / rung.kt + ROUNDING), TIMESTEP_ALLOWANCE)


def _neighbours(ladder: Ladder, notes: list[str]) -> Iterator[Residual]:
    """Canonical distributions of U differ by the factor exp(-U / kT) alone (Ju and Bulgac 1993, equation 11).

    So with a Fermi function between them, each rung gives the same mean U for the region that they share.
    """
    loaded = read_rungs(ladder.dataset, only=[rung.position for rung in ladder.rungs], virials=False)
    potentials = (sampled_potential(ladder.run, series) for _, series in loaded)
    apart = []

    def shared_mean(offsets: Array, slope: float) -> Array:
        weights = expit(slope * offsets)
        return np.divide(*ladder.stretches.means(weights * offsets, weights))

    for (cold, below), (hot, above) in pairwise(zip(ladder.rungs, potentials, strict=True)):
        area = overlap(cold, hot)
        if area < LEAST_OVERLAP or area * min(cold.independent, hot.independent) < FEWEST_SHARED:
            apart.append(f"{cold.label} and {hot.label} ({area:.1%})")
            continue
        spreads = np.array([above.std(), below.std()]) + ROUNDING * hot.kt
        middle, slope = np.average([below.mean(), above.mean()], weights=spreads), 1 / cold.kt - 1 / hot.kt
        gap = shared_mean(above - middle, -slope) - shared_mean(below - middle, slope)
        yield Residual("overlap", hot, gap / hot.kt)
    if apart:
        notes.append(
            f"overlap is left out for rungs {', '.join(apart)}, which share too few independent samples: "
            "add rungs between, or raise run.steps"
        )


def _memories(ladder: Ladder, notes: list[str]) -> Iterator[Check]:
    """Modes that ring throughout beat slowly, which widens the errors of the identities until these can pass."""
    loaded = read_rungs(ladder.dataset, only=[rung.position for rung in ladder.rungs], virials=False)
    for rung, (_, series) in zip(ladder.rungs, loaded, strict=True):
        if rung.samples < FEWEST_FOR_MEMORY:
            notes.append(f"kinetic_memory is left out below {FEWEST_FOR_MEMORY} samples: raise run.steps")
        elif (memory := kinetic_memory(series.kinetic)) is not None:
            yield Check("kinetic_memory", rung, memory, None, MEMORY_LIMIT)


def _drifts(ladder: Ladder, notes: list[str]) -> Iterator[Check]:
    """Any drift is significant in a run long enough, so what counts is its size beside the thermal one."""
    fixed, snapshots = ladder.run.fixed, ladder.dataset.get("snapshot_momentum_error")
    # A cluster in a bath is only seen from its centre. A periodic system at rest has its momentum in snapshots.
    quantities = [CONSERVED[letter] for letter in fixed if fixed != "R" and (letter != "P" or snapshots is None)]
    missing = [name for name in quantities if f"{name}_error" not in ladder.dataset]
    notes += [f"{name}_drift is left out: the run has no series '{name}_error'" for name in missing]
    extra = [f"{name}_error" for name in quantities if name not in missing]
    loaded = read_rungs(ladder.dataset, extra, [rung.position for rung in ladder.rungs], virials=False)
    for rung, (_, series) in zip(ladder.rungs, loaded, strict=True):
        if drift := energy_drift(ladder.run, series):
            yield Check("energy_drift", rung, drift.wander / drift.spread, None)
        else:
            notes.append("energy_drift is left out: a random thermostat conserves no energy")
        for name, errors in series.extra.items():
            yield Check(name.replace("_error", "_drift"), rung, float(np.abs(errors).max()), None)
        if snapshots is not None and (seen := snapshots.isel(rung=rung.position).dropna("snapshot")).size:
            yield Check("momentum_drift", rung, float(seen.max()), None)
