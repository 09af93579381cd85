"""Umirzakov's (2002) eight ensembles, and the weight that turns one into another.

With [X] = 1 if X is fixed, his equations 1-2 are Omega(E) = integral dmu (E - U')^(f/2) / Gamma(f/2 + 1), where

    dmu = h^(-3n) (2 pi)^(f/2) prod(m^(3/2)) M^(-3[P]/2) det(I)^(-[L]/2) delta(R)^[R] dr
"""

from typing import NamedTuple

import numpy as np
from scipy.special import elliprf

from ..errors import AnalysisError
from ..series.frames import principal_moments, read_frames
from ..series.rungs import Series
from ..series.statistics import Array
from .ladder import Ladder

POSSIBLE = {"periodic": ("", "P", "R", "PR"), "box": ("", "P"), "sphere": ("", "P", "L")}


class Target(NamedTuple):
    """The ensemble that results are wanted in. A quantity that the run did not fix is fixed at zero."""

    fixed: str
    freedom: int
    room: float  # the volume that a free centre of mass roams
    stops_rotation: bool  # whether the run's U' holds a rotation that this one's does not
    orbits: bool  # whether L is about the middle of that volume, and so holds the orbit of a free cluster

    def describe(self) -> str:
        names = [{"P": "momentum", "L": "angular momentum", "R": "centre of mass"}[letter] for letter in self.fixed]
        return f"fixed: {', '.join(names) or 'nothing but the energy'} (f = {self.freedom})"


def spinning(ladder: Ladder) -> bool:
    """Whether the run fixes an angular momentum other than zero."""
    return "L" in ladder.run.fixed and bool(np.any(ladder.dataset.attrs.get("angular_momentum", 0)))


def choose_target(ladder: Ladder, fixed: str | None = None, volume: float | None = None) -> Target:
    """The run's own ensemble, or the one with these letters of "PLR" fixed."""
    run, free = ladder.run, ladder.run.boundary == "free"
    letters = run.fixed if fixed is None else "" if str(fixed).lower() == "none" else str(fixed).upper()
    if not set(letters) <= set("PLR"):
        raise AnalysisError(
            f"fixed is {fixed!r}: give some of the letters P (momentum), L (angular momentum) and R (centre), or none"
        )
    letters = "".join(letter for letter in "PLR" if letter in letters)
    if not free and letters not in (run.fixed, *POSSIBLE[run.boundary]):
        choices = ", ".join(choice or "none" for choice in POSSIBLE[run.boundary])
        raise AnalysisError(
            f"with a {run.boundary} boundary {letters} cannot be fixed: choose one of {choices}, or run a free cluster"
        )
    roams = free and "R" not in letters
    if roams and not (volume is not None and 0 < volume < np.inf):
        raise AnalysisError("a free centre of mass needs room: give a positive volume for it to move in, or fix R")
    if volume is not None and not roams:
        raise AnalysisError("the volume is for a free cluster whose centre R is not fixed: leave it out")
    orbits = roams and letters == "L"
    if free and "L" in letters and run.ensemble.particles < 3:
        raise AnalysisError("two particles have no moment of inertia about their axis, so L cannot be fixed")
    moving = "P" in run.fixed and np.any(ladder.dataset.attrs.get("momentum", 0))
    if (orbits and spinning(ladder)) or (roams and letters == "PL" and moving):
        raise AnalysisError(
            f"with {letters} alone fixed, the cluster's own spin would depend on where it is: "
            "fix R too, or run with zero momentum and angular momentum"
        )
    if (orbits or ("L" in letters) != ("L" in run.fixed)) and "log_inertia" not in ladder.dataset:
        raise AnalysisError("fixing or freeing L needs the series 'log_inertia', which this dataset lacks")
    freedom = run.ensemble.freedom + 3 * sum((x in run.fixed) - (x in letters) for x in "PL")
    return Target(letters, freedom, volume or ladder.volume, spinning(ladder) and "L" not in letters, orbits)


def needs_inertia(ladder: Ladder, target: Target) -> bool:
    return target.orbits or ("L" in target.fixed) != ("L" in ladder.run.fixed)


def log_weight(source: str, target: Target, mass: float, log_inertia: Array | float) -> Array | float:
    """ln of the target's dmu over that of the ensemble with the letters `source` fixed."""
    momentum, angular, centre = ((x in source) - (x in target.fixed) for x in "PLR")
    if momentum and np.isnan(mass):
        raise AnalysisError("to fix or free the momentum needs the mass, which the run lacks: import it with --mass")
    weight = 1.5 * (momentum + angular) * np.log(2 * np.pi) + 1.5 * np.log(mass**momentum) + angular * log_inertia / 2
    if target.orbits:
        return weight + log_inertia / 2 + np.log(_round_orbits(np.exp(log_inertia / 3), mass, target.room))
    return weight + centre * np.log(target.room) if centre else weight


def sample_weights(ladder: Ladder, target: Target, position: int, series: Series, scale: float) -> Array:
    """The weight of each sample in the target ensemble, over exp(scale)."""
    run, log_inertia = ladder.run, series.extra.get("log_inertia", np.zeros_like(series.kinetic))
    weights = np.exp(log_weight(run.fixed, target, run.total_mass, log_inertia) - scale)
    if target.orbits and "positions" in ladder.dataset:
        # A frame tells how far the cluster is from round, and corrects for the samples between frames as well.
        frames = read_frames(ladder.dataset, position, len(weights))
        moments = run.total_mass * principal_moments(frames.positions, frames.masses)
        rounded = _round_orbits(np.cbrt(moments.prod(axis=1)), run.total_mass, target.room)
        weights[frames.samples] *= 1 + frames.every * (_orbits(moments, run.total_mass, target.room) / rounded - 1)
    return weights


def _round_orbits(moment: Array | float, mass: float, room: float) -> Array:
    """`_orbits` for three equal moments."""
    radius, gyration = np.cbrt(3 * room / (4 * np.pi)), np.sqrt(moment / mass)
    return 4 * np.pi * (radius - gyration * np.arctan(radius / gyration)) / (mass * np.sqrt(moment))


def _orbits(moments: Array, mass: float, room: float) -> Array:
    """The integral over R, within a sphere, of det(I + M (R^2 - R R))^(-1/2).

    The determinant is prod(I_k + M R^2) sum(u_k^2 I_k / (I_k + M R^2)) along a unit vector u, and the
    mean of that sum's inverse root over directions is Carlson's R_F.
    """
    gyration = np.sqrt(moments.mean(axis=1) / mass)
    end = np.arcsinh(np.cbrt(3 * room / (4 * np.pi)) / gyration)
    total = np.zeros(len(moments))
    for node, weight in zip(*np.polynomial.legendre.leggauss(24), strict=True):
        angle = end * (node + 1) / 2
        radius = gyration * np.sinh(angle)
        shifted = moments + mass * radius[:, None] ** 2
        shell = 4 * np.pi * radius**2 * gyration * np.cosh(angle) * end * weight / 2
        total += shell * elliprf(*(moments / shifted).T) / np.sqrt(shifted.prod(axis=1))
    return total
