"""Reading a pseudo series without mistaking it for a run.

A pseudo series is drawn from a fit to a source and holds no information that the source lacks. Its dataset is
marked `pseudo = 1` and carries that source, as `source_<name>` on (rung, source_sample).
"""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec

import numpy as np
import xarray as xr

from ..errors import AnalysisError

P = ParamSpec("P")
Analysis = Callable[Concatenate[xr.Dataset, P], xr.Dataset]

SOURCE = "source_"
NOISE = "_resampling_noise"


def is_pseudo(dataset: xr.Dataset) -> bool:
    return bool(dataset.attrs.get("pseudo"))


def source_of(dataset: xr.Dataset) -> xr.Dataset:
    """The run that a pseudo series was fitted to, as far as it was fitted. A run is its own source."""
    if not is_pseudo(dataset):
        return dataset
    if f"{SOURCE}sample" not in dataset.dims or f"{SOURCE}committed" not in dataset:
        raise AnalysisError("this pseudo series has lost its source, and so its errors: run `inga` on the run again")
    kept = _unmarked(dataset.drop_dims("sample").drop_vars("committed"))
    names = {*map(str, kept.variables), f"{SOURCE}sample"}
    return kept.rename({name: name.removeprefix(SOURCE) for name in names if name.startswith(SOURCE)})


def drawn_from(dataset: xr.Dataset) -> xr.Dataset:
    """The pseudo series alone, unmarked. Errors found from it measure only the noise of drawing."""
    return _unmarked(dataset.drop_dims(f"{SOURCE}sample").drop_vars(f"{SOURCE}committed"))


def idle_series(dataset: xr.Dataset) -> dict[str, float]:
    """The series, each with its sign, by which the stored U exceeds the potential that the dynamics samples."""
    signs = {"cutoff_energy": 1.0, "rotational_energy": -float(bool(dataset.attrs.get("fixed_angular_momentum")))}
    return {name: sign for name, sign in signs.items() if sign and name in dataset}


def idle_energy(dataset: xr.Dataset) -> xr.DataArray | float:
    return sum(sign * dataset[name] for name, sign in idle_series(dataset).items())


def honest_errors(function: Analysis[P]) -> Analysis[P]:
    """Make an analysis of a pseudo series give that series' values with errors that carry the source's.

    Each estimate `x` gains `x_resampling_noise`, the pseudo series' own standard error. Counts, warnings and
    whatever else has no error come from the source, as does everything if the pseudo series cannot answer.
    """

    @wraps(function)
    def analysis(dataset: xr.Dataset, *args: P.args, **kwargs: P.kwargs) -> xr.Dataset:
        if not is_pseudo(dataset):
            return function(dataset, *args, **kwargs)
        source = source_of(dataset)
        direct = function(source, *args, **kwargs)
        held = str(dataset.attrs["pseudo_held"]).split()
        try:
            drawn = function(drawn_from(dataset), *args, **kwargs)
            still = function(_hold(source, held), *args, **kwargs) if held else direct
        except AnalysisError:
            return _from_source(direct, dataset)
        if not (_same_rows(direct, drawn) and _same_rows(direct, still)):
            return _from_source(direct, dataset)
        return _combine(dataset, direct, drawn, still)

    return analysis


def source_only(function: Analysis[P]) -> Analysis[P]:
    """Make an analysis of a pseudo series look at its source alone, as a check of the dynamics must."""

    @wraps(function)
    def analysis(dataset: xr.Dataset, *args: P.args, **kwargs: P.kwargs) -> xr.Dataset:
        result = function(source_of(dataset), *args, **kwargs)
        return _from_source(result, dataset) if is_pseudo(dataset) else result

    return analysis


def with_notes(result: xr.Dataset, dataset: xr.Dataset, *notes: str) -> xr.Dataset:
    """The result, saying first that it is of a pseudo series."""
    fitted = int(dataset[f"{SOURCE}committed"].values.max(initial=0))
    first = (
        f"this is a pseudo series, not a run: {dataset.attrs['pseudo_replicas']} replicas drawn by INGA from a fit "
        f"to {fitted} samples a rung. It holds no information that those lack"
    )
    return result.assign_attrs(notes="\n".join(filter(None, [first, *notes, result.attrs.get("notes")])))


def _from_source(result: xr.Dataset, dataset: xr.Dataset) -> xr.Dataset:
    return with_notes(result, dataset, "these results and their errors come from the source samples alone")


def _unmarked(dataset: xr.Dataset) -> xr.Dataset:
    plain = dataset.drop_vars([name for name in dataset.variables if str(name).startswith("pseudo_")])
    plain.attrs = {name: value for name, value in dataset.attrs.items() if not name.startswith("pseudo")}
    return plain


def _hold(source: xr.Dataset, held: list[str]) -> xr.Dataset:
    """The source with some series fixed at their means, as they are in the pseudo series."""
    series = source.assign(potential_energy=source["potential_energy"] - idle_energy(source))
    for name in held:
        series[name] = 0 * series[name] + series[name].sum("sample") / np.maximum(source["committed"], 1)
    return series.assign(potential_energy=series["potential_energy"] + idle_energy(series))


def _estimates(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if f"{name}_err" in result]


def _same_rows(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether two results estimate the same things at the same places, such as the energies of a grid."""
    if one.sizes != other.sizes or set(one.variables) != set(other.variables):
        return False
    measured = {name + suffix for name in _estimates(one) for suffix in ("", "_err")}
    places = [name for name, each in one.variables.items() if name not in measured and each.dtype.kind == "f"]
    return all(np.allclose(one[name], other[name], rtol=1e-9, atol=0, equal_nan=True) for name in places)


def _combine(dataset: xr.Dataset, direct: xr.Dataset, drawn: xr.Dataset, still: xr.Dataset) -> xr.Dataset:
    """The error is the source's together with the distance that fitting and drawing moved the value.

    What changes when the held series are fixed in the source needs their fluctuations, and is undefined.
    """
    result, control, ruled_out = direct.copy(), bool(dataset.attrs["pseudo_independent"]), []
    for name in _estimates(direct):
        value, error = direct[name].values, direct[f"{name}_err"].values
        new, noise = drawn[name].values, drawn[f"{name}_err"].values
        kept = np.abs(still[name].values - value) <= np.fmax(1e-3 * error, 1e-9 * np.abs(value))
        if (np.isfinite(value) & ~kept).any():
            ruled_out.append(name)
        kept &= np.isfinite(new)
        moved = noise if control else np.fmax(noise, np.abs(new - value))
        result[name] = direct[name].copy(data=np.where(kept, new, np.nan))
        result[f"{name}_err"] = direct[f"{name}_err"].copy(data=np.where(kept, np.hypot(error, moved), np.nan))
        result[name + NOISE] = (
            direct[name]
            .copy(data=np.where(kept, noise, np.nan))
            .assign_attrs(long_name=f"scatter of {name} between pseudo series of one source; not its uncertainty")
        )
    notes = ["each error carries the source's uncertainty, which more replicas do not reduce"]
    if control:
        notes.append(
            "each variable was resampled alone, as a control: what depends on correlations between them is "
            "wrong on purpose, by more than its error"
        )
    if ruled_out:
        notes.append(
            f"undefined, for want of the fluctuations of series that were held at their means "
            f"({', '.join(dataset.attrs['pseudo_held'].split())}): {', '.join(ruled_out)}. Resample more variables"
        )
    return with_notes(result, dataset, *notes)
