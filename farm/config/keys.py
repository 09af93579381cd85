"""The keys of a config, and what each may hold."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, SerializeAsAny, Tag, model_validator
from pydantic_core import PydanticCustomError

MOST_RUNGS, MOST_STEPS = 100_000, 100


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(_whole), Field(ge=0, lt=2**63)]
Count = Annotated[int, BeforeValidator(_whole), Field(gt=0, lt=2**63)]
Number = Annotated[float, Field(gt=-1e30, lt=1e30)]
Positive = Annotated[float, Field(gt=0, lt=1e30)]
AnyCase = BeforeValidator(_lower)
Gas = Annotated[Literal["helium", "neon", "argon", "krypton", "xenon"], AnyCase]


def problem(key: str, text: str) -> PydanticCustomError:
    """An error in one key of the section being checked."""
    return PydanticCustomError("key", "{text}", {"key": key, "text": text})


def suggestion(word: str, known: Any) -> str:
    near = get_close_matches(word.lower(), known, 1)
    return f"Did you mean {near[0]!r}?" if near else f"Known here: {', '.join(known)}."


class Section(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, serialize_by_alias=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict) or cls.model_config.get("extra") == "allow":
            return given
        known = [field.alias or name for name, field in cls.model_fields.items()]
        folded: dict[str, Any] = {}
        for key, value in given.items():
            name = str(key).lower()
            if name not in known:
                raise problem(str(key), f"unknown key. {suggestion(name, known)}")
            if name in folded:
                raise problem(name, "it is given twice, in different letter case.")
            folded[name] = value
        return folded

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def one_of(self, *keys: str, required: bool = True) -> None:
        given = self.given(*keys)
        if len(given) > 1:
            raise problem(given[1], f"give only one of {' and '.join(given)}.")
        if required and not given:
            raise problem(keys[0], f"missing. Give one of {', '.join(keys)}.")


Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]
_SIZES = ("density", "volume_per_particle", "side", "radius")
_BOUNDARIES_OF = {
    "density": ("periodic", "box", "sphere"),
    "volume_per_particle": ("periodic", "box", "sphere"),
    "side": ("periodic", "box"),
    "radius": ("sphere",),
    "cells": ("periodic", "box"),
    "c_over_a": ("periodic", "box"),
    "container": ("free",),
    "tether": ("free",),
    "connectivity": ("free",),
}


class SystemSection(Section):
    particles: Count | None = None
    boundary: Annotated[Literal["periodic", "box", "sphere", "free"], AnyCase] = "periodic"
    density: Positive | None = None
    volume_per_particle: Positive | None = None
    side: Positive | None = None
    radius: Positive | None = None
    structure: str | None = None
    lattice: Annotated[Literal["fcc", "bcc", "sc", "hcp"], AnyCase] | None = None
    cells: Annotated[list[Count], Field(min_length=3, max_length=3)] | None = None
    c_over_a: Annotated[float, Field(ge=1, le=3)] | None = None
    mass: Positive | None = None
    container: Positive | None = None
    tether: Positive | None = None
    tether_stiffness: Positive | None = None
    connectivity: Positive | None = None
    momentum: Vector = [0.0, 0.0, 0.0]
    angular_momentum: Vector = [0.0, 0.0, 0.0]

    @property
    def has_walls(self) -> bool:
        return self.boundary in ("box", "sphere") or bool(self.container or self.connectivity)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in self.given(*_BOUNDARIES_OF):
            if self.boundary not in _BOUNDARIES_OF[key]:
                names = " or ".join(f'"{name}"' for name in _BOUNDARIES_OF[key])
                raise problem(key, f'it belongs to boundary = {names}, not "{self.boundary}". Remove it.')
        for key, boundaries in (("momentum", ("periodic", "free")), ("angular_momentum", ("sphere", "free"))):
            if any(getattr(self, key)) and self.boundary not in boundaries:
                raise problem(key, f'boundary = "{self.boundary}" does not conserve it. Remove it.')
        self.one_of(*_SIZES, required=False)
        self.one_of("structure", "lattice", required=False)
        self.one_of("container", "tether", "connectivity", required=False)
        if self.cells and not self.lattice:
            raise problem("cells", "it counts the cells of a lattice; set system.lattice too.")
        if self.c_over_a and self.lattice != "hcp":
            raise problem("c_over_a", 'it belongs to lattice = "hcp".')
        if self.tether_stiffness and not self.tether:
            raise problem("tether_stiffness", "there is no system.tether. Add that, or remove this.")
        return self


class SpeciesSection(Section):
    """Its other keys are parameters of the potential."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]
    count: Count | None = None
    mass: Positive | None = None
    preset: Gas | None = None


