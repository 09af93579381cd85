"""The two ways in which a simulation is refused or lost."""


class InputError(ValueError):
    """A user's mistake. The message names what is wrong and how to mend it."""


class BlowUp(ArithmeticError):
    """The trajectory has left the range in which the integrator means anything."""
