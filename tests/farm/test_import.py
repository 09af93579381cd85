"""Importing tables, OpenMM's and GROMACS's files, and what the analysis makes of the stores."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from support import SHARED, deviations, needs_shared, omegafarm, table

from omegafarm import analysis
from omegafarm.farm import InputError, import_files, status
from omegafarm.farm.files.cells import numbers
from omegafarm.farm.importers import importing
from omegafarm.farm.importers.settle import Given

DATA = Path(__file__).parent / "data"
KILOJOULE = 1000 / constants.N_A / constants.e  # per mole, in eV
N, F, VOLUME = 20, 57, 40.0
OPTIONS = {"particles": N, "volume": VOLUME, "ensemble": "nve", "units": "lj"}


def harmonic(energy=57.0, samples=12, seed=0):
    """F oscillators at a total energy: K/E has the beta distribution, and C_V = F k. The virial is 2U."""
    kinetic = energy * np.random.default_rng(seed).beta(F / 2, F / 2, samples)
    return {
        "step": 500 * np.arange(samples),
        "kinetic_energy": kinetic,
        "potential_energy": energy - kinetic,
        "temperature": 2 * kinetic / F,
        "pressure": (2 * kinetic / 3 + 2 * (energy - kinetic)) / VOLUME,
    }


def as_csv(columns, without=()):
    columns = {name: values.tolist() for name, values in columns.items() if name not in without}
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *zip(*columns.values(), strict=True)])


@pytest.fixture
def load(tmp_path):
    def load(*texts, **options):
        paths = [tmp_path / f"my données {k}.csv" for k in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return import_files(paths, tmp_path / f"résultat {len(list(tmp_path.iterdir()))}.zarr", **OPTIONS | options)

    return load


CLEAN = as_csv(harmonic())
HEADER, _, BODY = CLEAN.partition("\n")


def test_every_analysis_serves_an_imported_ladder(load):
    energies = np.array([50.0, 53.0, 56.0, 59.0, 62.0])
    store = load(*(as_csv(harmonic(each, 4000 + k, k)) for k, each in enumerate(energies)))
    assert store["committed"].values.tolist() == [4000, 4001, 4002, 4003, 4004]
    for found in (analysis.thermo(store), analysis.inga(store, replicas=2)):
        assert np.abs(deviations(found, "temperature", energies / F)).max() < 4
        assert np.abs(deviations(found, "heat_capacity", F / N)).max() < 4
        assert np.abs(deviations(found, "pressure", (N * energies / F + energies) / VOLUME)).max() < 4
        assert found["bulk_modulus_adiabatic"].isnull().all()
        assert "no hypervirial" in found.attrs["notes"]
    states = analysis.dos(store)
    power, _ = np.polyfit(np.log(states["total_energy"]), states["ln_volume"], 1)
    assert power == pytest.approx(F, rel=0.01)
    assert analysis.audit(store)["passed"].all()


def test_the_audit_rejects_a_thermostat_that_is_imported_as_constant_energy(load):
    columns = harmonic(samples=2000)
    columns["potential_energy"] = np.random.default_rng(1).gamma(F / 2, 1.0, 2000)
    store = load(as_csv(columns))
    assert "--ensemble nvt" in store.attrs["notes"]
    assert not analysis.audit(store)["passed"].all()


def test_the_command_makes_a_store_that_plain_xarray_opens(tmp_path):
    for name, seed in (("a.csv", 1), ("b.csv", 2)):
        (tmp_path / name).write_text(as_csv(harmonic(seed=seed)))
    out, flags = tmp_path / "s.zarr", ["--particles", N, "--ensemble", "NVT", "--units", "lj"]
    command = ["import", tmp_path / "a.csv", tmp_path / "b.csv", "--out", out, *flags]
    refused = omegafarm(*command)
    assert (refused.returncode, "--temperature" in refused.stderr, out.exists()) == (2, True, False)
    rows = table(*command, "--temperature", 1, "--temperature", 1.1, "--skip", 1)
    assert [(row["samples"], row["target_temperature"], row["pressure"]) for row in rows] == [
        (11, 1, None),
        (11, 1.1, None),
    ]
    assert xr.open_zarr(out)["kinetic_energy"][1].values.tolist() == harmonic(seed=2)["kinetic_energy"][1:].tolist()
    assert "give --volume" in status(out).attrs["notes"]
    with pytest.raises(InputError, match="exists already"):
        import_files(tmp_path / "a.csv", out, **OPTIONS)


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Température de l'argon;;;;\n\n" + european(CLEAN) + ";;;;\n").encode("cp1252"),
        european(CLEAN).replace(";", "\t"),
        european(CLEAN).replace("\n1000;", "\n1.000;"),
        HEADER.upper().replace("_", " ") + "\n" + BODY.replace("\n", "\n\n").strip(),
        "# " + CLEAN.replace(",", "   "),
        "sep=,\n" + "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
        HEADER + "\n-,epsilon,epsilon,,\n" + BODY,
        HEADER + ",volume\n" + BODY.replace("\n", "D+00,\n"),
        CLEAN.replace("\n3000,", f"\n{HEADER}\n3000,") + "6000,27.1",
        CLEAN + "6000,27.1,29.9,0.95,1",
    ],
)
def test_a_table_as_people_save_it(saved, load):
    store, clean = load(saved), harmonic()
    assert store["kinetic_energy"][0].values.tolist() == clean["kinetic_energy"].tolist()
    np.testing.assert_allclose(store["virial"][0], 2 * clean["potential_energy"])


@pytest.mark.parametrize("missing", ["kinetic_energy", "potential_energy", "temperature"])
def test_per_particle_values_and_a_column_that_follows_from_the_others(missing, load):
    clean = harmonic()
    columns = clean | {name: clean[name] / N for name in ("kinetic_energy", "potential_energy")}
    options = {"degrees_of_freedom": F, "normalization": "per-particle"} if missing == "temperature" else {}
    store = load(as_csv(columns | {"total_energy": np.full(12, 57 / N)}, [missing]), **options)
    assert store.attrs["degrees_of_freedom"] == F
    for name in ("kinetic_energy", "potential_energy"):
        np.testing.assert_allclose(store[name][0], clean[name])


def test_a_temperature_alone_gives_the_heat_capacity_and_no_energy(load):
    store = load(as_csv({"temperature": harmonic(samples=4000)["temperature"]}), degrees_of_freedom=F)
    found = analysis.thermo(store)
    assert abs(deviations(found, "heat_capacity", F / N).item()) < 4
    assert found[["energy", "potential_energy", "pressure"]].to_array().isnull().all()
    assert "no potential energy" in found.attrs["notes"]
    with pytest.raises(analysis.AnalysisError, match="needs the potential energy"):
        analysis.dos(store)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN, dict.fromkeys(OPTIONS), r"--units.*\n.*--particles.*\n.*--ensemble"),
        (as_csv(harmonic(), ["temperature"]), {}, r"--normalization.*\n.*--degrees-of-freedom"),
        (CLEAN, {"particles": 10}, "57 degrees of freedom, which 10 particles"),
        (CLEAN, {"units": "metal"}, "Check --particles, --units"),
        (CLEAN, {"normalization": "per-particle"}, "states normalization = total"),
        (CLEAN, {"degrees_of_freedom": 61}, "at most 60"),
        (CLEAN, {"skip": 12}, "leaves none"),
        (CLEAN, {"skip": -1}, "--skip"),
        (CLEAN, {"volume": np.nan}, "--volume"),
        (CLEAN, {"volume": [1, 2]}, "once for each"),
        (CLEAN, {"ensemble": "npt"}, "--ensemble"),
        (CLEAN, {"run": 2}, "no --run 2"),
        (CLEAN.replace(".", ","), {}, "line 2 has 9 values for 5 columns.*semicolons"),
        (CLEAN + "Total,1,1,1,1\n", {}, "line 14 starts with 'Total'"),
        (CLEAN + "6000,#DIV/0!,1,1,1\n", {}, "line 14, column 'kinetic_energy'"),
        (CLEAN + "6000,nan,1,1,1\n", {}, "nan in row 13"),
        (CLEAN.replace("pressure", "pressure (psi)"), {}, "unit of the column 'pressure .psi.'"),
        (CLEAN.replace("pressure", "Volume"), {}, "'Volume', the volume, varies"),
        (CLEAN.replace("pressure", "KE"), {}, "both kinetic_energy"),
        ("KE\tPE\n1,234\t5,678\n", {}, "decimals or thousands"),
        (b"PK\x03\x04", {}, "as CSV"),
        ("", {}, "is empty"),
        ("KE," + "x," * 10_001 + "\n1\n", {}, "limit of 10000 columns"),
        ("1" * 400_000, {}, "limit of 320000 characters"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_what_is_missing_or_ambiguous_is_named(text, options, message, load):
    with pytest.raises(InputError, match=message):
        load(text, **options)


def test_a_unit_that_is_only_implied_is_named(load):
    text = "KE (eV),PE (eV),pressure\n" + "1.5,-2,0.1\n" * 3
    store = load(text, units=None, degrees_of_freedom=F, normalization="total")
    assert "'pressure' names no unit, and is taken in gpa" in store.attrs["notes"]


def test_files_of_different_systems_share_no_store(load):
    other = harmonic()
    with pytest.raises(InputError, match=r"degrees_of_freedom = 60.*has 57"):
        load(CLEAN, as_csv(other | {"temperature": other["kinetic_energy"] / 30}))


def test_openmm_states_its_units_volume_mass_and_freedom(tmp_path):
    store = import_files(DATA / "openmm.csv", tmp_path / "s", particles=64, ensemble="nvt", temperature=120)
    theirs, found = np.loadtxt(DATA / "openmm.csv", delimiter=",", usecols=(3, 6)).mean(axis=0), analysis.thermo(store)
    assert (store.attrs["units"], store.attrs["degrees_of_freedom"]) == ("metal", 189)
    assert (store["volume"].item(), store.attrs["sample_interval"]) == pytest.approx((15.2**3, 0.25))
    assert store.attrs["total_mass"] / store.attrs["mass_factor"] == pytest.approx(64 * 39.948)
    assert [found["potential_energy"].item() * 64 / KILOJOULE, found["temperature"].item()] == pytest.approx(theirs)
    assert "no virial" in found.attrs["notes"]


@pytest.mark.parametrize("name", ["argon.edr", "argon.xvg"])
def test_gromacs_files_give_the_averages_of_gmx_energy(name, tmp_path):
    store = import_files(DATA / name, tmp_path / "s", particles=64, ensemble="nve", volume=1.52**3)
    found = analysis.thermo(store)
    assert store.attrs["degrees_of_freedom"] == 189
    assert found["temperature"].item() == pytest.approx(100.325, abs=1e-3)
    assert found["potential_energy"].item() * 64 / KILOJOULE == pytest.approx(-242.773, abs=1e-3)
    # The centre of mass adds kT/V to the mechanical pressure.
    ideal = constants.k * 100.325 / 1.52e-9**3 / constants.bar
    assert found["pressure"].item() * 1e4 == pytest.approx(27.6623 + ideal, abs=1e-3)


def test_a_cut_off_edr_file_keeps_its_whole_frames(load):
    assert load((DATA / "argon.edr").read_bytes()[:-9], particles=64, units=None)["committed"].item() == 11


SAMPLES = {
    "old_melt_nve.log": ({}, 6, 11997),
    "old_nvt_then_nve.log": ({"run": 1}, 11, 11997),
    "new_thermo_multi_nvt.log": ({"run": 2}, 11, 11997),
    "new_minimize_then_md.log": ({"ensemble": "nvt", "temperature": 1}, 301, 4797),
    "energy_2018.xvg": ({"particles": 8, "ensemble": "nve"}, 51, 21),
}
REFUSED = {
    "old_nvt_then_nve.log": "--degrees-of-freedom",
    "new_thermo_multi_nvt.log": "from 1 to 0.5(.|\n)*--run 2",
    "new_minimize_then_md.log": "--ensemble",
    "energy_2018.xvg": "--particles",
    "new_gcmc_warning_in_block.log": "from 729 to 912",
    "state.csv": "Volume.* varies",
    "binary_lj.data": "not a LAMMPS log",
    "extended.xyz": "not a LAMMPS log",
}


@needs_shared
@pytest.mark.parametrize("name", {**SAMPLES, **REFUSED})
def test_other_peoples_files_load_or_say_why_not(name, tmp_path):
    path = SHARED / "samples" / name
    if name in REFUSED:
        with pytest.raises(InputError, match=REFUSED[name]):
            import_files(path, tmp_path / "s")
    if name in SAMPLES:
        options, samples, freedom = SAMPLES[name]
        store = import_files(path, tmp_path / "s", **options)
        assert (store["committed"].item(), store.attrs["degrees_of_freedom"]) == (samples, freedom)
        assert json.loads(store.attrs["imported"])[0]["file"] == str(path)


@given(st.lists(st.floats(-1e12, 1e12), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_digits_in_any_convention_are_read_back(values, marks):
    cells = [f"{value:,.4f}".translate(str.maketrans(",.", marks)) for value in values]
    assert numbers(cells).tolist() == [float(f"{value:.4f}") for value in values]


LOG = """LAMMPS (2 Aug 2023)
units lj
create_box 1 box
Created orthogonal box = (0 0 0) to (2 4 5)
Created 64 atoms
mass 1 1
fix 1 all nvt temp 1 1 0.5
thermo_modify norm no
run 1
Step Temp KinEng PotEng Press Atoms
0 1 94.5 -3 1 64
1 2 189 -4 1 64
Loop time of 1 on 1 procs for 1 steps with 64 atoms
------------ Step 0 ----- CPU = 0 (sec) ------
TotEng = 1.0 KinEng = 94.5 Temp = 1
------------ Step 1 ----- CPU = 0 (sec) ------
TotEng = 1.0 KinEng = 189 Temp = 2
"""
SEEDS = [CLEAN.encode(), LOG.encode(), *(path.read_bytes() for path in sorted(DATA.iterdir()))]
PATCHES = [*(bytes([each]) for each in b'\n ,;"#.-0(=\0\xff'), b"", b"nan", b"1e308", b"9" * 30, b"\x7f\xff\xff\xff"]


@settings(max_examples=600)
@given(st.sampled_from(range(len(SEEDS))), st.randoms(use_true_random=True))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, which, random):
    data, path = SEEDS[which], tmp_path_factory.getbasetemp() / "damaged"
    for _ in range(random.randint(1, 4)):
        start, patch = random.randrange(len(data) + 1), random.choice(PATCHES)
        data = data[:start] + patch + data[start + random.choice([0, len(patch), 20, 10**4]) :]
    path.write_bytes(data)
    options = Given(64 if which else N, None, "nvt", 1.0, None if which else "lj", None, None, None, 0)
    try:
        _, rung = importing._rung(path, random.choice([None, 1]), options)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(np.isfinite(values).all() for values in rung.series.values())
