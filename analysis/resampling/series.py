"""Pseudo time series, and thermodynamics from them (Chang 2003, section V)."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import xarray as xr

from ..errors import AnalysisError
from ..response.thermodynamics import thermo
from ..series.diagnostics import FEWEST_SAMPLES
from ..series.pseudo import SOURCE, honest_errors, idle_energy, idle_series, source_of
from ..series.rungs import Ensemble, read_run, read_rungs
from ..series.statistics import Array
from ..series.table import worded_for
from .draw import K, Plan, U, W, draw

INSTANTANEOUS = {"temperature": K, "pressure": W}
DEFAULT_LENGTH = 200_000  # Chang's, at constant energy
MOST_VALUES = 250_000_000  # 2 GB


def inga(
    dataset: xr.Dataset,
    samples: int | None = None,
    replicas: int | None = None,
    variables: Sequence[str] | None = None,
    independent: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """The `thermo` table of `pseudo_series` with these arguments.

    Each `x_err` carries the source's uncertainty. `x_resampling_noise` is the pseudo series' own standard error.
    """
    return honest_errors(thermo)(pseudo_series(dataset, samples, replicas, variables, independent, seed))


def pseudo_series(
    dataset: xr.Dataset,
    samples: int | None = None,
    replicas: int | None = None,
    variables: Sequence[str] | None = None,
    independent: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """Fit the first `samples` of each rung (default: all), and draw `replicas` series of that length, end to end.

    By default there are enough replicas for 200,000 samples. `variables` names the series to resample, or the
    instantaneous "temperature" and "pressure"; by default, all that `thermo` reads. Those left out are held at
    their means, except that at constant energy K and U each follow from the other. `independent` resamples
    each variable alone, as the control of Chang's Table 2. A pseudo series is fitted anew from its source.
    """
    _require_count("samples", samples, FEWEST_SAMPLES)
    _require_count("replicas", replicas, 1)
    _require_count("seed", seed, 0)
    dataset = source_of(dataset)
    plan = _plan(dataset, read_run(dataset).ensemble, variables, independent)
    names = list(dict.fromkeys([*_usual(dataset), *plan.series]))
    source, rungs = _load(dataset, names, samples)
    length = source.sizes["sample"]
    replicas = replicas or -(-DEFAULT_LENGTH // length)
    if (size := len(names) * len(rungs) * length) * replicas > max(MOST_VALUES, size):
        raise AnalysisError(
            f"{replicas} replicas of {length} samples would take {8e-9 * size * replicas:.1f} GB and add no "
            f"information: ask for at most {max(1, MOST_VALUES // size)}"
        )
    pseudo = {name: np.full((len(rungs), length * replicas), np.nan) for name in names}
    committed, iterations = np.zeros((2, len(rungs)), dtype=np.int64)
    p_values = np.full(len(rungs), np.nan)
    for i, series in enumerate(rungs):
        if len(series[K]) < FEWEST_SAMPLES or series[K].min() <= 0:
            continue  # `thermo` says why, from the source
        committed[i] = count = len(series[K]) * replicas
        drawn, iterations[i], p_values[i] = draw(series, plan, count, np.random.default_rng([seed, i]))
        for name in names:
            pseudo[name][i, :count] = drawn[name] if name in drawn else series[name].mean()
    for name, sign in idle_series(source).items():
        pseudo[U] += sign * pseudo[name]
    carried = {"committed", "sample", *(str(name) for name in source.variables if "sample" in source[name].dims)}
    result = source.rename({name: SOURCE + name for name in carried}).assign(
        {name: (("rung", "sample"), values, source[name].attrs) for name, values in pseudo.items()}
    )
    result = result.assign(
        committed=("rung", committed, {"long_name": "pseudo samples drawn"}),
        pseudo_iterations=("rung", iterations, {"long_name": "iterations of INGA"}),
        pseudo_p_value=("rung", p_values, {"long_name": "p-value of the last test of joint normality"}),
    )
    return result.drop_encoding().assign_attrs(
        pseudo=1,
        pseudo_variables=" ".join(plan.series if variables is None else _listed(variables)),
        pseudo_held=" ".join(name for name in names if name not in plan.series),
        pseudo_independent=int(independent),
        pseudo_replicas=int(replicas),
        pseudo_seed=int(seed),
    )


def _require_count(name: str, value: int | None, least: int) -> None:
    if value is not None and (not isinstance(value, Integral) or value < least):
        raise AnalysisError(f"{name} must be a whole number, at least {least}; got {value!r}")


def _usual(dataset: xr.Dataset) -> list[str]:
    """What `thermo` reads. Of series that are linear in each other, the earlier are fitted."""
    return [name for name in (K, U, W, *idle_series(dataset), "hypervirial") if name in dataset]


def _listed(variables: Sequence[str]) -> list[str]:
    return [variables] if isinstance(variables, str) else list(variables)


def _plan(dataset: xr.Dataset, ensemble: Ensemble, variables: Sequence[str] | None, independent: bool) -> Plan:
    scalars = [str(name) for name, each in dataset.data_vars.items() if set(each.dims) == {"rung", "sample"}]
    known = [*(name for name, series in INSTANTANEOUS.items() if series in scalars), *scalars]
    known = [name for name in known if name != "reservoir_energy"]  # a running total, with no distribution
    asked = _usual(dataset) if variables is None else _listed(variables)
    if not asked or not set(asked) <= set(known):
        wrong = ", ".join(repr(name) for name in asked if name not in known) or "nothing"
        raise AnalysisError(f"cannot resample {wrong}: choose variables from {', '.join(known)}")
    for name, series in INSTANTANEOUS.items():
        if name in asked and series in asked:
            raise AnalysisError(f"{name} and {series} both stand for the series {series}: choose one of them")
    chosen = {INSTANTANEOUS.get(name, name) for name in asked}
    if ensemble.kind == "nve" and chosen & {K, U}:
        chosen |= {K, U}
    ordered = [name for name in dict.fromkeys([*_usual(dataset), *sorted(scalars)]) if name in chosen]
    return Plan(ensemble, ordered, "pressure" in asked, independent)


def _load(dataset: xr.Dataset, names: list[str], samples: int | None) -> tuple[xr.Dataset, list[dict[str, Array]]]:
    """The source, NaN past what is fitted; and each rung's series, with U as the dynamics samples it."""
    source = dataset.isel(sample=slice(samples))
    if "committed" in source:
        source = source.assign(committed=np.minimum(source["committed"], source.sizes["sample"]))
    counts = np.array([rung.samples for rung, _ in read_rungs(source, [n for n in names if n not in _usual(dataset)])])
    longest = int(counts.max(initial=0))
    if longest < FEWEST_SAMPLES:
        remedy = worded_for(dataset, "let the run go on, raise run.steps or lower run.sample_every")
        raise AnalysisError(f"the run has {longest} samples a rung at most, and INGA needs {FEWEST_SAMPLES}: {remedy}")
    if samples is not None and samples > longest:
        raise AnalysisError(
            f"{samples} samples were asked for, but the run has {longest} a rung at most: ask for fewer"
        )
    source = source.isel(sample=slice(longest)).compute()
    source["committed"] = ("rung", counts, {"long_name": "samples fitted"})
    valid = xr.DataArray(np.arange(longest) < counts[:, None], dims=("rung", "sample"))
    source = source.assign({n: each.where(valid) for n, each in source.data_vars.items() if "sample" in each.dims})
    series = source[names].assign({U: source[U] - idle_energy(source)}).astype(np.float64)
    return source, [{n: series[n].isel(rung=i).values[:count] for n in names} for i, count in enumerate(counts)]
