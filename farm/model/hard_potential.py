"""From the config's `[potential]` to hard cores."""

import numpy as np

from ...core.errors import InputError
from ...core.potentials.expression import R
from ...core.potentials.formula import Formula
from ...core.potentials.hard_cores import HardCores, stepped_tail
from ..config.keys import HardSphere, PotentialSection, SquareWell, Stepped
from .mixture import Mixture


def _steps(section: Stepped, reduced: bool) -> tuple[np.ndarray, np.ndarray]:
    """The radii, from the core's on, and u between them."""
    with_core = section.radii and section.depths and len(section.radii) > len(section.depths)
    if not (with_core or section.sigma or reduced):
        raise InputError("potential.sigma: missing. Give the core that the steps lie around.")
    core = section.radii[0] if section.radii and with_core else section.sigma or 1.0
    if section.sigma not in (None, core):
        raise InputError("potential.sigma: potential.radii starts with another core. Remove one of them.")
    outer = section.radii or np.linspace(core, section.cutoff or 0, (section.steps or 0) + 1)[1:].tolist()
    radii = np.array(outer if with_core else [core, *outer])
    if radii[1] <= core:
        raise InputError(f"potential.{'radii' if section.radii else 'cutoff'}: it must exceed the core, {core:g}.")
    if section.depths:
        return radii, -np.array(section.depths)
    u = Formula(section.expression or "", "potential.expression")({**section.parameters, "r": R})
    energies = stepped_tail(lambda r: u(r, np.nan), radii)
    if not np.isfinite(energies).all():
        raise InputError(f"potential.expression: it is not finite between r = {radii[0]:g} and {radii[-1]:g}.")
    return radii, energies


def hard_cores(section: PotentialSection, mixture: Mixture) -> HardCores:
    """Each pair's radii are in proportion to its core."""
    assert isinstance(section, HardSphere | SquareWell | Stepped)
    mixture.allow_only(["sigma", "epsilon"] if isinstance(section, SquareWell) else ["sigma"])
    shape, energies, sigma = np.ones(1), np.empty(0), section.sigma
    if isinstance(section, SquareWell):
        shape = np.array([1, section.width])
        energies = -mixture.matrix("epsilon", section.epsilon, "potential.epsilon")[..., None]
    elif isinstance(section, Stepped):
        radii, energies = _steps(section, mixture.config.units == "lj")
        shape, sigma = radii / radii[0], radii[0]
    cores = mixture.matrix("sigma", sigma, "potential.sigma")
    return HardCores(cores[..., None] * shape, np.broadcast_to(energies, (*cores.shape, len(shape) - 1)).copy())
