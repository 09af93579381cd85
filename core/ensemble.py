"""The ensemble record: what the dynamics conserves, and the counts that follow (Umirzakov 2002, 1-2, 24)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ensemble:
    particles: int
    canonical: bool
    fixed_momentum: bool
    fixed_angular_momentum: bool = False
    fixed_centre: bool = False

    @property
    def degrees_of_freedom(self) -> int:
        """f, the number of momenta that share the kinetic energy."""
        return 3 * (self.particles - self.fixed_momentum - self.fixed_angular_momentum)

    @property
    def volume_power(self) -> int:
        """n', the power of the volume in the phase volume."""
        return self.particles - self.fixed_centre - self.fixed_angular_momentum
