"""Omega(E) and the audit on real clusters (Umirzakov 2002)."""

import numpy as np
import pytest
from scipy.stats import binom
from support import CONFIGS, needs_shared, reference
from validation import three_particles as three
from validation.three_particles import misses

from omegafarm.analysis import audit, dos, thermo, transitions
from omegafarm.farm import minimize

pytestmark = pytest.mark.validation

LJ13 = CONFIGS / "lj13.toml"
COLD = [-0.98, -0.97, -0.95, -0.92, -0.88, -0.83, -0.76, -0.68, -0.58, -0.46, -0.32, -0.15, 0.05, 0.3]


@pytest.mark.parametrize("dynamics", ["constant energy", "langevin"])
def test_absolute_phase_volume(simulate, record, dynamics):
    """Three particles: the absolute phase volume in all eight ensembles.

    A free Morse trimer in a container, against quadrature. The constant-energy ladder fixes P, L and R and exchanges
    replicas, since a cold trimer is not ergodic by itself; Langevin's fixes only R. The other ensembles come from
    `dos --fixed`. The test covers three energies, of which the highest is shown.
    """
    ladder = {"ensemble": "nve", "energies": COLD, "exchange": True}
    if dynamics == "langevin":
        ladder = {"ensemble": "nvt", "temperatures": np.geomspace(0.02, 1.0, 10).round(4).tolist()}
    run = simulate(three.config("free", ladder, steps=1_000_000, record=["shape"]))
    energies, worst = np.array([-0.85, -0.5, -0.1]), []
    for fixed in ("PLR", "PL", "PR", "LR", "P", "L", "R", ""):
        table = dos(run, energies=energies, fixed=fixed, volume=None if "R" in fixed else 50.0)
        both = three.compare(table, three.ln_volumes("free", fixed, 3 * energies, room=50.0), run.attrs["planck"])
        record(f"ln Ω, {dynamics}, {fixed or 'nothing'} fixed", *(each[-1] for each in both), "quadrature")
        worst += [*misses(*both)]
        assert table.attrs["absolute"]
    assert np.abs(worst).max() < 3.5


@pytest.mark.parametrize(
    ("boundary", "spin", "fixed"),
    [
        ("periodic", 0, "P"),
        ("box", 0, ""),
        ("sphere", 0, "L"),
        ("sphere", 1, "L"),
        ("free", 0, "PLR"),
        ("free", 1, "PLR"),
    ],
)
def test_each_boundary(simulate, record, boundary, spin, fixed):
    """Three particles: what each boundary conserves.

    The rise of ln Ω from E/N = 0 to 1.5 at constant energy, against quadrature. With f taken 3 too high, or with the
    angular momentum overlooked, the test must fail.
    """
    ladder = {"ensemble": "nve", "energies": [0.0, 0.1, 0.25, 0.45, 0.7, 1.05, 1.5]}
    run, label = simulate(three.config(boundary, ladder, float(spin), 1_000_000)), f"`{boundary}`" + ", L = 1" * spin
    wrong = run.assign_attrs(degrees_of_freedom=run.attrs["degrees_of_freedom"] + 3)
    energies = dos(run)["total_energy"].values
    expected, worst = three.ln_volumes(boundary, fixed, energies, spin), {}
    for name, table in {"reweight": dos(run), "kinetic": dos(run, "kinetic"), "wrong f": dos(wrong, "kinetic")}.items():
        both = three.compare(table, expected)
        record(f"{label}, {name}", *(each[-1] for each in both), "quadrature")
        worst[name] = np.abs(misses(*both)).max()
    assert dos(run).attrs["fixed"] == fixed and max(worst["reweight"], worst["kinetic"]) < 3.5 < worst["wrong f"]
    if spin:
        assert np.abs(misses(*three.compare(dos(run), three.ln_volumes(boundary, fixed, energies)))).max() > 7


