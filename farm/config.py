"""The keys of a config, and what each may hold."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator
from pydantic_core import PydanticCustomError

MOST_RUNGS = 100_000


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


class SystemSection(Section):
    particles: Count | None = None
    boundary: Annotated[Literal["periodic"], AnyCase] = "periodic"
    density: Positive | None = None
    volume_per_particle: Positive | None = None
    side: Positive | None = None
    structure: str | None = None
    lattice: Annotated[Literal["fcc", "bcc", "sc", "hcp"], AnyCase] | None = None
    cells: Annotated[list[Count], Field(min_length=3, max_length=3)] | None = None
    c_over_a: Annotated[float, Field(ge=1, le=3)] | None = None
    mass: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("density", "volume_per_particle", "side", required=False)
        self.one_of("structure", "lattice", required=False)
        if self.cells and not self.lattice:
            raise problem("cells", "it counts the cells of a lattice; set system.lattice too.")
        if self.c_over_a and self.lattice != "hcp":
            raise problem("c_over_a", 'it belongs to lattice = "hcp".')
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


class PairPotentialSection(Section):
    cutoff: Positive | None = None
    truncation: Annotated[Literal["tail", "shift", "force-shift", "none"], AnyCase] = "tail"
    mixing: Annotated[Literal["lorentz-berthelot", "geometric"], AnyCase] = "lorentz-berthelot"
    pairs: dict[str, PairSection] = {}
    volume_energy: str | None = None
    parameters: dict[str, Number] = {}


class LennardJones(PairPotentialSection):
    kind: Annotated[Literal["lennard-jones"], AnyCase]
    epsilon: Positive | None = None
    sigma: Positive | None = None
    preset: Gas | None = None


class Mie(PairPotentialSection):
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


class Morse(PairPotentialSection):
    kind: Annotated[Literal["morse"], AnyCase]
    epsilon: Positive | None = None
    r_min: Positive | None = None
    alpha: Positive | None = None


class Custom(PairPotentialSection):
    kind: Annotated[Literal["custom"], AnyCase]
    expression: str | None = None
    table: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("expression", "table", required=not any(pair.table for pair in self.pairs.values()))
        return self


KINDS = {"lennard-jones": LennardJones, "mie": Mie, "morse": Morse, "custom": Custom}
PotentialSection = LennardJones | Mie | Morse | Custom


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
    count: Annotated[Count, Field(le=MOST_RUNGS)]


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

    def values(self, key: str) -> list[float]:
        given = getattr(self, key)
        return np.linspace(given.first, given.to, given.count).tolist() if isinstance(given, Range) else given or []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("temperatures", "energies")
        self.one_of("densities", "volumes_per_particle", required=False)
        if self.ensemble == "nvt" and self.energies is not None:
            raise problem("energies", 'an "nvt" ladder takes temperatures. Give those, or ensemble = "nve".')
        for key in self.given("temperatures", "densities", "volumes_per_particle"):
            if min(self.values(key)) <= 0:
                raise problem(key, f"all must be above zero, got {min(self.values(key)):g}.")
        return self


class RunSection(Section):
    timestep: Positive
    steps: Count | None = None
    duration: Positive | None = None
    sample_every: Count | None = None
    sample_interval: Positive | None = None
    integrator: Annotated[Literal["verlet", "yoshida", "gear"], AnyCase] = "verlet"
    thermostat: Annotated[Literal["langevin", "nose-hoover"], AnyCase] | None = None
    damping_time: Positive | None = None
    record: list[Annotated[Literal["elastic"], AnyCase]] = []
    max_thermalization_steps: Count = 2_000_000
    skin: Positive | None = None

    @property
    def every(self) -> int:
        """Steps from one sample to the next."""
        return self.sample_every or (round(self.sample_interval / self.timestep) if self.sample_interval else 10)

    @property
    def samples(self) -> int:
        return (self.steps or round((self.duration or 0) / self.timestep)) // self.every

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.one_of("steps", "duration")
        self.one_of("sample_every", "sample_interval", required=False)
        for key in self.given("duration", "sample_interval"):
            if getattr(self, key) / self.timestep > 2**62:
                raise problem(key, "it is more steps than can be counted. Shorten it, or raise run.timestep.")
        if self.sample_interval and abs(self.every * self.timestep / self.sample_interval - 1) > 1e-6:
            raise problem("sample_interval", f"it must be a whole number of time steps of {self.timestep:g}.")
        if not self.samples:
            key = "steps" if self.steps else "duration"
            raise problem(key, f"too short for one sample, which takes {self.every} steps. Raise it.")
        return self


class Config(Section):
    units: Annotated[Literal["lj", "metal"], AnyCase] = "lj"
    seed: Whole = 0
    system: SystemSection = SystemSection()
    species: Annotated[dict[str, SpeciesSection], Field(max_length=64)] = {}
    potential: Annotated[PotentialSection, BeforeValidator(_potential)]
    ladder: LadderSection | None = None
    run: RunSection | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ladder and self.run:
            if self.ladder.ensemble == "nve" and (keys := self.run.given("thermostat", "damping_time")):
                raise problem(f"run.{keys[0]}", 'an "nve" ladder has no thermostat. Remove it, or use "nvt".')
            if self.ladder.ensemble == "nvt" and self.run.integrator == "gear":
                raise problem("run.integrator", '"gear" takes no thermostat. Use "verlet" or "yoshida".')
        return self
