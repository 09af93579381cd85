"""The commands that analyse a store, on a small real cluster."""

import json

import numpy as np
import pytest
from support import CLUSTER, changed
from typer.testing import CliRunner

from omegafarm import analysis
from omegafarm.farm import InputError, __version__, open_store, run
from omegafarm.farm.cli.app import app
from omegafarm.farm.cli.tables import cell
from omegafarm.farm.store.derived import save


@pytest.fixture(scope="module")
def store(ray, tmp_path_factory):
    path = tmp_path_factory.mktemp("commands") / "cluster.zarr"
    run(changed(CLUSTER, run__record=["shape"], run__steps=100_000), path, workers=1)
    return path


def command(*words, columns=160):
    done = CliRunner().invoke(app, list(map(str, words)), env={"COLUMNS": str(columns)}, catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def rows(*words):
    return json.loads(command(*words, "--format", "json").stdout)


@pytest.mark.parametrize(
    ("name", "column"), [("thermo", "heat_capacity"), ("dos", "ln_volume"), ("audit", "passed"), ("shape", "beta")]
)
def test_a_command_prints_its_function(store, name, column):
    assert [row[column] for row in rows(name, store)] == getattr(analysis, name)(open_store(store))[
        column
    ].values.tolist()
    for width in (80, 160):
        text = command(name, store, columns=width).stdout
        assert column in text.split() and max(map(len, text.splitlines())) <= width


def test_a_curve_has_its_points_and_the_transitions_beside_it(store):
    done = command("thermo", store, "--temperatures", "0.22:0.34:4", "--format", "json")
    assert [row["temperature"] for row in json.loads(done.stdout)] == [0.22, 0.26, 0.3, 0.34]
    assert "Transitions" in done.stderr
    assert [row["energy"] for row in rows("thermo", store, "--energies", "-1.6:-1.4:2", "--fixed", "PR")] == [
        -1.6,
        -1.4,
    ]
    assert [row["energy"] for row in rows("dos", store, "--energies", "-1.6,-1.5")] == [-1.6, -1.5]
    assert "fusion" in [row["kind"] for row in rows("transitions", store, "--liquid-temperature", 0.3)]


@pytest.mark.parametrize("text", ["1:2", "1:2:1", "1:2:2.5", "1:2:1e9", "nan:2:3", "warm", ""])
def test_a_bad_range_is_refused(store, text):
    with pytest.raises(InputError, match="--temperatures"):
        command("thermo", store, "--temperatures", text)


def test_a_failed_audit_is_still_an_answer(store, tmp_path):
    sound = open_store(store)
    save(sound.assign(kinetic_energy=1.1 * sound["kinetic_energy"]), tmp_path / "hot.zarr")
    assert not all(row["passed"] for row in rows("audit", tmp_path / "hot.zarr"))


def test_variables_may_be_given_in_any_way(store):
    few, names = ("--samples", 200, "--replicas", 2), ("kinetic_energy", "potential_energy")
    expected = rows("inga", store, *few, "--variables", ",".join(names))
    assert rows("inga", store, *few, "--variables", *names) == expected
    assert rows("inga", "--variables", *names, store, *few) == expected
    assert rows("inga", store, *few, "--variables", names[0], "--variables", names[1]) == expected
    assert rows("inga", store, *few, "--variables", names[0]) != expected


def test_every_analysis_of_a_saved_pseudo_series_says_so_and_keeps_the_errors(store, tmp_path):
    out, source = tmp_path / "pseudo.zarr", open_store(store)
    assert rows("inga", store, "--replicas", 10, "--out", out) == rows("thermo", out)
    assert "energy_resampling_noise" in rows("thermo", out)[0] and "_noise" not in command("thermo", out).stdout
    with pytest.raises(InputError, match="exists already"):
        command("inga", store, "--out", out)
    options = {"derivative": ("E", "T", "V")}
    for name in (
        *("thermo", "derivative", "dos", "transitions", "audit", "shape", "thermal_expansion", "kinetic_split"),
        *("pair_distances", "radial_density", "shape_distribution", "velocity_distribution"),
    ):
        direct, table = (getattr(analysis, name)(each, *options.get(name, ())) for each in (source, open_store(out)))
        assert "pseudo series" in table.attrs["notes"], name
        for error in (key for key in direct if key.endswith("_err")):
            assert not np.any(table[error].values < direct[error].values * (1 - 1e-6)), (name, error)


def test_rounding_is_not_shown_as_an_error():
    row = {"energy": 1.9e-13, "energy_err": 7e-14, "potential_energy": -0.5, "pressure": 2e-13, "pressure_err": 1e-14}
    assert [cell(row, "energy"), cell(row, "pressure")] == ["0", "2.00(10)e-13"]
    assert cell(row | {"energy": 1e-4 + 2e-13}, "energy") == "0.0001"
    assert cell({"pressure": -1e-4, "pressure_err": 0.094}, "pressure") == "0.000(94)"


def test_the_version_and_whole_summaries_are_shown():
    assert command("--version").stdout == f"omegafarm {__version__}\n"
    assert "...\n" not in command("-h", columns=80).stdout.partition("Commands")[2]


def test_every_public_name_is_there():
    assert [name for name in analysis.__all__ if not callable(getattr(analysis, name))] == ["figures"]