def test_the_routes_agree(simulate, record):
    """Thirteen atoms: `configs/lj13.toml`.

    Absolute ln Ω by each route against `reweight` on the config as written, and the peak of the canonical heat
    capacity. The canonical ladder is a Langevin one, carried to fixed P, L and R. The test covers 16 energies, and
    `ln_density` too.
    """
    run, energies = simulate(LJ13), np.linspace(-3.25, -1.75, 16)
    swapped = simulate(LJ13, ladder__exchange=True, run__steps=1_000_000, seed=2)
    ladder = {
        "ensemble": "nvt",
        "temperatures": [0.04, 0.055, 0.07, 0.09, 0.12, 0.15, 0.19, 0.23, 0.27, 0.3, 0.34, 0.42],
    }
    canonical = simulate(LJ13, ladder=ladder, run__steps=2_000_000, run__damping_time=5.0, seed=3)
    best, worst = dos(run, "reweight", energies=energies), []
    routes = {f"`{name}`": dos(run, name, energies=energies) for name in ("kinetic", "inverse-kinetic")}
    routes |= {
        "with exchange": dos(swapped, energies=energies),
        "`canonical`": dos(canonical, energies=energies, fixed="PLR"),
    }
    for name, table in routes.items():
        for column in ("ln_density", "ln_volume"):
            both = [each[key].values for each in (table, best) for key in (column, f"{column}_err")]
            worst += [*misses(*both)]
        for k in (0, 9, 15):
            record(f"ln Ω at E/N = {energies[k]:g}, {name}", *(each[k] for each in both), "`reweight`")
        assert table.attrs["absolute"]
    peaks = [transitions(each, fixed="PLR").isel(transition=[0]) for each in (run, swapped, canonical)]
    for name in ("temperature", "heat_capacity"):
        for peak, place in zip(peaks[1:], ("peak with exchange", "peak of the canonical ladder"), strict=True):
            worst += [*record.column(peak, name, [place], peaks[0][name], peaks[0][f"{name}_err"], "as written")]
    for each, name in ((run, "as written"), (swapped, "with exchange"), (canonical, "canonical")):
        passed = audit(each)["passed"].values
        record.text(f"audit, {name}", f"{passed.sum()} of {len(passed)} checks pass")
        assert passed.all()
    assert np.abs(worst).max() < 3.5 and not any(thermo(run)["warnings"].values[:9])


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
def test_false_alarms(simulate, record, ensemble):
    """The audit's false alarms.

    Thirty independent ladders of four rungs of the liquid 13-atom cluster, audited at two rates. A rate is an upper
    bound.
    """
    places = (
        {"energies": [-2.0, -1.9, -1.8, -1.7] * 30}
        if ensemble == "nve"
        else {"temperatures": [0.34, 0.37, 0.4, 0.44] * 30}
    )
    run = simulate(LJ13, ladder={"ensemble": ensemble, **places}, run__steps=300_000, run__record=[])
    for rate in (0.01, 0.3):
        failed = sum(not audit(run.isel(rung=slice(k, k + 4)), rate)["passed"].all() for k in range(0, 120, 4))
        record.text(
            f"`{ensemble}` ladders that fail at the rate {rate}", f"{failed} of 30", f"at most {30 * rate:g} on average"
        )
        assert failed <= binom.ppf(0.999, 30, rate)


def test_a_cold_cluster_is_rejected(simulate, record):
    """The audit on a cluster too cold to share its energy.

    Thirteen atoms within 0.002 per atom of their minimum, where the normal modes hardly share their energy.
    """
    table = audit(simulate(LJ13, ladder__energies=[-3.4093, -3.409, -3.4086, -3.408], run__steps=1_000_000))
    worst = table.isel(row=np.argmax(np.abs(table["deviation"] / table["threshold"]).values))
    record.text("checks that fail", f"{(~table['passed']).sum().item()} of {table.sizes['row']}", "some")
    record.text(f"worst: `{worst['check'].item()}`", f"{worst['deviation']:.1f}", f"±{worst['threshold']:.1f} passes")
    assert not worst["passed"] and "drift" not in worst["check"].item()


@needs_shared
def test_minima(record):
    """Global minima of Lennard-Jones clusters.

    `minimize` with its default effort and seed.
    """
    found, rows = [], reference("lj_cluster_minima.csv")
    for count, energy in zip(rows["n"], rows["energy"], strict=True):
        config = {"system": {"particles": count, "boundary": "free"}, "potential": {"kind": "lennard-jones"}}
        found.append(minimize(config)["potential_energy"].item())
        record(f"N = {count}", round(found[-1], 6), 0, energy, source="Cambridge Cluster Database")
    assert found == pytest.approx(rows["energy"].tolist(), abs=1e-6)
