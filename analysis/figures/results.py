"""A run with its analyses, each made once however many figures and tables show it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import xarray as xr

from ..density.ladder import volumes
from ..errors import AnalysisError
from ..response.thermodynamics import thermo
from ..series.pseudo import source_of
from ..series.rungs import read_run

T = TypeVar("T")
MOST_LINES = 8  # rungs or densities that get a line each
MOST_JOINED = 64  # rungs in one reweighting, whose cost grows faster than their number
CURVE_POINTS = 100


def some(items: Sequence[T], most: int = MOST_LINES) -> list[T]:
    """Evenly spaced, with the first and the last."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def between(places: np.ndarray, count: int = CURVE_POINTS) -> np.ndarray:
    """Points that span these places, and lie closer where they do."""
    known = np.unique(places[np.isfinite(places)])
    return np.interp(np.linspace(0, len(known) - 1, count), np.arange(len(known)), known)


class Results:
    """Call it with an analysis function to get that function's result for the run."""

    def __init__(self, dataset: xr.Dataset, table: xr.Dataset | None = None) -> None:
        self.dataset, self.run, self.source = dataset, read_run(dataset), source_of(dataset)
        self._made: dict[Callable, xr.Dataset | AnalysisError] = {} if table is None else {thermo: table}

    def __call__(self, analysis: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
        if analysis not in self._made:
            try:
                self._made[analysis] = analysis(self.dataset)
            except AnalysisError as refusal:
                self._made[analysis] = refusal
        if isinstance(result := self._made[analysis], AnalysisError):
            raise result
        return result

    def part(self, positions: Sequence[int]) -> "Results":
        """Of the rungs at these positions."""
        if list(positions) == list(range(self.dataset.sizes["rung"])):
            return self
        return Results(self.dataset.isel(rung=list(positions)), self(thermo).isel(rung=list(positions)))

    @cached_property
    def groups(self) -> list[list[int]]:
        """The positions of the rungs at each density, lowest first."""
        return [positions for _, positions in sorted(volumes(self.dataset).items(), reverse=True)]

    @cached_property
    def ladders(self) -> list["Results"]:
        """Some of the densities that have several rungs."""
        return [self.part(positions) for positions in some([each for each in self.groups if len(each) > 1])]

    @cached_property
    def middle(self) -> "Results":
        """The one density of a figure that has no room for more."""
        return self.ladders[len(self.ladders) // 2] if self.ladders else self.part(self.groups[len(self.groups) // 2])

    @cached_property
    def usable(self) -> list[int]:
        """The positions of the rungs that have estimates, by density and then by temperature."""
        table = self(thermo)
        order = np.lexsort((table["temperature"].values, np.nan_to_num(table["density"].values)))
        if not (positions := order[np.isfinite(table["temperature"].values[order])].tolist()):
            raise AnalysisError(f"no rung has estimates yet ({str(table['warnings'].values[0]).splitlines()[0]})")
        return positions

    @cached_property
    def joined(self) -> "Results":
        """The rungs that are reweighted together."""
        return self if self.dataset.sizes["rung"] <= MOST_JOINED else self.part(sorted(some(self.usable, MOST_JOINED)))

    @property
    def has_virial(self) -> bool:
        return "virial" in self.source and bool(np.isfinite(self.source["volume"].values).all())

    @property
    def control(self) -> str:
        """The quantity that the ensemble holds fixed."""
        return "temperature" if self.run.ensemble.kind == "nvt" else "energy"

    @cached_property
    def curve(self) -> xr.Dataset | None:
        """`thermo` between the rungs of one density; None unless reweighting reaches most of the way."""
        places = self(thermo)[self.control].values
        if np.isfinite(places).sum() < 2:
            return None
        dataset, points = self.joined.dataset, between(places)
        try:
            curve = (
                thermo(dataset, energies=points) if self.control == "energy" else thermo(dataset, temperatures=points)
            )
        except AnalysisError:
            return None
        return curve if np.isfinite(curve["heat_capacity"].values).mean() > 0.8 else None
