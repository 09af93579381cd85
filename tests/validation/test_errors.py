"""Whether error bars, verdicts and warnings mean what they say, over many real runs."""

import re

import numpy as np
import pytest
from scipy.stats import binom
from support import CLUSTER, LIQUID, changed

from omegafarm.analysis import thermo

pytestmark = pytest.mark.validation

SEEDS = 100
LADDERS = {
    "`nvt`": ("tail", {"ensemble": "nvt", "temperatures": [1.5] * SEEDS}),
    "`nve`, force-shifted": ("force-shift", {"ensemble": "nve", "energies": [-0.7] * SEEDS}),
    "`nve`, tails": ("tail", {"ensemble": "nve", "energies": [-2.35] * SEEDS}),
    "`nve` by temperature, tails": ("tail", {"ensemble": "nve", "temperatures": [1.5] * SEEDS}),
}


@pytest.mark.parametrize("case", LADDERS)
def test_coverage(simulate, record, case):
    """Error bars over 100 seeds.

    64 atoms at density 0.7, cut at 2.2, for 20,000 steps. Two standard errors should cover the pooled mean in 95
    runs, give or take 2; errors are about 5% wide on average, as wider bins may raise one but seldom lower it. At
    constant energy an error is that of the state which the run reached, and runs reach slightly different energies: a
    force that jumps at the cutoff makes the energy walk at random, and an energy found for a temperature has the
    noise of that search. So those runs are also counted after carrying each to their mean energy.
    """
    truncation, ladder = LADDERS[case]
    table = thermo(simulate(changed(LIQUID, potential__truncation=truncation, ladder=ladder)))
    offsets, capacity = (table["energy"] - table["energy"].mean()).values, table["heat_capacity"].mean().item()
    slopes = {"temperature": 1 / capacity, "pressure": table["thermal_pressure"].mean().item() / capacity}
    counts = []
    for name in ("temperature", "pressure", "heat_capacity"):
        misses, errors = (table[name] - table[name].mean()).values, table[f"{name}_err"].values
        found = {"": misses}
        if ladder["ensemble"] == "nve" and name in slopes:
            found[", at one energy"] = misses - slopes[name] * offsets
        for how, each in found.items():
            covered, ratio = (np.abs(each) < 2 * errors).sum(), each.std(ddof=1) / np.sqrt(np.mean(errors**2))
            record.text(f"`{name}`, {case}{how}", f"{covered} covered; scatter / error {ratio:.2f}", "95; 1.00(7)")
        counts.append((covered, ratio))
    warned = np.count_nonzero(table["warnings"].values)
    record.text(f"runs with a warning, {case}", str(warned))
    spread = 3.5 / np.sqrt(2 * SEEDS)
    for covered, ratio in counts:
        assert covered >= binom.ppf(0.001, SEEDS, 0.95) and np.log(0.95) - spread < np.log(ratio) < spread


MELTING = [(256, 0.92, 1.12, "nvt"), (256, 0.92, 1.18, "nve"), (500, 0.95, 1.28, "nvt"), (864, 0.92, 1.1, "nvt")]


@pytest.mark.parametrize(("count", "density", "temperature", "ensemble"), MELTING)
def test_melting(simulate, record, count, density, temperature, ensemble):
    """Crystals that melt slowly.

    Superheated fcc crystals, eight seeds each. Production may start on the standing crystal (order over 0.55) or on
    the melt (under 0.2), but never between. No test can foresee a melting that has not begun, so every crystal that
    then melts in production must have a warning.
    """
    system = {"particles": count, "density": density, "lattice": "fcc"}
    ladder = {"ensemble": ensemble, "temperatures": [temperature] * 8}
    run = simulate(
        changed(
            LIQUID,
            system=system,
            ladder=ladder,
            potential__cutoff=2.5,
            run__steps=10_000 if count > 500 or ensemble == "nve" else 30_000,
        )
    )
    traces = zip(run["thermalization_order"].values, run["records"].values, strict=True)
    start = np.array([trace[end - 16 : end].mean() for trace, end in traces])
    standing, molten = start > 0.55, start < 0.2
    warned = np.array(["melted" in text for text in thermo(run)["warnings"].values])
    later = standing & (run["order"].values < 0.35)
    record.text(
        f"N = {count}, density {density}, T = {temperature}, `{ensemble}`",
        f"{molten.sum()} molten, {standing.sum()} standing, {(~standing & ~molten).sum()} between; "
        f"{later.sum()} melted later, {(later & warned).sum()} of them with a warning",
    )
    assert (standing | molten).all() and warned[later].all() and not warned[~later].any()


LONG = {"run__steps": 500_000, "run__sample_every": 50}
ORDINARY = {
    "dilute gas": (changed(LIQUID, system__density=0.01, **LONG), [1.5, 3.0]),
    "cold crystal": (changed(LIQUID, system={"particles": 108, "density": 1.05, "lattice": "fcc"}), [0.01, 0.3]),
    "liquid": (changed(LIQUID, system={"particles": 108, "density": 0.85}), [0.8, 2.0]),
    "13 atoms near melting": (changed(CLUSTER, system__particles=13, run__steps=3_000_000), [0.26, 0.3]),
    "3 atoms in a container": (changed(CLUSTER, system__particles=3, system__container=1.5, **LONG), [0.3, 1.0]),
    "2 atoms in a box": (changed(CLUSTER, system={"particles": 2, "boundary": "box", "side": 3.0}, **LONG), [0.5, 1.0]),
}
SLOW = {"cold crystal": "does not forget|too short", "3 atoms in a container": "too short"}  # of the colder rung


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_states(simulate, record, case, ensemble):
    """Ordinary states thermalize.

    Each rung must do so within a quarter of the default cap of 20 million steps, and raise no warning but the true
    ones. At constant energy 1/K has no variance at f = 3, a bound trimer can stay long on nearly regular orbits, and
    the modes of a cold crystal do not share their energy. That last one must be raised.
    """
    config, temperatures = ORDINARY[case]
    run = simulate(changed(config, ladder={"ensemble": ensemble, "temperatures": temperatures}))
    steps, (cold, hot) = run["records"].values * run.attrs["record_every"], thermo(run)["warnings"].values
    true = SLOW.get(case, "^$") if ensemble == "nve" else "^$"
    lines = [line for line in cold.splitlines() if not re.search(true, line)] + hot.splitlines()
    warnings = [line for line in lines if "3 degrees of freedom" not in line]
    ours = f"{' and '.join(f'{each:,}' for each in steps)} steps; {len(warnings)} false warnings"
    record.text(f"{case}, `{ensemble}`, T = {' and '.join(map(str, temperatures))}", ours)
    assert steps.max() < 5_000_000 and not warnings
    assert (case, ensemble) != ("cold crystal", "nve") or re.search(true, cold)
