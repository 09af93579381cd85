"""Integrators and thermostats as splittings: lists of operations, each with its fraction of the time step."""

from dataclasses import dataclass
from typing import Literal

from .ensemble import Ensemble
from .system import System

KICK, DRIFT, FORCE, LANGEVIN, CHAIN, FRICTIONS, PREDICT, CORRECT = range(8)
Splitting = list[tuple[int, float]]
Integrator = Literal["verlet", "yoshida", "gear"]
Thermostat = Literal["langevin", "nose-hoover", "bulgac-kusnezov", "andersen"]


def _verlet(fraction: float) -> Splitting:
    return [(KICK, fraction / 2), (DRIFT, fraction), (FORCE, 0), (KICK, fraction / 2)]


_OUTER = 1 / (2 - 2 ** (1 / 3))
INTEGRATORS: dict[str, Splitting] = {
    "verlet": _verlet(1),
    "yoshida": _verlet(_OUTER) + _verlet(1 - 2 * _OUTER) + _verlet(_OUTER),  # Chang (2003), 52-57
    "gear": [(PREDICT, 1), (FORCE, 0), (CORRECT, 1)],
}
THERMOSTATS = {"langevin": LANGEVIN, "nose-hoover": CHAIN, "bulgac-kusnezov": FRICTIONS}


@dataclass(frozen=True)
class Dynamics:
    timestep: float  # for hard cores, only the unit in which time is counted
    integrator: Integrator = "verlet"
    thermostat: Thermostat | None = None
    kT: float = 0.0
    damping_time: float = 1.0  # 1 / friction, 1 / frequency, or the time between a particle's Andersen collisions

    @property
    def splitting(self) -> Splitting:
        inner = INTEGRATORS[self.integrator]
        if self.thermostat is None:
            return inner
        bath = THERMOSTATS[self.thermostat]
        if self.integrator == "verlet" and bath != CHAIN:  # with Langevin's, this is BAOAB
            return [(KICK, 0.5), (DRIFT, 0.5), (bath, 1), (DRIFT, 0.5), (FORCE, 0), (KICK, 0.5)]
        return [(bath, 0.5), *inner, (bath, 0.5)]

    def ensemble(self, system: System) -> Ensemble:
        """What this dynamics conserves within these boundaries. A free cluster is seen from its centre of mass."""
        mechanical = self.thermostat in (None, "nose-hoover")  # scaling keeps a momentum that is zero
        return Ensemble(
            system.particles,
            canonical=self.thermostat is not None,
            fixed_momentum=mechanical and system.boundary in ("periodic", "free"),
            fixed_angular_momentum=mechanical and system.boundary in ("sphere", "free"),
            fixed_centre=system.boundary == "free",
        )
