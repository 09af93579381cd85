"""`run --dry-run`."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import LIQUID, changed, omegafarm, write_config

from omegafarm.farm import InputError, dry_run, run
from omegafarm.farm.costs import estimate, resources
from omegafarm.farm.ladder import blocks


def test_a_dry_run_writes_nothing_and_loads_no_ray(tmp_path):
    write_config(tmp_path / "c.toml", LIQUID)
    code = "import sys\nfrom omegafarm.farm.cli.app import main\ntry: main()\nfinally: assert 'ray' not in sys.modules"
    command = [sys.executable, "-c", code, "run", "c.toml", "--dry-run", "--out", "s.zarr", "--format", "json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    [row] = json.loads(done.stdout)
    assert (row["rungs"], row["particles"], row["steps"], row["samples"]) == (2, 64, 20_000, 2000)
    assert all(word in done.stderr for word in ("seconds", "memory", "disk"))
    assert [each.name for each in tmp_path.iterdir()] == ["c.toml"]
    refused = omegafarm("run", tmp_path / "c.toml")
    assert (refused.returncode, "--out: missing" in refused.stderr) == (2, True)


def test_the_time_is_that_of_the_busiest_worker(monkeypatch):
    """On a clock that counts a millisecond for each step of production."""
    clock, produce = [0.0], blocks.produce

    def counted(rungs, states, first, end):
        clock[0] += 1e-3 * (end - first) * rungs[0].sampling.sample_every
        return produce(rungs, states, first, end)

    monkeypatch.setattr(blocks, "produce", counted)
    monkeypatch.setattr(estimate, "time", SimpleNamespace(thread_time=lambda: clock[0]))
    monkeypatch.setattr(resources, "cpus", lambda: 2)
    config = changed(LIQUID, ladder__temperatures=[1.2, 1.5, 2.0], run__steps=10**6)
    assert [dry_run(config, workers=count)["seconds"].item() for count in (1, 2, 3)] == [3000, 2000, 1500]
    monkeypatch.setattr(estimate, "_trial", lambda *unused: (0, 1e-3))
    assert dry_run(changed(config, run__threads=2))["seconds"] == 3000
    assert dry_run(changed(config, ladder__exchange=True))["seconds"] == 3000  # three rungs are one group


def test_a_ladder_that_places_itself_is_counted_as_a_harmonic_solid():
    """Neighbours lie 0.9 standard deviations of U apart, and U's relative spread is 1 / sqrt(f / 2)."""
    config = changed(LIQUID, ladder={"ensemble": "nvt", "temperatures": {"from": 1.0, "to": 2.718}})
    assert dry_run(config)["rungs"].item() == pytest.approx(1 + 96**0.5 / 0.9, abs=1.5)


def test_the_disk_bounds_that_of_the_run(ray, tmp_path):
    config = changed(LIQUID, run__record=["positions"], run__frame_every=2)
    run(config, tmp_path / "s")
    used = sum(each.stat().st_size for each in (tmp_path / "s").rglob("*") if each.is_file())
    assert 0.7 < used / dry_run(config)["disk_bytes"].item() <= 1


def test_what_would_stop_the_run_shows_in_the_dry_run():
    assert "run.steps: this needs" in dry_run(changed(LIQUID, run__steps=10**15)).attrs["notes"]
    for change, message in [({"run__timestep": 0.5}, "run.timestep"), ({"system__particles": 10**12}, "memory")]:
        with pytest.raises(InputError, match=message):
            dry_run(changed(LIQUID, **change))
