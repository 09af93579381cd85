"""Scaling studies. What is measured depends on the machine, so only what must hold of any timing is checked."""

import json

import numpy as np
import pytest
from faults import ALONE, PLACING
from support import changed, write_config
from typer.testing import CliRunner

from omegafarm.farm import InputError, scale
from omegafarm.farm.cli.app import app
from omegafarm.farm.costs.scaling import Timing, tabulate


def timings(*seconds):
    return [Timing(each, 0.7, 0.2, 0.1, 0.1, 0.1, 5.0, 1) for each in seconds]


def test_the_table_of_known_timings():
    strong = tabulate([2, 8], [8, 8], 100, [timings(8, 8), timings(4, 2)])
    assert strong["throughput"].values.tolist() == [100, 300]
    assert strong["throughput_err"].values.tolist() == pytest.approx([0, 100])
    assert strong["speedup"].values.tolist() == [2, 6]
    assert strong["efficiency"].values.tolist() == [1, 0.75]
    assert strong["efficiency_err"].values.tolist() == pytest.approx([0, 0.25])
    weak = tabulate([1, 4], [3, 12], 100, [timings(2), timings(2.5)])
    assert weak["efficiency"].values.tolist() == pytest.approx([1, 0.8])
    assert np.isnan(weak["throughput_err"]).all()


def test_the_command_gives_a_table_and_a_figure(empty_ray, tmp_path):
    config, figure = write_config(tmp_path / "run.toml", changed(ALONE, run__steps=20_000)), tmp_path / "figure.png"
    options = "--workers", "2,1", "--repeats", "2", "--format", "json", "--plot", str(figure)
    done = CliRunner().invoke(app, ["scale", str(config), *options], catch_exceptions=False)
    rows = json.loads(done.stdout)
    assert [(row["workers"], row["rungs"], row["nodes"]) for row in rows] == [(1, 4, 1), (2, 4, 1)]
    for row in rows:
        assert row["compute"] > 0 and row["waiting"] >= 0 and row["writing"] > 0
        assert row["compute"] + row["waiting"] + row["writing"] == pytest.approx(1)
        assert row["efficiency"] == pytest.approx(row["throughput"] / rows[0]["throughput"] / row["workers"])
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_weak_scaling_of_replicas_that_only_wait_needs_no_cpus(empty_ray):
    table = scale(changed(PLACING, run__steps=2000), [1, 3], weak=True, idle=0.05, repeats=1)
    assert table["rungs"][1] == 3 * table["rungs"][0]
    blocks = (table["blocks_per_second"] * table["seconds"]).round()
    assert (table["compute"] * table["workers"] * table["seconds"] >= 0.05 * blocks).all() and (blocks >= 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": []}, "at least 1"),
        ({"workers": [0, 1]}, "at least 1"),
        ({"workers": [1, 3]}, "has 2 CPUs"),
        ({"workers": [1], "repeats": 0}, "--repeats"),
        ({"workers": [1], "idle": float("nan")}, "--idle"),
    ],
)
def test_mistakes(empty_ray, options, message):
    with pytest.raises(InputError, match=message):
        scale(ALONE, **options)
