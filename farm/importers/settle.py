"""From what a file states and what the user gives to one rung's series. What neither says is asked for."""

from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.units import UNITS
from . import freedom, units
from .source import QUANTITIES, Source

K, U = "kinetic_energy", "potential_energy"
STEADY = 1e-5  # the relative range of a constant volume, as printed
HUGE = 1e100
_ASKS = {
    "units": f"--units {'|'.join(units.SYSTEMS)}",
    "particles": "--particles N",
    "ensemble": "--ensemble nve|nvt",
    "temperature": "--temperature T, the thermostat's",
    "normalization": "--normalization total|per-particle, for its energies",
    "degrees_of_freedom": "--degrees-of-freedom F, often 3N - 3",
}
_OTHER = "The estimators need constant N and V, and constant energy or a canonical thermostat (--ensemble nve or nvt)."


class Given(NamedTuple):
    """The options for one rung."""

    particles: int | None
    volume: float | None
    ensemble: str | None
    temperature: float | None
    units: str | None
    degrees_of_freedom: int | None
    normalization: str | None
    mass: float | None
    skip: int


class Shared(NamedTuple):
    """What the rungs of a store have in common."""

    units: str
    ensemble: str
    particles: int
    degrees_of_freedom: int


class Settled(NamedTuple):
    shared: Shared
    series: dict[str, np.ndarray]  # totals in the store's units; without U if the file has none
    volume: float
    temperature: float
    mass: float | None  # of all particles, as the store counts it
    interval: float | None  # between samples
    notes: list[str]


def _agreed(option: str, given: Any, stated: Any) -> Any:
    if (
        None not in (given, stated)
        and given != stated
        and (isinstance(given, str | int) or abs(given / stated - 1) > 1e-4)
    ):
        raise InputError(f"it states {option} = {stated}, and --{option} is {given}. Leave out the option.")
    return given if stated is None else stated


def _kept(source: Source, system: str, skip: int) -> dict[str, np.ndarray]:
    if skip >= source.rows:
        raise InputError(
            f"--skip {skip} leaves none of its {source.rows} rows. Lower it." if skip else "it has no rows."
        )
    for values, label, _ in source.columns.values():
        if not (sound := np.abs(values[skip:]) < HUGE).all():
            row = skip + int(sound.argmin())
            raise InputError(
                f"{label[:60]!r} is {values[row]} in row {row + 1}. If the run blew up, cut the file there."
            )
    series = {name: values[skip:] for name, values in units.converted(source, system).items()}
    for name in ("particles", "volume", "density"):
        if name in series and np.ptp(series[name]) > STEADY * np.abs(series[name]).max() * (name != "particles"):
            values, label, _ = source.columns[name]
            span = f"from {values[skip:].min():.7g} to {values[skip:].max():.7g}"
            other = (
                "rename it U if it is the potential energy" if label == "V" else "use --skip if only its start varies"
            )
            raise InputError(f"its {label[:60]!r}, the {name}, varies {span}: {other}. {_OTHER}")
    if U not in series and {"pair_energy", "bonded_energy"} <= set(series):
        series[U] = series["pair_energy"] + series["bonded_energy"]
    if K not in series and {"total_energy", U} <= set(series):
        series[K] = series["total_energy"] - series[U]
    if not {K, "temperature"} & set(series):
        raise InputError("it has neither a kinetic energy nor a temperature. Have the program write both.")
    return series


def _counts(source: Source, given: Given, series: dict[str, np.ndarray], known: dict[str, Any]) -> dict[str, Any]:
    """The normalization and the degrees of freedom; None for what has to be asked, absent while that is open."""
    n, per_particle = known["particles"], units.labelled_per_particle(source) or source.per_particle
    stated = None
    if K in series and "temperature" in series:
        if not (n and known["units"]):
            return {}
        boltzmann = UNITS["lj" if known["units"] == "lj" else "metal"].boltzmann
        stated = freedom.equipartition(series[K], boltzmann * series["temperature"])
    shown = freedom.is_per_particle(stated[0], n) if stated else None
    overruled = given.degrees_of_freedom and given.normalization  # the temperature may be that of a part
    per_particle = per_particle if shown is None or overruled else shown
    word = None if per_particle is None else "per-particle" if per_particle else "total"
    normalization = _agreed("normalization", given.normalization, word)
    if not any(QUANTITIES[name][0] == "energy" for name in series):
        normalization = "total"
    f = given.degrees_of_freedom
    if f is None and stated:
        if normalization is None:
            return {"normalization": None}
        scale = n if normalization == "per-particle" else 1
        f = freedom.count(scale * stated[0], scale * stated[1], n)
    if f and n and f > 3 * n:
        raise InputError(f"--degrees-of-freedom: {n} particles have at most {3 * n}, not {f}. Check --particles.")
    return {"normalization": normalization, "degrees_of_freedom": f}


