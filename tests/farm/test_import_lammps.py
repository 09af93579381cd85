"""Logs that LAMMPS writes here, in every style and system of units, against what LAMMPS holds in memory."""

import numpy as np
import pytest
from scipy import constants

from benchmarks.lammps_peer import session
from omegafarm.farm import InputError, import_files

pytest.importorskip("lammps")

KILOCALORIE = 1000 * constants.calorie / constants.N_A / constants.e
# The lattice constant, mass, pair coefficients, temperature and time step; then energy, pressure and time in ours.
UNITS = {
    "lj": (0.8, 1, "1 1 1.6", 1.5, 0.004, (1, 1, 1)),
    "metal": (5.8, 40, "0.0103 3.4 5.5", 150, 0.004, (1, 1e-4, 1)),
    "real": (5.8, 40, "0.238 3.4 5.5", 150, 4, (KILOCALORIE, constants.atm * 1e-9, 1e-3)),
}
STYLES = {
    "one": "thermo_style one",
    "multi": "thermo_style multi",
    "yaml": "thermo_style yaml",
    "totals": "thermo_style custom time pe temp ke press vol atoms density\nthermo_modify norm no",
    "per atom": "thermo_style custom step etotal ke temp press\nthermo_modify norm yes line yaml",
}


def write_log(path, commands, units="lj"):
    """Returns the last K, U, P and V as LAMMPS has them, as totals."""
    lattice, mass, pair, temperature, timestep, _ = UNITS[units]
    script = f"""log "{path}"
        units {units}
        lattice fcc {lattice}
        region box block 0 3 0 3 0 3
        create_box 1 box
        create_atoms 1 box
        mass 1 {mass}
        pair_style lj/cut 2
        pair_coeff 1 1 {pair}
        velocity all create {temperature} 1
        timestep {timestep}
        thermo 10
        {commands}
        log none
        thermo_style custom ke pe press vol
        thermo_modify norm no
        run 0"""
    with session(script) as peer:
        return [peer.get_thermo(name) for name in ("ke", "pe", "press", "vol")]


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("style", STYLES)
def test_a_log_states_everything(style, units, tmp_path):
    commands = f'{STYLES[style]}\nfix 1 all nve\nfix 2 all print 15 "WARNING: 1 2 3"\nrun 120'
    kinetic, potential, pressure, volume = write_log(tmp_path / "log", commands, units)
    store, (energy, to_pressure, time) = import_files(tmp_path / "log", tmp_path / "s"), UNITS[units][-1]
    last, attributes = store.isel(rung=0, sample=-1), store.attrs
    assert [attributes[name] for name in ("ensemble", "particles", "degrees_of_freedom")] == ["nve", 108, 321]
    assert (store.sizes["sample"], attributes["units"]) == (13, "lj" if units == "lj" else "metal")
    assert attributes["sample_interval"] == pytest.approx(10 * UNITS[units][4] * time)
    assert attributes["total_mass"] / attributes["mass_factor"] == pytest.approx(108 * UNITS[units][1])
    mechanical = (2 * last["kinetic_energy"] / 3 + last["virial"]) / last["volume"] * attributes["pressure_factor"]
    np.testing.assert_allclose(
        [last["kinetic_energy"], last["potential_energy"], mechanical, last["volume"]],
        [kinetic * energy, potential * energy, pressure * to_pressure, volume],
        rtol=2e-4 if style == "multi" else 1e-6,  # four decimals
    )


@pytest.mark.parametrize("style", ["one", "multi", "yaml"])
def test_a_log_cut_off_anywhere_keeps_its_whole_rows(style, tmp_path):
    write_log(tmp_path / "log", f"{STYLES[style]}\nfix 1 all nve\nrun 120")
    text, whole = (tmp_path / "log").read_text(), import_files(tmp_path / "log", tmp_path / "whole")
    end = text.index("\n...\n" if style == "yaml" else "\nLoop time")
    for cut in (8, 40, 61):
        (tmp_path / "cut").write_text(text[: end - cut])
        store = import_files(tmp_path / "cut", tmp_path / str(cut))
        assert store["virial"].equals(whole["virial"][:, :12])
        assert "cut off" in store.attrs["notes"]


def test_each_run_of_a_log_has_its_own_thermostat(tmp_path):
    commands = """minimize 0 0 5 50
        variable t equal 1.25
        fix 1 all nvt temp $t $t 0.5
        run 20
        unfix 1
        fix 1 all nve
        fix 2 all langevin 2 2 1 1 zero yes
        run 30"""
    write_log(log := tmp_path / "log", commands)
    assert import_files(log, tmp_path / "last")["target_temperature"].item() == 2
    both = import_files(log, tmp_path / "both", run=[2, -1])
    assert (both.attrs["ensemble"], both["target_temperature"].values.tolist()) == ("nvt", [1.25, 2])
    for options, message in [
        ({"run": 1}, "is a minimization"),
        ({"ensemble": "nve"}, "states ensemble = nvt"),
        ({"temperature": 3}, "states temperature = 2"),
        ({"particles": 100}, "states particles = 108"),
        ({"units": "real"}, "in lj units"),
    ]:
        with pytest.raises(InputError, match=message):
            import_files(log, tmp_path / "no", **options)


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("fix 1 all npt temp 1 1 1 iso 1 1 5", "fix npt changes the volume"),
        ("fix 1 all nvt temp 1 2 1", "goes from 1 to 2"),
        ("fix 1 all nve\nfix 2 all temp/berendsen 1 1 1", "not give canonical"),
        ("fix 1 all nve\nfix 2 all viscous 0.1", "--ensemble"),
        ("fix 1 all nve\necho none\nfix 2 all langevin 1 1 1 1", "--ensemble"),
        ("fix 1 all nve\nthermo_style custom step temp pe", "--degrees-of-freedom"),
        ("fix 1 all nve\nthermo_style custom step pe press", "neither a kinetic energy nor a temperature"),
    ],
)
def test_nothing_is_guessed(commands, message, tmp_path):
    write_log(tmp_path / "log", f"{commands}\nrun 20")
    with pytest.raises(InputError, match=message):
        import_files(tmp_path / "log", tmp_path / "s")


def test_atoms_that_a_data_file_adds_are_counted(tmp_path):
    (tmp_path / "more").write_text(
        "t\n\n1 atoms\n1 atom types\n0 1 xlo xhi\n0 1 ylo yhi\n0 1 zlo zhi\n\nAtoms\n\n1 1 0.85 0.85 0.85\n"
    )
    write_log(tmp_path / "log", f'read_data "{tmp_path / "more"}" add append\nfix 1 all nve\nrun 20')
    assert import_files(tmp_path / "log", tmp_path / "s").attrs["particles"] == 109


def test_a_log_without_a_periodic_box_says_that_its_freedom_is_in_doubt(tmp_path):
    write_log(tmp_path / "log", "change_box all boundary s s s\nfix 1 all nve\nrun 20")
    store = import_files(tmp_path / "log", tmp_path / "s")
    assert "3N - 6" in store.attrs["notes"] and "virial" not in store


def test_a_box_that_a_barostat_has_changed_is_not_taken_from_the_start(tmp_path):
    commands = "fix 1 all npt temp 1 1 1 iso 1 1 1\nrun 50\nunfix 1\nfix 1 all nve\nrun 20"
    write_log(tmp_path / "log", commands)
    store = import_files(tmp_path / "log", tmp_path / "s")
    assert "virial" not in store
    assert "give --volume" in store.attrs["notes"]
