"""Autocorrelation functions and times of direct and pseudo series (Chang 2003, equation 19 and Figure 13)."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import xarray as xr
from scipy.signal import correlate

from ..errors import AnalysisError
from ..series.diagnostics import FEWEST_SAMPLES, FEWEST_STRETCHES
from ..series.pseudo import drawn_from, is_pseudo, source_of, with_notes
from ..series.rungs import attribute
from ..series.statistics import Array, centred, mean_error

USUAL = ("kinetic_energy", "potential_energy", "virial")
WINDOW = 7  # correlation times


def autocorrelation(dataset: xr.Dataset, variables: Sequence[str] | None = None, lags: int = 200) -> xr.Dataset:
    """The normalized `autocorrelation` at 0 to `lags` samples, and the integrated `correlation_time`, with errors.

    Both are on (rung, origin, series). The origin is "direct", and for a pseudo series also "pseudo". The time
    is in time units: half the sampling interval for white noise. A constant series has neither.
    """
    origins = {"direct": source_of(dataset)} | ({"pseudo": drawn_from(dataset)} if is_pseudo(dataset) else {})
    direct = origins["direct"]
    interval = direct.attrs.get("sample_interval", 1.0)  # an imported file may state no times
    unit = attribute(direct, "time_unit") if "sample_interval" in direct.attrs else "samples"
    known = [str(name) for name, each in direct.data_vars.items() if set(each.dims) == {"rung", "sample"}]
    asked = [name for name in USUAL if name in known] if variables is None else variables
    names = [asked] if isinstance(asked, str) else list(dict.fromkeys(asked))
    if not names or not set(names) <= set(known):
        raise AnalysisError(f"cannot correlate {names}: choose variables from {', '.join(known)}")
    if not isinstance(lags, Integral) or lags < 1:
        raise AnalysisError(f"lags must be a whole number, at least 1; got {lags!r}")
    lags = min(lags, direct.sizes["sample"] // 2)
    shape = direct.sizes["rung"], len(origins), len(names)
    function, time = np.full((2, *shape, lags + 1), np.nan), np.full((2, *shape), np.nan)
    warnings: list[list[str]] = [[] for _ in range(shape[0])]
    for i, j, k in np.ndindex(shape):
        values = _committed(list(origins.values())[j], names[k], i)
        if len(values) >= FEWEST_SAMPLES and np.ptp(values) <= 1e-13 * np.abs(values).max():
            continue
        if not len(values) and len(_committed(direct, "kinetic_energy", i)):  # this rung lacks the series
            continue
        stretches = 0.0
        if len(values) >= FEWEST_SAMPLES:
            reach = min(lags, len(values) // 2) + 1
            function[:, i, j, k, :reach], steps = _correlate(values, reach)
            time[:, i, j, k], stretches = steps * interval, mean_error(values).independent_samples
        if j == 0 and stretches < FEWEST_STRETCHES:
            warnings[i].append(
                f"{len(values)} samples of {names[k]} hold about {int(stretches)} independent stretches, and a "
                f"reliable correlation time needs {FEWEST_STRETCHES}: raise run.steps"
            )
    dims, columns = ("rung", "origin", "series", "lag"), {}
    for name, pair, long_name, units in (
        ("autocorrelation", function, "normalized autocorrelation", "1"),
        ("correlation_time", time, "integrated correlation time", unit),
    ):
        own = dims[: pair.ndim - 1]
        columns[name] = (own, pair[0], {"long_name": long_name, "units": units})
        columns[f"{name}_err"] = (own, pair[1], {"long_name": f"standard error of {long_name}", "units": units})
    result = xr.Dataset(
        columns | {"warnings": ("rung", ["\n".join(lines) for lines in warnings])},
        coords={"rung": direct["rung"].values, "origin": list(origins), "series": names, "lag": np.arange(lags + 1)},
    ).assign_coords(time=("lag", interval * np.arange(lags + 1), {"long_name": "time lag", "units": unit}))
    note = "it is uncorrelated by construction: only the direct series' correlation time bears on errors"
    return with_notes(result, dataset, note) if is_pseudo(dataset) else result


def _committed(dataset: xr.Dataset, name: str, rung: int) -> Array:
    """The leading finite samples that the rung has committed."""
    if name not in dataset:
        return np.empty(0)
    count = int(dataset["committed"][rung]) if "committed" in dataset else None
    values = np.asarray(dataset[name].isel(rung=rung, sample=slice(count)).values, dtype=np.float64)
    return values[np.logical_and.accumulate(np.isfinite(values))]


def _correlate(values: Array, reach: int) -> tuple[Array, Array]:
    """The first `reach` lags, and their sum over a window, each above its standard error by Bartlett's formula."""
    count, deviations = len(values), centred(values)
    rho = correlate(deviations, deviations, method="fft")[count - 1 :][: count // 2 + 1]
    rho /= rho[0]
    # Absolute values, so that an oscillation does not close the window early.
    past = np.arange(len(rho)) >= WINDOW * (np.cumsum(np.abs(rho)) - 0.5)
    window = int(past.argmax()) if past.any() else len(rho) - 1
    time = rho[: window + 1].sum() - 0.5
    # The formula runs over the true correlations, taken as zero past the window.
    span = window + max(window, reach)
    true = np.concatenate([rho[: window + 1], np.zeros(2 * span)])
    m = np.arange(1, span + 1)
    lags = [np.linalg.norm(true[m + k] + true[np.abs(m - k)] - 2 * true[k] * true[m]) for k in range(reach)]
    near = correlate(np.concatenate([true[window:0:-1], true]), np.ones(2 * window + 1), "valid")[m]
    total = np.linalg.norm(near - 2 * time * true[m])
    return np.array([rho[:reach], np.array(lags) / np.sqrt(count)]), np.array([time, total / np.sqrt(count)])
