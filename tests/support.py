"""What the tests share: small configs, the command line, and systems built from a config."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from omegafarm.farm.config.loading import load_config
from omegafarm.farm.ladder.job import prepare
from omegafarm.farm.model.building import build_model

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference files are not beside the checkout")
COMMAND = [sys.executable, "-m", "omegafarm.farm"]

LIQUID = {
    "seed": 1,
    "system": {"particles": 64, "density": 0.7},
    "potential": {"kind": "lennard-jones", "cutoff": 2.2, "truncation": "tail"},
    "ladder": {"ensemble": "nve", "temperatures": [1.2, 2.0]},
    "run": {"timestep": 0.005, "steps": 20_000, "sample_every": 10},
}
CLUSTER = {
    "seed": 1,
    "system": {"particles": 7, "boundary": "free", "container": 2.5},
    "potential": {"kind": "lennard-jones"},
    "ladder": {"ensemble": "nvt", "temperatures": [0.2, 0.25, 0.31, 0.38]},
    "run": {"timestep": 0.005, "steps": 200_000, "sample_every": 50},
}


def changed(config, **changes):
    """A copy with `section__key=value` set, or `section=value` replaced; None removes a key."""
    config = copy.deepcopy(config)
    for path, value in changes.items():
        *sections, key = path.split("__")
        place = config
        for section in sections:
            place = place.setdefault(section, {})
        place[key] = value
        if value is None:
            del place[key]
    return config


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def write_config(path, config):
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in config.items()))
    return path


def omegafarm(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=900, **options)


def table(*arguments):
    done = omegafarm(*arguments, "--format", "json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def job_of(config):
    return prepare(*load_config(config))


def system_of(config):
    """The system of a config, and its starting positions."""
    model = build_model(*load_config(config))
    system = model.system(model.geometry.boxes[0])
    return system, model.start(system)


def assert_same_bits(first, second):
    """Every array that plain xarray finds in two stores, and every checkpoint."""
    for group in (None, "thermalization"):
        a, b = (xr.open_zarr(store, group=group) for store in (first, second))
        assert set(a) == set(b)
        for name in a:
            shared = {"record": slice(min(a.sizes["record"], b.sizes["record"], 20_000))} if group else {}
            assert a[name].isel(shared).values.tobytes() == b[name].isel(shared).values.tobytes(), name
    for path in (Path(first) / "checkpoints").glob("*.npz"):
        assert path.read_bytes() == (Path(second) / "checkpoints" / path.name).read_bytes(), path.name


def deviations(table, name, expected, expected_err=0.0):
    """In standard errors of the difference."""
    return (table[name].values - np.asarray(expected)) / np.hypot(table[f"{name}_err"].values, expected_err)


def reference(name):
    import pandas

    return pandas.read_csv(SHARED / "reference" / name, comment="#")
