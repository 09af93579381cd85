"""Reading a run: its ensemble record, its units, and the valid samples of one rung at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import AnalysisError
from .statistics import Array

ENERGIES = ("kinetic_energy", "potential_energy")
VIRIALS = ("virial", "hypervirial")
SERIES = (*ENERGIES, *VIRIALS)
OPTIONAL_SERIES = ("cutoff_energy", "reservoir_energy")


class Ensemble(NamedTuple):
    """What the dynamics samples (Umirzakov 2002, equations 1-2)."""

    kind: str  # "nve" or "nvt"
    particles: int  # n
    freedom: int  # f, the momentum degrees of freedom
    volume_power: int  # n', the power of V in the phase volume


class Run(NamedTuple):
    """What all rungs share."""

    ensemble: Ensemble
    boltzmann: float
    pressure_factor: float  # from energy/volume to the reported pressure
    total_mass: float
    boundary: str = "periodic"
    fixed: str = ""  # which of "PLR": the momentum, the angular momentum and the centre of mass
    hard_core: bool = False
    exchange: bool = False  # whether rungs swap replicas, and so are correlated
    relative_energy: bool = False  # whether U was never recorded, and is known from K but for a constant


class Rung(NamedTuple):
    """One rung's place on the ladder and its progress. What the dataset does not say is NaN or empty."""

    samples: int
    volume: float
    target_temperature: float
    target_energy: float
    phase: str
    order: float  # at the last commit
    first_order: float = np.nan  # when production began


@dataclass(frozen=True)
class Series:
    """The valid samples of one rung, as totals in energy units."""

    kinetic: Array  # K
    reported: Array  # U, as stored
    potential: Array  # U', which the dynamics samples: U plus `rotation`, less the part that exerts no force
    virial: Array  # W = -V dU'/dV; NaN if the run has none
    hypervirial: Array  # X = V^2 d2U'/dV2; likewise
    reservoir: Array | None
    extra: dict[str, Array]
    rotation: Array | float = 0.0  # the energy of a fixed angular momentum, which is no part of K

    @property
    def idle(self) -> Array:
        """The part of U that exerts no force."""
        return self.reported + self.rotation - self.potential


def attribute(dataset: xr.Dataset, name: str) -> Any:
    """An attribute that every run has."""
    if name not in dataset.attrs:
        raise AnalysisError(f"the dataset has no attribute {name!r}: it is not an OmegaFarm run")
    return dataset.attrs[name]


def not_recorded(dataset: xr.Dataset, what: str, key: str) -> AnalysisError:
    """The refusal of an analysis that needs `key` in the config's run.record."""
    if "imported" in dataset.attrs:
        return AnalysisError(f'an imported run has no {what}: that needs a run of a config with run.record = ["{key}"]')
    return AnalysisError(f'this run did not record {what}: run again, with run.record = ["{key}"], into a new store')


def read_run(dataset: xr.Dataset) -> Run:
    """The ensemble record and the constants, after checking that the dataset is a run."""
    for name in (*ENERGIES, "volume"):
        if name not in dataset:
            raise AnalysisError(f"the dataset has no variable {name!r}: it is not an OmegaFarm run")
    kind = attribute(dataset, "ensemble")
    if kind not in ("nve", "nvt"):
        raise AnalysisError(f"the dataset's ensemble is {kind!r}; the estimators need 'nve' or 'nvt'")
    if kind == "nvt" and not (_per_rung(dataset, "target_temperature", np.nan) > 0).all():
        raise AnalysisError("an nvt dataset needs a positive 'target_temperature' on every rung")
    n, f, power = (int(attribute(dataset, name)) for name in ("particles", "degrees_of_freedom", "volume_power"))
    k, factor = (float(attribute(dataset, name)) for name in ("boltzmann", "pressure_factor"))
    get = dataset.attrs.get
    mass = float(get("total_mass", np.nan))  # an imported file may not state it
    boundary = str(get("boundary", "periodic"))
    flags = (
        get("fixed_momentum", boundary == "periodic" and f < 3 * n),
        get("fixed_angular_momentum", False),
        get("fixed_centre", boundary == "free" or (boundary == "periodic" and power < n)),
    )
    fixed = "".join(letter for letter, flag in zip("PLR", flags, strict=True) if flag)
    ensemble = Ensemble(kind, n, f, power)
    marks = (bool(get(name)) for name in ("hard_core", "exchange", "relative_energy"))
    return Run(ensemble, k, factor, mass, boundary, fixed, *marks)


def read_rungs(
    dataset: xr.Dataset, extra: Sequence[str] = (), only: Sequence[int] | None = None, virials: bool = True
) -> Iterator[tuple[Rung, Series]]:
    """Load each rung, or `only` those at some positions, with the `extra` series beside the usual ones."""
    spins = bool(dataset.attrs.get("fixed_angular_momentum")) and "rotational_energy" in dataset
    names = [*ENERGIES, *(name for name in OPTIONAL_SERIES if name in dataset), *["rotational_energy"] * spins, *extra]
    committed = dataset["committed"].values if "committed" in dataset else None
    volume, temperature, energy, order = (
        _per_rung(dataset, name, np.nan) for name in ("volume", "target_temperature", "target_energy", "order")
    )
    phase = _per_rung(dataset, "phase", "")
    for i in range(dataset.sizes["rung"]) if only is None else only:
        derivatives = [name for name in VIRIALS if name in dataset and virials and np.isfinite(volume[i])]
        wanted = list(dict.fromkeys([*names, *derivatives]))
        data = _load(dataset, wanted, i, None if committed is None else int(committed[i]))
        kinetic, reported = (data[name] for name in ENERGIES)
        virial, hypervirial = (data.get(name, np.broadcast_to(np.nan, kinetic.shape)) for name in VIRIALS)
        rotation = data["rotational_energy"] if spins else 0.0
        potential = reported - data.get("cutoff_energy", 0.0) + rotation
        reservoir, others = data.get("reservoir_energy"), {name: data[name] for name in extra}
        yield (
            Rung(len(kinetic), volume[i], temperature[i], energy[i], str(phase[i]), order[i], _first_order(dataset, i)),
            Series(kinetic, reported, potential, virial, hypervirial, reservoir, others, rotation),
        )


def _first_order(dataset: xr.Dataset, rung: int) -> float:
    end = int(dataset["records"][rung]) if "records" in dataset and "thermalization_order" in dataset else 0
    return float(dataset["thermalization_order"][rung, max(end - 8, 0) : end].values.mean()) if end else np.nan


def _per_rung(dataset: xr.Dataset, name: str, default: float | str) -> np.ndarray:
    return dataset[name].values if name in dataset else np.full(dataset.sizes["rung"], default)


def _load(dataset: xr.Dataset, names: Sequence[str], rung: int, committed: int | None) -> dict[str, Array]:
    """The committed samples, or without that count the leading samples that are finite in every series."""
    data, valid = {}, committed
    for name in names:
        stored = dataset[name].isel(rung=rung, sample=slice(valid))
        data[name] = values = np.asarray(stored.load().transpose("sample", ...).values, dtype=np.float64)
        finite = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        valid = len(values) if finite.all() else int(finite.argmin())
        if committed is not None and valid < committed:
            raise AnalysisError(
                f"the store is damaged: {name} of rung {rung} is missing or not finite at sample {valid} of "
                f"{committed} committed. Restore it from a copy, or run again into a new store"
            )
    return {name: values[:valid] for name, values in data.items()}