def _facts(source: Source, given: Given, series: dict[str, np.ndarray], system: str | None) -> dict[str, Any]:
    counted = int(series["particles"][0]) if "particles" in series else source.particles
    known = {
        "units": system,
        "particles": _agreed("particles", given.particles, counted if counted and 0 < counted < 2**50 else None),
        "ensemble": _agreed("ensemble", given.ensemble, source.ensemble),
    }
    if known["ensemble"] == "nvt":
        known["temperature"] = _agreed("temperature", given.temperature, source.temperature)
    known |= _counts(source, given, series, known)
    if missing := [ask for name, ask in _ASKS.items() if known.get(name, "") is None]:
        raise InputError("it does not state all that the estimators need. Give" + "".join(f"\n  {a}" for a in missing))
    return known


def _volume(source: Source, given: Given, series: dict[str, np.ndarray], system: str) -> float:
    """A box printed before the run may since have changed, so the option prevails over that."""
    size, volume = units.size(system, "volume"), given.volume or source.volume
    if "volume" in series:
        volume = _agreed("volume", given.volume, float(series["volume"][0]) / size or None)
    return volume * size if volume and volume > 0 else np.nan


def _interval(source: Source, series: dict[str, np.ndarray], system: str) -> float | None:
    times = series.get("time")
    if times is None and "step" in series and source.timestep:
        times = series["step"] * source.timestep * units.size(system, "time")
    return None if times is None or len(times) < 2 else float(np.median(np.diff(times))) or None


def _remarks(shared: Shared, series: dict[str, np.ndarray], skip: int) -> list[str]:
    n, f, notes = shared.particles, shared.degrees_of_freedom, []
    if f < 3 * n - 3:
        notes.append(
            f"{f} degrees of freedom of {3 * n} mean constraints, under which the Grüneisen parameter and the "
            "thermal pressure from fluctuations are not exact: check them with the difference estimator"
        )
    if shared.ensemble == "nve" and U in series and np.std(series[K] + series[U]) > np.std(series[K]):
        notes.append("its total energy varies more than its kinetic energy. With a thermostat, use --ensemble nvt")
    watched, tenth = series.get(U, series[K]), len(series[K]) // 10
    later = watched[len(watched) // 2 :]
    strays = np.flatnonzero(np.abs(watched[: max(tenth, 1)] - later.mean()) > 6 * later.std())
    if len(later) >= 5 and len(strays) and strays[0] == 0:
        notes.append(f"it starts far from equilibrium: import it anew, with --skip {skip + strays[-1] + 1} or more")
    return notes


def settle(source: Source, given: Given) -> Settled:
    if source.minimization or source.objection:
        raise InputError(f"{'it is a minimization' if source.minimization else source.objection}. {_OTHER}")
    stated_system = units.system_of(source, given.units)
    system = stated_system or "metal"  # until `_facts` has asked
    series = _kept(source, system, given.skip)
    known = _facts(source, given, series, stated_system)
    shared = Shared("lj" if system == "lj" else "metal", *(known[name] for name in Shared._fields[1:]))
    ours, n, notes = UNITS[shared.units], shared.particles, list(source.notes)
    if not (source.units or given.units):
        notes += units.assumptions(source, system)
    scale = n if known["normalization"] == "per-particle" else 1
    totals = {name: scale * values for name, values in series.items() if QUANTITIES[name][0] == "energy"}
    if K not in totals:
        totals[K] = shared.degrees_of_freedom * ours.boltzmann * series["temperature"] / 2
    if U not in totals and "total_energy" in totals:
        totals[U] = totals["total_energy"] - totals[K]
    if U not in totals and shared.ensemble == "nvt":
        raise InputError("it has no potential or total energy, which --ensemble nvt needs. Have the program write it.")
    volume = _volume(source, given, series, system)
    if "pressure" in series and volume > 0:  # the mechanical one: P V = 2K/3 + W
        totals["virial"] = series["pressure"] * volume / ours.pressure_factor - 2 * totals[K] / 3
    elif "pressure" in series:
        notes.append("its pressure is left out, since it states no volume: give --volume")
    each = given.mass or source.mass
    mass = n * each if each else None
    if not given.mass and "density" in series and series["density"][0] * volume > 0:
        mass = float(series["density"][0] * volume)
    kept = {name: totals[name] for name in (K, U, "virial", "hypervirial", "cutoff_energy") if name in totals}
    temperature = known.get("temperature") or given.temperature or np.nan
    interval, notes = _interval(source, series, system), notes + _remarks(shared, kept, given.skip)
    return Settled(shared, kept, volume, temperature, mass and mass * ours.mass_factor, interval, notes)
