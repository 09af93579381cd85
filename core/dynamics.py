"""Integrators and thermostats as splittings: lists of operations, each with its fraction of the time step."""

from dataclasses import dataclass
from typing import Literal

from .ensemble import Ensemble

KICK, DRIFT, FORCE, LANGEVIN, CHAIN, PREDICT, CORRECT = range(7)
Splitting = list[tuple[int, float]]
Integrator = Literal["verlet", "yoshida", "gear"]
Thermostat = Literal["langevin", "nose-hoover"]


def _verlet(fraction: float) -> Splitting:
    return [(KICK, fraction / 2), (DRIFT, fraction), (FORCE, 0), (KICK, fraction / 2)]


_OUTER = 1 / (2 - 2 ** (1 / 3))
INTEGRATORS: dict[str, Splitting] = {
    "verlet": _verlet(1),
    "yoshida": _verlet(_OUTER) + _verlet(1 - 2 * _OUTER) + _verlet(_OUTER),  # Chang (2003), 52-57
    "gear": [(PREDICT, 1), (FORCE, 0), (CORRECT, 1)],
}
BAOAB: Splitting = [(KICK, 0.5), (DRIFT, 0.5), (LANGEVIN, 1), (DRIFT, 0.5), (FORCE, 0), (KICK, 0.5)]


@dataclass(frozen=True)
class Dynamics:
    timestep: float
    integrator: Integrator = "verlet"
    thermostat: Thermostat | None = None
    kT: float = 0.0
    damping_time: float = 1.0  # Langevin's 1 / friction, or the chain's 1 / frequency

    @property
    def splitting(self) -> Splitting:
        inner = INTEGRATORS[self.integrator]
        if self.thermostat is None:
            return inner
        if (self.thermostat, self.integrator) == ("langevin", "verlet"):
            return BAOAB
        half = (LANGEVIN if self.thermostat == "langevin" else CHAIN, 0.5)
        return [half, *inner, half]

    def ensemble(self, particles: int) -> Ensemble:
        """What this dynamics samples in a periodic box, from a start without momentum."""
        return Ensemble(particles, self.thermostat is not None, fixed_momentum=self.thermostat != "langevin")
