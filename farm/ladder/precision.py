"""When is a rung precise enough? A plain function of its errors so far.

Stopping the moment an error looks small would favour runs whose error is underestimated. So the length is
planned, with a margin, well before it is reached, and the run stops only at such a length.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from .progress import Progress

FIRST_CHECK = 512  # samples
MARGIN = 1.4  # on the planned length
LONGEST_LEG = 8  # times the length so far


def shortfall(row: xr.Dataset, targets: Mapping[Any, float]) -> float:
    """By what factor the worst relative error of one row of `thermo` exceeds its target."""
    factors = [float(row[f"{name}_err"] / (abs(row[name]) * target)) for name, target in targets.items()]
    factors = [0.0 if row[f"{name}_err"] == 0 else factor for name, factor in zip(targets, factors, strict=True)]
    untrusted = "too short" in str(row["warnings"].item())
    return math.inf if untrusted or not all(map(math.isfinite, factors)) else max(factors)


def plan(progress: Progress, factor: float) -> Progress:
    """At a check, with errors `factor` times their targets: stop, or set the next check."""
    if progress.last_leg and factor <= 1:
        return replace(progress, precise=True)
    length = progress.samples
    needed = MARGIN * length * factor**2 if math.isfinite(factor) else 2 * length
    shortest = MARGIN * length if progress.last_leg else 2 * length
    planned = math.isfinite(factor) and needed <= LONGEST_LEG * length
    # On a long way, stop short of half of it, so that the last leg is planned from many samples.
    following = max(needed, shortest) if planned or math.isinf(factor) else min(LONGEST_LEG * length, needed / 3)
    return replace(progress, next_check=math.ceil(following), last_leg=planned)