class PairSection(Section):
    """Its other keys are parameters of the potential."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]
    cutoff: Positive | None = None
    table: str | None = None


class PotentialSection(Section):
    mixing: Annotated[Literal["lorentz-berthelot", "geometric"], AnyCase] = "lorentz-berthelot"
    pairs: dict[str, PairSection] = {}


class SmoothSection(PotentialSection):
    cutoff: Positive | None = None
    truncation: Annotated[Literal["tail", "shift", "force-shift", "none"], AnyCase] | None = None
    volume_energy: str | None = None
    parameters: dict[str, Number] = {}


class LennardJones(SmoothSection):
    kind: Annotated[Literal["lennard-jones"], AnyCase]
    epsilon: Positive | None = None
    sigma: Positive | None = None
    preset: Gas | None = None


class Mie(SmoothSection):
    kind: Annotated[Literal["mie"], AnyCase]
    epsilon: Positive | None = None
    sigma: Positive | None = None
    r_min: Positive | None = None
    exponents: Annotated[list[Positive], Field(min_length=2, max_length=2)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("sigma", "r_min", required=False)
        if self.exponents[0] <= self.exponents[1]:
            raise problem("exponents", "the repulsive exponent comes first and is the larger, as in [12, 6].")
        return self


class Morse(SmoothSection):
    kind: Annotated[Literal["morse"], AnyCase]
    epsilon: Positive | None = None
    r_min: Positive | None = None
    alpha: Positive | None = None


class Custom(SmoothSection):
    kind: Annotated[Literal["custom"], AnyCase]
    expression: str | None = None
    table: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("expression", "table", required=not any(pair.table for pair in self.pairs.values()))
        return self


class Gupta(SmoothSection):
    kind: Annotated[Literal["gupta"], AnyCase]
    cohesive_energy: Number | None = None
    coordination: Positive | None = None
    p: Positive | None = None
    q: Positive | None = None
    r0: Positive | None = None


class HardSphere(PotentialSection):
    kind: Annotated[Literal["hard-sphere"], AnyCase]
    sigma: Positive | None = None


class SquareWell(PotentialSection):
    kind: Annotated[Literal["square-well"], AnyCase]
    sigma: Positive | None = None
    epsilon: Positive | None = None
    width: Annotated[float, Field(gt=1, lt=1e30)]


class Stepped(PotentialSection):
    kind: Annotated[Literal["stepped"], AnyCase]
    sigma: Positive | None = None
    radii: Annotated[list[Positive], Field(min_length=1, max_length=MOST_STEPS + 1)] | None = None
    depths: Annotated[list[Number], Field(min_length=1, max_length=MOST_STEPS)] | None = None
    expression: str | None = None
    parameters: dict[str, Number] = {}
    cutoff: Positive | None = None
    steps: Annotated[Count, Field(le=MOST_STEPS)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("depths", "expression")
        self.one_of("radii", "steps")
        self.one_of("radii", "cutoff")
        if self.depths and len(self.radii or []) - len(self.depths) not in (0, 1):
            raise problem("radii", "give the outer radius of each of the depths, after the core's if you like.")
        if (np.diff(self.radii or []) <= 0).any():
            raise problem("radii", "they must rise.")
        return self


KINDS: dict[str, type[PotentialSection]] = {
    "lennard-jones": LennardJones,
    "mie": Mie,
    "morse": Morse,
    "gupta": Gupta,
    "custom": Custom,
    "hard-sphere": HardSphere,
    "square-well": SquareWell,
    "stepped": Stepped,
}


def _potential(given: Any) -> Any:
    if not isinstance(given, dict):
        raise problem("", "expected a table of keys.")
    kind = _lower(next((value for key, value in given.items() if str(key).lower() == "kind"), None))
    if not isinstance(kind, str):
        raise problem("kind", f"missing, or not a name. Give one of {', '.join(KINDS)}.")
    if kind not in KINDS:
        raise problem("kind", f"unknown kind {kind!r}. {suggestion(kind, KINDS)}")
    return KINDS[kind].model_validate(given)


class Range(Section):
    first: Number = Field(alias="from")
    to: Number
    count: Annotated[Count, Field(le=MOST_RUNGS)] | None = None


def _values_tag(value: Any) -> str:
    return "(range)" if isinstance(value, dict | Range) else "(list)"


Values = Annotated[
    Annotated[list[Number], Field(min_length=1), Tag("(list)")] | Annotated[Range, Tag("(range)")],
    Discriminator(_values_tag),
]


class LadderSection(Section):
    ensemble: Annotated[Literal["nve", "nvt"], AnyCase]
    energies: Values | None = None
    temperatures: Values | None = None
    densities: Values | None = None
    volumes_per_particle: Values | None = None
    exchange: bool = False
    exchange_every: Count | None = None
    exchange_group: Annotated[Count, Field(ge=2)] | None = None
    mixing_steps: Count | None = None

    @property
    def target_key(self) -> str:
        return "temperatures" if self.temperatures else "energies"

    @property
    def places_itself(self) -> bool:
        targets = getattr(self, self.target_key)
        return isinstance(targets, Range) and targets.count is None

    def values(self, key: str) -> list[float]:
        """Of a range without a count, the ends."""
        given = getattr(self, key)
        if isinstance(given, Range):
            return np.linspace(given.first, given.to, given.count or 2).tolist()
        return given or []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("temperatures", "energies")
        self.one_of("densities", "volumes_per_particle", required=False)
        if self.ensemble == "nvt" and self.energies is not None:
            raise problem("energies", 'an "nvt" ladder takes temperatures. Give those, or ensemble = "nve".')
        for key in self.given("temperatures", "densities", "volumes_per_particle"):
            if min(self.values(key)) <= 0:
                raise problem(key, f"all must be above zero, got {min(self.values(key)):g}.")
            if key != "temperatures" and getattr(getattr(self, key), "count", 0) is None:
                raise problem(f"{key}.count", "missing. Only energies and temperatures place themselves.")
        if self.places_itself and len(set(self.values(self.target_key))) == 1:
            raise problem(self.target_key, "from and to are the same. Widen the range, or give a list.")
        if not self.exchange and (keys := self.given("exchange_every", "exchange_group", "mixing_steps")):
            raise problem(keys[0], "it needs ladder.exchange = true.")
        return self


Quantity = Literal[
    "temperature", "pressure", "energy", "potential_energy", "heat_capacity", "gruneisen", "thermal_pressure",
    "bulk_modulus_adiabatic", "bulk_modulus_isothermal", "heat_capacity_pressure", "thermal_expansion", "sound_speed",
]  # fmt: skip


class RunSection(Section):
    timestep: Positive | None = None
    steps: Count | None = None
    duration: Positive | None = None
    sample_every: Count | None = None
    sample_interval: Positive | None = None
    precision: dict[Quantity, Annotated[float, Field(gt=0, lt=1)]] = {}
    integrator: Annotated[Literal["verlet", "yoshida", "gear"], AnyCase] = "verlet"
    thermostat: Annotated[Literal["langevin", "nose-hoover", "bulgac-kusnezov", "andersen"], AnyCase] | None = None
    damping_time: Positive | None = None
    record: list[Annotated[Literal["elastic", "shape", "positions"], AnyCase]] = []
    frame_every: Count = 10
    min_thermalization_steps: Whole = 0
    max_thermalization_steps: Count = 20_000_000
    skin: Positive | None = None
    threads: Annotated[Count, Field(le=256)] = 1
    block_timeout: Positive | None = None

    def every(self, timestep: float) -> int:
        """Steps from one sample to the next."""
        return self.sample_every or (round(self.sample_interval / timestep) if self.sample_interval else 10)

    @property
    def samples(self) -> int:
        tick = self.timestep or self.sample_interval or 1.0
        return (self.steps or int((self.duration or 0) / tick * (1 + 1e-12))) // self.every(tick)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("steps", "duration")
        self.one_of("sample_every", "sample_interval", required=False)
        if not self.timestep and not (self.duration and self.sample_interval):
            raise problem("timestep", "missing. Add it; hard cores take duration and sample_interval instead.")
        tick = self.timestep or self.sample_interval or 1.0
        for key in self.given("duration", "sample_interval"):
            if getattr(self, key) / tick > 2**62:
                raise problem(key, "it is more steps than can be counted. Shorten it.")
        if self.sample_interval and abs(self.every(tick) * tick / self.sample_interval - 1) > 1e-6:
            raise problem("sample_interval", f"it must be a whole number of time steps of {tick:g}.")
        if not self.samples:
            raise problem("steps" if self.steps else "duration", "too short for one sample. Raise it.")
        return self


class Config(Section):
    units: Annotated[Literal["lj", "metal"], AnyCase] = "lj"
    seed: Whole = 0
    system: SystemSection = SystemSection()
    species: Annotated[dict[str, SpeciesSection], Field(max_length=64)] = {}
    potential: Annotated[SerializeAsAny[PotentialSection], BeforeValidator(_potential)]
    ladder: LadderSection | None = None
    run: RunSection | None = None

    @property
    def hard(self) -> bool:
        return not isinstance(self.potential, SmoothSection)
