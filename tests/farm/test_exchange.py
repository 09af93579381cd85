"""Exchange must leave every rung's distribution as it is."""

import shutil

import numpy as np
import pytest
from scipy import integrate
from support import CLUSTER, assert_same_bits, changed, job_of

from omegafarm.analysis import mean_error
from omegafarm.core.preparation import at_energy
from omegafarm.farm import by_replica, run, status
from omegafarm.farm.ladder import exchange
from omegafarm.farm.ladder.blocks import produce
from omegafarm.farm.ladder.progress import Progress
from omegafarm.farm.reports import verdict
from omegafarm.farm.store import checkpoints

# Two particles with a soft repulsion in a periodic cube of side 3: U depends on one distance, so all is known.
SOFT = {
    "system": {"particles": 2, "side": 3.0},
    "potential": {"kind": "custom", "expression": "6*(1 - (r/1.5)**2)**2", "cutoff": 1.5, "truncation": "shift"},
    "run": {"timestep": 0.01, "steps": 1000},
}


def exact_potential_energy(weight):
    def over_the_cell(f):
        ball = integrate.quad(lambda r: 4 * np.pi * r * r * f(6 * (1 - (r / 1.5) ** 2) ** 2), 0, 1.5, limit=200)[0]
        return ball + (27 - 4.5 * np.pi) * f(0.0)

    return over_the_cell(lambda u: u * weight(u)) / over_the_cell(weight)


def deviations_under_exchange(ensemble, levels, weight):
    key, per = ("temperatures", 1) if ensemble == "nvt" else ("energies", 2)
    job = job_of(SOFT | {"ladder": {"ensemble": ensemble, key: [level / per for level in levels]}})
    states = [job.start(rung) for rung in job.rungs]
    if ensemble == "nve":
        states = [at_energy(r.system, r.dynamics, s, r.energy, r.bath) for r, s in zip(job.rungs, states, strict=True)]
    thresholds = -np.random.default_rng(0).standard_exponential((80_000, 3))
    results = produce(job.rungs, states, 0, 80_000, exchange.Swaps(1, 0, [0, 1, 2], levels, thresholds, True))
    assert 0.5 < np.nanmean(results[0].series["accepted"]) < 0.95
    found = [mean_error(result.series["potential_energy"]) for result in results]
    return [
        (each.mean - exact_potential_energy(lambda u, x=x: weight(x, u))) / each.error
        for each, x in zip(found, levels, strict=True)
    ]


def microcanonical():
    return deviations_under_exchange("nve", [1.0, 2.5, 7.0], lambda energy, u: np.sqrt(max(energy - u, 0)))


def canonical():
    return deviations_under_exchange("nvt", [0.3, 1.0, 4.0], lambda kT, u: np.exp(-u / kT))


@pytest.mark.parametrize("ladder", [microcanonical, canonical])
def test_exchange_keeps_the_exact_distributions(ladder):
    assert np.abs(ladder()).max() < 3.5


def test_a_wrong_exponent_is_caught(monkeypatch):
    right = exchange.microcanonical_odds
    monkeypatch.setattr(exchange, "microcanonical_odds", lambda energies, u, freedom: right(energies, u, freedom + 2))
    assert np.abs(microcanonical()).max() > 6


MIXED = changed(
    CLUSTER,
    run__steps=200_000,
    ladder__temperatures=[0.1, 0.115, 0.13, 0.15],  # a round trip takes about 30 of the 78 epochs
    ladder__exchange=True,
    run__sample_every=20,
    ladder__exchange_every=20,
    ladder__exchange_group=2,
    run__record=["shape"],
)


@pytest.fixture(scope="module")
def mixed(ray, tmp_path_factory):
    path = tmp_path_factory.mktemp("exchange")
    return path, run(MIXED, path, workers=2)


def test_the_store_says_who_was_where(mixed):
    path, dataset = mixed
    assert (np.sort(dataset["replica"], axis=0) == np.arange(4)[:, None]).all()
    view = by_replica(dataset)
    assert np.abs(np.diff(view["rung"])).max() == 1
    rung, sample = int(view["rung"][2, 777]), 777
    assert (dataset["replica"][rung, sample], dataset["virial"][rung, sample]) == (2, view["virial"][2, sample])
    verdicts = status(path)
    for replica, visits in enumerate(view["rung"].values):
        ends = "".join({0: "b", 3: "t"}.get(each, "") for each in visits).lstrip("t")
        assert verdicts["round_trips"][replica] == ends.count("tb")
    assert verdicts["round_trips"].sum() > 0
    swaps = np.count_nonzero(np.diff(dataset["replica"][0]))
    assert verdicts["acceptance"][0] == pytest.approx(swaps / 2500, abs=0.01)  # every other attempt, half the epochs


def test_exchange_stores_the_same_bits_on_one_worker_and_when_extended(mixed, tmp_path):
    run(MIXED, tmp_path, workers=1, overrides={"run.steps": 61_040})
    run(MIXED, tmp_path, workers=1)
    assert_same_bits(mixed[0], tmp_path)


def test_a_rung_that_blows_up_leaves_the_others_exchanging(ray, tmp_path):
    dataset = run(
        changed(MIXED, ladder__temperatures=[0.2, 0.25, 0.31, 1e5], run__steps=20_000, ladder__exchange_group=None),
        tmp_path,
    )
    assert dataset["phase"].values.tolist() == ["done", "done", "done", "failed"]
    assert set(dataset["replica"][0].values) == {0, 1, 2}


def test_a_fixed_mixing_that_is_too_short_to_judge_is_noted(ray, tmp_path):
    run(changed(MIXED, ladder__mixing_steps=10_000, run__steps=1000), tmp_path)
    verdicts = status(tmp_path)
    assert (verdicts["phase"] == "done").all()
    assert "ladder.mixing_steps" in verdicts["note"][0].item()
    assert verdict._thermalized(verdicts).text.startswith("Not confirmed")


def test_a_rung_that_holds_up_the_mixing_is_named_and_every_remark_is_shown(mixed, tmp_path):
    store = shutil.copytree(mixed[0], tmp_path / "store")

    def notes(*progress):
        (store / checkpoints.EXCHANGE_KEY).write_bytes(checkpoints.encode(progress, [], {}))
        return status(store)["note"].values.tolist()

    found = notes(*[Progress("thermalizing", stage="mix")] * 3, Progress("unthermalized", stage="isolated"))
    assert "until rung 3" in found[0] and "max_thermalization_steps" in found[3]
    found = notes(*[Progress("done", stage="mix", note="aim", mixing_note="wait", attempts=200)] * 4)
    assert found[0].startswith("aim. Also, wait. Also, hardly any exchange")
