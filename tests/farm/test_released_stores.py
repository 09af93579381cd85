"""What a release stored opens, whole, and goes on. The archives in `stores/` are never made again.

Each holds small stores of one format, and `contents.json` with the SHA-256 of every array as that release read it.
"""

import hashlib
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from omegafarm.analysis import thermo
from omegafarm.farm import open_store, run, status
from omegafarm.farm.store.format import FORMAT

RUNS, DERIVED = ["crystal", "exchange", "wells"], ["imported", "pseudo"]


@pytest.fixture(params=range(1, FORMAT + 1))
def folder(request, tmp_path):
    with tarfile.open(Path(__file__).with_name("stores") / f"format-{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.parametrize("name", RUNS + DERIVED)
def test_it_opens_whole(folder, name):
    dataset = open_store(folder / name)
    for array, digest in json.loads((folder / "contents.json").read_text())[name].items():
        assert hashlib.sha256(dataset[array].values.tobytes()).hexdigest() == digest, array
    assert (status(folder / name)["phase"] == "done").all()
    assert (thermo(dataset)["temperature"] > 0).all()


@pytest.mark.parametrize("name", RUNS)
def test_it_can_be_made_longer(ray, folder, name):
    before = open_store(folder / name).load()
    config, length = json.loads(before.attrs["config"]), before.sizes["sample"]
    key = "steps" if "steps" in config["run"] else "duration"
    after = run(config, folder / name, overrides={f"run.{key}": 2 * config["run"][key]})
    assert (after["committed"] == 2 * length).all()
    np.testing.assert_array_equal(after["potential_energy"][:, :length], before["potential_energy"])
