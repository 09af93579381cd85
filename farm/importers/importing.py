"""Files to a store: choosing each file's reader and run, and laying the rungs side by side."""

import json
import math
import os
from collections.abc import Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...core.errors import InputError
from ...core.units import UNITS, unit_attributes
from .. import __version__
from ..files.text import decode_text, read_bytes
from ..store import derived
from ..store.format import VARIABLES
from ..store.reader import open_store
from ..store.storage import StorePath
from . import gromacs, lammps
from .delimited import read_delimited
from .freedom import volume_power
from .settle import Given, K, Settled, Shared, U, settle
from .source import LARGEST_FILE, Source
from .units import SYSTEMS

MOST_LISTED = 12  # runs, in a message
_CHOICES = {"ensemble": ("nve", "nvt"), "units": tuple(SYSTEMS), "normalization": ("total", "per-particle")}


def read_sources(path: Path) -> list[Source]:
    """The format is told by the contents, not the name."""
    data = read_bytes(path, "import", LARGEST_FILE)
    try:
        if data.startswith(gromacs.EDR_MAGIC):
            return gromacs.read_edr(path)
        text = decode_text(data, "it")
        if lammps.is_log(text):
            return lammps.read_log(text)
        return gromacs.read_xvg(text) if gromacs.is_xvg(text) else read_delimited(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _listing(sources: list[Source]) -> str:
    lines = []
    for number, source in list(enumerate(sources, 1))[-MOST_LISTED:]:
        kind = "a minimization" if source.minimization else source.objection or source.ensemble
        labels = " ".join(column.label[:30] for column in source.columns.values())
        lines.append(f"\n  --run {number}: {source.rows} rows of {labels}" + (f"; {kind}" if kind else ""))
    return f"It holds {len(sources)} run{'s' * (len(sources) > 1)}:{''.join(lines)}"


def _rung(path: Path, run: int | None, given: Given) -> tuple[int, Settled]:
    """By default, of the last run of dynamics that has more than its first row."""
    sources = read_sources(path)
    usable = [number for number, each in enumerate(sources, 1) if each.rows > 1 and not each.minimization]
    if run is not None and not 0 < abs(run) <= len(sources):
        raise InputError(f"{path}: there is no --run {run}. {_listing(sources)}")
    number = (usable or [len(sources)])[-1] if run is None else run + (len(sources) + 1) * (run < 0)
    try:
        with np.errstate(all="ignore"):
            rung = settle(sources[number - 1], given)
    except InputError as error:
        several = f", run {number}: {error}\n{_listing(sources)}"
        raise InputError(f"{path}{several}" if len(sources) > 1 else f"{path}: {error}") from None
    if run is None and len(sources) > 1:
        rung.notes.insert(0, f"of its {len(sources)} runs, number {number} is taken: --run chooses another")
    return number, rung


def _checked(name: str, value: Any) -> Any:
    option = f"--{name.replace('_', '-')}"
    if value is None:
        return None
    if name in _CHOICES:
        if (word := str(value).lower()) not in _CHOICES[name]:
            raise InputError(f"{option}: choose one of {', '.join(_CHOICES[name])}; got {value!r}.")
        return word
    if name in ("volume", "temperature", "mass"):
        if not (isinstance(value, Real) and 0 < float(value) < 1e30):
            raise InputError(f"{option}: it must be a number above zero, got {value}.")
        return float(value)
    least = {"skip": 0, "run": -(2**50)}.get(name, 1)
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not (whole and least <= value < 2**50):
        raise InputError(f"{option}: it must be a whole number{f', at least {least}' * (least >= 0)}, got {value}.")
    return int(value)


def _for_each(name: str, value: Any, count: int) -> list[Any]:
    values = [_checked(name, each) for each in (value if np.ndim(value) else [value])] or [None]
    if len(values) not in (1, count):
        raise InputError(f"--{name}: give it once, or once for each of the {count} files; got {len(values)}.")
    return values * (count // len(values))


def _common(values: list[float | None]) -> float | None:
    first = values[0]
    return first if first and all(each and math.isclose(each, first, rel_tol=1e-3) for each in values) else None


def _dataset(rungs: list[Settled], origins: list[dict[str, Any]]) -> xr.Dataset:
    shared = rungs[0].shared
    for rung, origin in zip(rungs, origins, strict=True):
        for name, first, own in zip(Shared._fields, shared, rung.shared, strict=True):
            if own != first:
                raise InputError(
                    f"{origin['file']} has {name} = {own}, and {origins[0]['file']} has {first}. "
                    "The rungs of a store share that: import them into separate stores."
                )
    notes = [f"{origin['file']}: {note}." for rung, origin in zip(rungs, origins, strict=True) for note in rung.notes]
    names = [name for name in VARIABLES if all(name in rung.series for rung in rungs)]
    partial = sorted({name for rung in rungs for name in rung.series} - set(names))
    notes += [f"Only some of the files give the {name}, so it is left out of all." for name in partial]
    lengths, labels = [len(rung.series[K]) for rung in rungs], unit_attributes(shared.units, UNITS[shared.units])
    arrays: dict[str, np.ndarray]
    arrays = {name: np.full((len(rungs), max(lengths)), np.nan) for name in dict.fromkeys([*names, U])}
    for index, rung in enumerate(rungs):
        series = {name: rung.series[name] for name in names}
        series.setdefault(U, series[K].mean() - series[K])  # at constant energy K gives U, but for a constant
        for name, values in series.items():
            arrays[name][index, : len(values)] = values
    arrays["volume"] = np.array([rung.volume for rung in rungs])
    arrays["target_temperature"] = np.array([rung.temperature for rung in rungs])
    arrays["target_energy"] = np.full(len(rungs), np.nan)
    variables: dict[str, Any] = {"committed": ("rung", lengths, {"long_name": "samples imported", "units": "1"})}
    for name, values in arrays.items():
        long_name, units, dimensions = VARIABLES[name]
        variables[name] = dimensions, values, {"long_name": long_name, "units": units.format(**labels)}
    optional = {
        "total_mass": _common([rung.mass for rung in rungs]),
        "sample_interval": _common([rung.interval for rung in rungs]),
        "relative_energy": int(U not in names),
    }
    attributes = {
        **shared._asdict(),
        **labels,
        **{name: value for name, value in optional.items() if value},
        "volume_power": volume_power(shared.degrees_of_freedom, shared.particles),
        "fixed_momentum": int(shared.degrees_of_freedom < 3 * shared.particles),
        "fixed_centre": 0,
        "boundary": "periodic",
        "imported": json.dumps(origins),
        "versions": json.dumps({"omegafarm": __version__}),
        "notes": "\n".join(notes),
    }
    return xr.Dataset(variables, attrs=attributes)


def import_files(
    files: StorePath | Sequence[StorePath],
    out: StorePath,
    *,
    particles: int | None = None,
    volume: float | Sequence[float] | None = None,
    ensemble: str | None = None,
    temperature: float | Sequence[float] | None = None,
    units: str | None = None,
    run: int | Sequence[int] | None = None,
    skip: int | Sequence[int] = 0,
    degrees_of_freedom: int | None = None,
    normalization: str | None = None,
    mass: float | None = None,
) -> xr.Dataset:
    """Make the new store `out`, with a rung for each file, and return it as `open_store` does.

    The files are LAMMPS logs, GROMACS .xvg or .edr files, OpenMM state files or CSV. The options supply what a file
    does not state, in its own units; InputError names those that are needed. `volume`, `temperature`, `run` and
    `skip` take one value, or one for each file. `run` counts a file's runs from 1, or from -1 at the end, and
    several of them make as many rungs of one file. `skip` leaves out that many first rows. `normalization` is
    "total" or "per-particle", and `mass` is the mean of a particle. The attribute `notes` holds remarks on the files.
    """
    paths = [Path(each).expanduser() for each in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise InputError("import: give at least one file.")
    paths *= max(1, np.size(run or 0)) if len(paths) == 1 else 1
    options = (particles, volume, ensemble, temperature, units, degrees_of_freedom, normalization, mass, skip)
    each_file = [_for_each(name, value, len(paths)) for name, value in zip(Given._fields, options, strict=True)]
    derived.require_new(out)
    rungs, origins = [], []
    for path, chosen, *values in zip(paths, _for_each("run", run, len(paths)), *each_file, strict=True):
        given = Given(*values)
        number, rung = _rung(path, chosen, given)
        rungs.append(rung)
        origins.append({"file": os.fsencode(path).decode(errors="replace"), "run": number, "skip": given.skip})
    derived.save(_dataset(rungs, origins), out)
    return open_store(out)
