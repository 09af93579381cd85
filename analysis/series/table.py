"""Results as a dataset with labelled columns."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .rungs import Rung, attribute
from .statistics import Estimate

UNDEFINED = Estimate(np.nan, np.nan)

# Remedies name keys of the config. Whoever imported a run has none, and reads these instead.
WITHOUT_CONFIG = {
    "let the run go on, raise run.steps or lower run.sample_every": "import more rows",
    "thermalize for longer, or raise run.steps": "import with a larger --skip, or lengthen the run",
    "raise run.steps": "lengthen the run",
    "Raise run.steps": "Lengthen the run",
    "lower run.timestep": "lower the time step",
    "Lower run.timestep": "Lower the time step",
    "add ladder ": "import runs at more ",
}


class Column(NamedTuple):
    """How an estimate is labelled. `units` may name {energy}, {length}, {time}, {temperature}, {pressure}."""

    long_name: str
    units: str = "1"


class Row(NamedTuple):
    """One rung's results. A column that `estimates` lacks is undefined, and `warnings` says why."""

    rung: Rung
    estimates: Mapping[str, Estimate]
    warnings: Sequence[str]


def worded_for(dataset: xr.Dataset, text: str) -> str:
    """A warning or note, with remedies that are open to whoever made this dataset."""
    if "imported" in dataset.attrs:
        for keyed, plain in WITHOUT_CONFIG.items():
            text = text.replace(keyed, plain)
    elif "duration" in json.loads(dataset.attrs.get("config", "{}")).get("run", {}):
        text = text.replace("run.steps", "run.duration").replace("run.sample_every", "run.sample_interval")
    return text


class Table:
    """Collects columns along some dimensions, in order, with the units of a run."""

    def __init__(self, dataset: xr.Dataset, *dimensions: str) -> None:
        self._dataset, self._dimensions = dataset, dimensions
        self._variables: dict[str, tuple] = {}

    def label(self, long_name: str, units: str) -> dict[str, str]:
        """A variable's attributes."""
        names = ("energy", "length", "time", "temperature", "pressure")
        labels = {name: str(attribute(self._dataset, f"{name}_unit")) for name in names}
        bracketed = {name: f"({label})" if set(label) & set("/* ") else label for name, label in labels.items()}
        return {"long_name": long_name, "units": labels.get(units.strip("{}")) or units.format(**bracketed)}

    def add(self, name: str, values: Any, long_name: str, units: str = "1", dtype: type = float) -> None:
        array: np.ndarray = np.array(values, dtype=dtype)
        self._variables[name] = (self._dimensions[: array.ndim], array, self.label(long_name, units))

    def add_estimates(self, columns: Mapping[str, Column], rows: Sequence[Mapping[str, Estimate]]) -> None:
        """Each column x with x_err."""
        for name, (long_name, units) in columns.items():
            estimates = [row.get(name, UNDEFINED) for row in rows]
            self.add(name, [estimate.value for estimate in estimates], long_name, units)
            self.add(f"{name}_err", [estimate.error for estimate in estimates], f"standard error of {long_name}", units)

    def add_warnings(self, rows: Sequence[Sequence[str]]) -> None:
        texts = [worded_for(self._dataset, "\n".join(row)) for row in rows]
        self.add("warnings", texts, "warnings, one to a line", "", str)

    def finish(self, coords: Mapping[str, Any] | None = None, notes: Sequence[str] = (), **attrs: Any) -> xr.Dataset:
        """`notes` are remarks on the whole result."""
        source = self._dataset.attrs
        shared = {name: source[name] for name in ("ensemble", "particles", "units") if name in source}
        shared["notes"] = worded_for(self._dataset, "\n".join(notes))
        return xr.Dataset(self._variables, coords=coords, attrs=shared | attrs)


def tabulate(dataset: xr.Dataset, columns: Mapping[str, Column], rows: Sequence[Row], **attrs: str) -> xr.Dataset:
    """One row per rung: each column x with x_err, between the rungs' places on the ladder and their warnings."""
    table, particles = Table(dataset, "rung"), attribute(dataset, "particles")
    table.add("samples", [row.rung.samples for row in rows], "samples analysed", "1", int)
    table.add("density", [particles / row.rung.volume for row in rows], "number density", "1/{length}^3")
    for name, long_name, units in (
        ("target_temperature", "target temperature", "{temperature}"),
        ("target_energy", "target energy per particle", "{energy}"),
    ):
        targets = [getattr(row.rung, name) for row in rows]
        if np.isfinite(targets).any():
            table.add(name, targets, long_name, units)
    table.add_estimates(columns, [row.estimates for row in rows])
    table.add_warnings([row.warnings for row in rows])
    return table.finish({"rung": dataset["rung"].values}).assign_attrs(attrs)


def name_rungs(labels: Iterable[Any]) -> str:
    """As in "rung 2" or "rungs 0-3, 7"."""
    ordered = sorted({int(label) for label in labels})
    spans = [[label for _, label in span] for _, span in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    words = [f"{span[0]}-{span[-1]}" if len(span) > 2 else ", ".join(map(str, span)) for span in spans]
    return f"rung{'s' * (len(ordered) > 1)} {', '.join(words)}"
