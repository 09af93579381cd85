"""The stages that bring a rung to its target, and the decision at the end of each.

melt (only for a start that nobody chose) -> bath -> production             stochastic thermostats
                                                  -> chain -> production    other thermostats
                                                  -> isolated ... -> settle -> production    constant energy
"""

from dataclasses import replace

import numpy as np

from ...analysis.series.statistics import mean_error
from .progress import Progress, Stage
from .rung import Rung
from .stationarity import FEWEST_IN_A_CLUSTER, FEWEST_INDEPENDENT, Trace, objection, span

RECORDS: dict[Stage, int] = {
    "melt": 128,
    "bath": 192,
    "isolated": 192,
    "chain": 192,
    "settle": 16,
}  # at least
AIM = 0.001  # the relative standard error with which an energy is found for a temperature,
LONGEST_AIMING = 1000  # if so many records suffice
ROUGH_AIM = 0.01  # a larger error is noted
MOST_CORRECTIONS = 6
RIPPLE = 64  # records that average out the integrator's error in the energy


def begin(progress: Progress, stage: Stage, energy: float | None = None) -> Progress:
    first = progress.records
    return replace(
        progress,
        phase="thermalizing",
        stage=stage,
        stage_start=first,
        next_check=first + RECORDS[stage],
        energy=energy,
    )


def _wait(progress: Progress, reason: str) -> Progress:
    length = progress.records - progress.stage_start
    return replace(progress, next_check=progress.records + length // 2, note=reason)


def _energy_for_target(rung: Rung, window: Trace) -> float:
    """K + U - cutoff energy at the target, judged from the bath."""
    if rung.energy is not None:
        return rung.energy - float(window.cutoff_energy.mean())
    return float(np.mean(window.potential_energy - window.cutoff_energy)) + rung.freedom * (rung.kT or 0) / 2


def _kinetic_share(rung: Rung, window: Trace) -> float:
    """d<K>/dE, from the exact heat capacity; kept within what is usual, since a short window may give anything."""
    half, kinetic = rung.freedom / 2, window.kinetic_energy
    return float(np.clip(half - (half - 1) * kinetic.mean() * np.mean(1 / kinetic), 0.2, 1.0))


def _objection(rung: Rung, stage: Stage, window: Trace) -> str | None:
    bulk = rung.system.boundary == "periodic"
    fewest = FEWEST_INDEPENDENT if bulk else FEWEST_IN_A_CLUSTER
    if stage != "isolated":
        # The bath has left a cluster canonical already. A crystal that stood then may have begun to melt since.
        return objection(window, fewest) if bulk or stage == "bath" else None
    # No wait would make U's share of the integrator's walk in energy stationary, and that share is known only roughly.
    potential = window.potential_energy - window.cutoff_energy
    energy = window.kinetic_energy + potential
    walk = (1 - _kinetic_share(rung, window)) * (energy - energy.mean())
    return objection(window._replace(potential_energy=potential - walk), fewest, span(energy))


def _correct_energy(rung: Rung, progress: Progress, window: Trace) -> Progress:
    kinetic = mean_error(window.kinetic_energy)
    if rung.energy is not None:
        change = rung.energy - float(np.mean(window.kinetic_energy + window.potential_energy))
        close = abs(change) < 0.01 * kinetic.mean
    else:
        if kinetic.error > AIM * kinetic.mean and len(window.order) < LONGEST_AIMING:
            return _wait(progress, "the energy for this temperature is still being found")
        miss = rung.freedom / 2 * (rung.kT or 0) - kinetic.mean
        change = miss / _kinetic_share(rung, window)
        close = abs(miss) < max(3 * kinetic.error, 0.01 * kinetic.mean)
    # The new energy keeps the last instant's ripple about the conserved level, but not that level's walk.
    conserved = window.kinetic_energy + window.potential_energy - window.cutoff_energy
    level = float(conserved.mean()) + change
    energy = level + float(conserved[-1] - conserved[-RIPPLE:].mean())
    if close or progress.corrections >= MOST_CORRECTIONS:
        doubt = "" if close else "no energy gave quite the target"
        if close and rung.energy is None and kinetic.error > ROUGH_AIM * kinetic.mean:
            doubt = f"the target temperature was found only to about {2 * kinetic.error / kinetic.mean:.0%}"
        note = doubt and f"{doubt}; the table has the state that was reached"
        return replace(begin(progress, "settle", energy), note=note, level=level)
    return replace(begin(progress, "isolated", energy), corrections=progress.corrections + 1)


def decide(rung: Rung, progress: Progress, trace: Trace, fewest_records: int = 0, exchange: bool = False) -> Progress:
    """What follows, now that the stage has reached its check. `trace` holds the stage's records.

    With exchange, the ladder is judged as a whole once it mixes, so a rung need be stationary by itself only to
    find the energy for a temperature.
    """
    ready = replace(progress, stage="mix") if exchange else replace(progress, phase="production", next_check=0)
    if progress.stage == "melt":
        return begin(progress, "bath")
    if progress.stage == "settle":
        return ready
    if progress.stage == "bath" and progress.records < fewest_records and not exchange:
        return replace(progress, next_check=fewest_records)
    window = trace.since(len(trace.order) // 4)
    aiming = progress.stage == "isolated" and rung.kT is not None
    if (aiming or not exchange) and (reason := _objection(rung, progress.stage, window)):
        return _wait(progress, reason)
    progress = replace(progress, note="")
    if progress.stage == "isolated":
        return _correct_energy(rung, progress, window)
    if progress.stage == "bath" and rung.dynamics.thermostat is None:
        return begin(progress, "isolated", _energy_for_target(rung, window))
    if progress.stage == "bath" and rung.dynamics.thermostat != rung.system.bath:
        return begin(progress, "chain")
    return replace(ready, note="")
