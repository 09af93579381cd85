"""The value of each parameter for each species and each pair of species."""

import itertools
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.potentials.builtin import PRESETS
from ..config.keys import Config, PairSection, suggestion
from ..files.structure_file import Structure

_LENGTHS = ("sigma", "r_min", "r0")


class Mixture:
    """A value comes from its pair, else its species, else the potential or system, else the structure file."""

    def __init__(self, config: Config, names: list[str], structure: Structure | None) -> None:
        self.config, self.names, self.structure = config, names, structure
        self.pairs: dict[tuple[int, int], tuple[str, PairSection]] = {}
        labels = {f"{a}-{b}": (i, j) for (i, a), (j, b) in itertools.product(enumerate(names), repeat=2)}
        for label, section in config.potential.pairs.items():
            key = f"potential.pairs.{label}"
            if label not in labels:
                raise InputError(f"{key}: no such pair of species. {suggestion(label, labels)}")
            i, j = labels[label]
            if (i, j) in self.pairs:
                raise InputError(f"{key}: this pair is given twice. Remove one.")
            self.pairs[i, j] = self.pairs[j, i] = key, section

    def allow_only(self, parameters: list[str]) -> None:
        sections: list[tuple[str, Any]] = [(f"species.{name}", each) for name, each in self.config.species.items()]
        for key, section in sections + list(self.pairs.values()):
            for name in section.model_extra:
                if name not in parameters:
                    known = [*type(section).model_fields, *parameters]
                    raise InputError(f"{key}.{name}: unknown key. {suggestion(name, known)}")

    def mentions(self, parameter: str) -> bool:
        """Whether any species or pair has its own value."""
        sections = [*self.config.species.values(), *self.config.potential.pairs.values()]
        return any(parameter in (each.model_extra or {}) for each in sections)

    def _preset(self, section: Any, key: str, parameter: str) -> float | None:
        if not getattr(section, "preset", None):
            return None
        if self.config.units != "metal":
            raise InputError(f'{key}.preset: presets are in eV, Å and amu. Set units = "metal".')
        return PRESETS[section.preset].get(parameter)

    def _stated(self, name: str, parameter: str) -> float | None:
        """What the structure file says of a species or a pair, unless it is in other units."""
        usable = self.structure and self.structure.units in (self.config.units, None)
        return self.structure.stated.get(name, {}).get(parameter) if self.structure and usable else None

    def _of_pair(self, i: int, j: int, parameter: str) -> float | None:
        return self.pairs[i, j][1].model_dump().get(parameter) if (i, j) in self.pairs else None

    def of_species(self, name: str, parameter: str, shared: float | None) -> float | None:
        section = self.config.species.get(name)
        candidates = (
            section.model_dump().get(parameter) if section else None,
            self._preset(section, f"species.{name}", parameter),
            shared,
            self._preset(self.config.potential, "potential", parameter),
            self._stated(name, parameter),
            1.0 if self.config.units == "lj" and parameter in ("mass", "epsilon", "sigma") else None,
        )
        return next((value for value in candidates if value is not None), None)

    def masses(self) -> np.ndarray:
        masses = [self.of_species(name, "mass", self.config.system.mass) for name in self.names]
        if not all(mass is not None and 0 < mass < np.inf for mass in masses):
            raise InputError("system.mass: missing. Give it, in amu for metal units, or a mass for each species.")
        return np.array(masses)

    def matrix(self, parameter: str, shared: float | None, key: str, positive: bool = True) -> np.ndarray:
        """(species, species). Unlike pairs follow `potential.mixing` unless `potential.pairs` has them."""
        own = [self.of_species(name, parameter, shared) for name in self.names]
        if parameter != "cutoff":  # a like pair speaks for its species, in the mixing too
            like = [self._of_pair(i, i, parameter) for i in range(len(own))]
            own = [value if pair is None else pair for pair, value in zip(like, own, strict=True)]
        geometric = parameter in ("epsilon", "cohesive_energy") or (
            parameter in _LENGTHS and self.config.potential.mixing == "geometric"
        )
        matrix = np.empty((len(own), len(own)))
        for (i, a), (j, b) in itertools.product(enumerate(own), repeat=2):
            label = f"potential.pairs.{self.names[i]}-{self.names[j]}"
            given = self._of_pair(i, j, parameter)
            first, second = self.names[i], self.names[j]
            if given is None and (a, b) == (self._stated(first, parameter), self._stated(second, parameter)):
                given = self._stated(f"{first}-{second}", parameter)
            if positive and any(not 0 < value < np.inf for value in (a, b, given) if value is not None):
                raise InputError(f"{parameter} must be above zero for {self.names[i]} and {self.names[j]}.")
            if given is not None:
                matrix[i, j] = given
            elif a is None or b is None:
                raise InputError(f"{key}: missing. Add it to the config.")
            elif a == b:
                matrix[i, j] = a
            elif geometric and a * b >= 0:
                matrix[i, j] = np.copysign(np.sqrt(a * b), a + b)
            elif parameter in (*_LENGTHS, "alpha"):
                matrix[i, j] = (a + b) / 2
            else:
                raise InputError(f"{label}.{parameter}: missing. The species differ in it, and no rule mixes it.")
        return matrix
