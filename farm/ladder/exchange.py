"""Replica exchange between neighbouring rungs: the rule, and the schedule, which depends on the ladder alone.

Time is cut into epochs. In each, the ladder is cut into groups of neighbours, and each group is one block:
its replicas swap on one actor, even and odd pairs in turn. The cuts move by half a group from one epoch to
the next, so that a replica can travel the whole ladder.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.trajectory import Trajectory
from .rung import Rung


class Swaps(NamedTuple):
    """The attempts of one group in one epoch."""

    every: int  # samples
    first: int  # the epoch's first sample
    places: list[int]  # of the group's rungs along their ladder
    levels: list[float]  # each rung's kT, or its conserved energy
    thresholds: np.ndarray  # (attempt, rung): logarithms of uniform numbers
    mixing: bool  # before production

    def due(self, first: int, end: int) -> range:
        """The counts of samples after which an attempt is made."""
        return range(first - first % self.every + self.every, end + 1, self.every)


def canonical_odds(kT: Sequence[float], u: Sequence[float]) -> float:
    """The logarithm of the Metropolis ratio for swapping two configurations with potential energies u."""
    return (1 / kT[0] - 1 / kT[1]) * (u[0] - u[1])


def microcanonical_odds(energies: Sequence[float], u: Sequence[float], freedom: int) -> float:
    """The same between two energies, where a configuration weighs (E - U)^(f/2 - 1)."""
    after, before = (energies[0] - u[1], energies[1] - u[0]), (energies[0] - u[0], energies[1] - u[1])
    if min(*after, *before) <= 0:
        return -math.inf
    return (freedom / 2 - 1) * math.log(after[0] * after[1] / (before[0] * before[1]))


def attempt_swaps(
    swaps: Swaps, sample: int, rungs: Sequence[Rung], paths: Sequence[Trajectory], who: list[int], rows: np.ndarray
) -> list[float]:
    """`who` says which path each rung has, and is changed. Gives 1, 0 or NaN (not tried) for each with its next."""
    outcome, turn = [math.nan] * len(rungs), sample // swaps.every
    thresholds = swaps.thresholds[(sample - swaps.first) // swaps.every - 1]
    for k in range(len(rungs) - 1):
        if (swaps.places[k] + turn) % 2 or swaps.places[k + 1] != swaps.places[k] + 1:
            continue
        pair, levels = (paths[who[k]], paths[who[k + 1]]), swaps.levels[k : k + 2]
        u, ensemble = (pair[0].potential(rows[k]), pair[1].potential(rows[k + 1])), pair[0].ensemble
        odds = (
            canonical_odds(levels, u)
            if ensemble.canonical
            else microcanonical_odds(levels, u, ensemble.degrees_of_freedom)
        )
        outcome[k] = thresholds[k] < odds
        if outcome[k]:
            who[k], who[k + 1] = who[k + 1], who[k]
            for path, potential, old, new in zip(pair, u, levels, levels[::-1], strict=True):
                if ensemble.canonical:
                    path.rescale(factor=math.sqrt(new / old))
                    path.set_temperature(new)
                else:
                    path.rescale(kinetic=new - potential)
    return outcome


def groups(length: int, size: int, epoch: int) -> list[list[int]]:
    """The places of each group. Of several there is an even number, and in odd epochs the two ends share one."""
    count = 1 if length <= max(3, size) else min(length // 2, 2 * math.ceil(length / (2 * size)))
    shift = round(length / count / 2) if epoch % 2 and count > 1 else 0
    return [sorted(part.tolist()) for part in np.array_split(np.roll(np.arange(length), shift), count)]
