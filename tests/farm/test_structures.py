"""Structure files, potential tables, and the energy of a start against NIST and LAMMPS."""

import ase
import ase.io
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CLUSTER, SHARED, changed, needs_shared, reference, system_of, table, write_config

from omegafarm.farm import InputError, energy
from omegafarm.farm.files.potential_table import read_table
from omegafarm.farm.files.structure_file import read_structure

LJ = {"kind": "lennard-jones", "cutoff": 3.0, "truncation": "none"}
PAIR = '2\nLattice="8 0 0 0 9 0 0 0 10" Properties=species:S:1:pos:R:3\nAr 0.2 1 1\nAr 6.7 1 1\n'
DATA = (
    "title\n\n2 atoms\n1 atom types\n0 8 xlo xhi\n0 9 ylo yhi\n0 10 zlo zhi\n\nMasses\n\n1 1.5\n\n"
    "Atoms # atomic\n\n1 1 0.2 1 1\n2 1 6.7 1 1\n"
)


@needs_shared
@pytest.mark.parametrize("row", range(12))
def test_nist_configurations(row, tmp_path):
    expected = reference("nist/config_energies.csv").iloc[row]
    positions = np.loadtxt(SHARED / f"reference/nist/lj_sample_config_periodic{expected.config}.txt", skiprows=2)[:, 1:]
    ase.io.write(tmp_path / "nist.xyz", ase.Atoms(f"Ar{len(positions)}", positions, cell=[expected.L] * 3, pbc=True))

    def ours(truncation):
        return energy(
            {"potential": LJ | {"cutoff": float(expected.rc), "truncation": truncation}}, tmp_path / "nist.xyz"
        )

    def printed(value):
        return float(f"{value.item():.4e}")

    pairs = ours("none" if expected.scheme == "cut" else "force-shift")
    assert (printed(pairs.potential_energy), printed(3 * pairs.virial)) == (expected.U_pair, expected.W_pair)
    if expected.scheme == "cut":
        assert printed(ours("tail").potential_energy - pairs.potential_energy) == expected.U_lrc


@needs_shared
@pytest.mark.parametrize(("mixing", "keyword"), [("lorentz-berthelot", "arithmetic"), ("geometric", "geometric")])
def test_a_lammps_mixture_has_lammps_energy_and_forces(mixing, keyword):
    from benchmarks.lammps_peer import session

    path = SHARED / "samples/binary_lj.data"
    config = {"system": {"structure": str(path)}, "potential": LJ | {"cutoff": 4.0, "mixing": mixing}}
    with session(
        f"pair_style lj/cut 4.0\npair_modify mix {keyword}\nread_data {path}\nthermo_modify norm no\nrun 0"
    ) as peer:
        by_id = np.argsort(peer.numpy.extract_atom("id")[:1150])
        theirs, forces = peer.get_thermo("pe"), peer.numpy.extract_atom("f")[:1150][by_id].copy()
    ours = energy(config)
    assert ours.potential_energy.item() == pytest.approx(theirs, rel=1e-12)
    np.testing.assert_allclose(ours.forces[0], forces, atol=1e-10)
    assert sorted(set(system_of(config)[0].particle_masses)) == [1, 10]


@needs_shared
def test_other_programs_structures_load_or_say_what_they_lack():
    samples = SHARED / "samples"
    assert energy({"system": {"side": 8}, "potential": LJ}, samples / "nist_lj4.xyz").potential_energy == pytest.approx(
        -16.790, abs=1e-3
    )
    with pytest.raises(InputError, match="gives no box"):
        energy({"potential": LJ}, samples / "argon.xyz")


def test_a_structure_is_found_beside_its_config(tmp_path):
    (tmp_path / "my pair é.xyz").write_text(PAIR)
    config = write_config(tmp_path / "c.toml", {"system": {"structure": "my pair é.xyz"}, "potential": LJ})
    [row] = table("energy", config)
    assert (row["potential_energy"], row["volume"]) == pytest.approx((oracle.lennard_jones(1.5), 720))


def test_presets_are_changs_table_in_metal_units(tmp_path):
    (tmp_path / "pair.xyz").write_text(PAIR.replace("6.7", "4.0"))
    config = {"units": "metal", "system": {"structure": str(tmp_path / "pair.xyz")}}
    config["potential"] = LJ | {"preset": "argon", "cutoff": 4.0}
    assert energy(config).potential_energy == pytest.approx(oracle.lennard_jones(3.8, 167e-16 / 1.602176634e-12, 3.4))
    assert system_of(config)[0].masses[0] == pytest.approx(39.948 * 1.0364269e-4)


@pytest.mark.parametrize(
    "data",
    [
        PAIR.encode("utf-8-sig"),
        PAIR.encode("utf-16"),
        ("\n" + PAIR + "\n\n").replace("\n", "\r\n").encode(),
        PAIR.replace("6.7", "0.67D+01").encode(),
        PAIR.upper().encode(),
        PAIR.lower().encode(),
    ],
)
def test_a_structure_as_people_save_it(data):
    clean, saved = read_structure(PAIR.encode(), "a.xyz"), read_structure(data, "A.XYZ")
    assert (saved.names, saved.positions.tolist(), saved.box.tolist()) == (["Ar"], clean.positions.tolist(), [8, 9, 10])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xyz", PAIR.replace(".", ",")),
        ("a.xyz", PAIR.replace("\nAr 6.7", "\n\nAr 6.7")),
        ("a.xyz", "My pair;;;\n\n2;;;\n;;;\nAr;0,2;1;1\nAr;6,7;1;1\n;;;\n"),
        ("a.txt", "2,,,\nMy pair\nAr, 0.2, 1, 1\nAr, 6.7, 1, 1\n"),
        ("a.xyz", "1\n\nAr 0 0 0\n2\nlattice=fcc\nAr 0.2 1 1\nAr 6.7 1 1\n"),
        ("a.data", DATA),
        ("a.data", DATA.replace("6.7", "0.67D+01")),
    ],
)
def test_decimal_commas_empty_rows_and_fortran_exponents_in_a_structure(name, text):
    assert read_structure(text.encode(), name).positions.tolist() == [[0.2, 1, 1], [6.7, 1, 1]]


DUMP = (
    "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS pp pp pp\n0 8\n0 9\n0 10\n"
    "ITEM: ATOMS id {} x y z\n1 {} 0.2 1 1\n2 {} 6.7 1 1\n"
)


@pytest.mark.parametrize(
    ("text", "names", "masses"),
    [
        ("2\n\nA 0 0 0\nB 1 0 0", ["A", "B"], []),
        ("2\nAtoms. Timestep: 0\n1 0 0 0\n2 1 0 0", ["1", "2"], []),
        ("2\n\nX 0 0 0\nX 1 0 0", ["X"], []),
        ("2\nProperties=type:I:1:pos:R:3\n1 0 0 0\n2 1 0 0", ["1", "2"], []),
        ("2\nProperties=Z:I:1:pos:R:3\n18 0 0 0\n18 1 0 0", ["Ar"], [39.948]),
        ("2\nProperties=species:S:1:pos:R:3:masses:R:1\nbig 0 0 0 5\nsmall 1 0 0 2", ["big", "small"], [5, 2]),
        (DUMP.format("type", 1, 2), ["1", "2"], []),
        (DUMP.format("element", "Ar", "Ar"), ["Ar"], [39.948]),
    ],
)
def test_species_keep_their_names_and_only_elements_have_unstated_masses(text, names, masses):
    structure = read_structure(text.encode(), "a.xyz")
    assert (structure.names, [each["mass"] for each in structure.stated.values()]) == (names, masses)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2\n\nAr 1 0.2 1.0 1.0\nAr 2 6.7 1.0 1.0", "column of whole numbers"),
        (PAIR.replace("6.7", "0.25"), "atoms 1 and 2 overlap.*0.05 apart"),
        (PAIR.replace("6.7", "8.2"), "atoms . and . overlap"),
        (PAIR.replace("6.7", "nan"), "not a finite number"),
        (PAIR.replace("2\n", "999999999999\n", 1), "promises 999999999999 atoms"),
        (PAIR.replace("8 0 0 0 9", "8 0 0 1 9"), "not orthorhombic"),
        ("", "is empty"),
        ("Ar", "cannot read"),
    ],
)
def test_a_bad_structure_is_refused(text, message, tmp_path):
    (tmp_path / "bad.xyz").write_text(text)
    with pytest.raises(InputError, match=f"system.structure: .*{message}"):
        energy({"potential": LJ}, tmp_path / "bad.xyz")


def test_a_minimum_written_out_is_read_back(tmp_path):
    config = write_config(tmp_path / "c.toml", changed(CLUSTER, ladder=None, run=None))
    [found] = table("minimize", config, "--out", tmp_path / "lj7.xyz")
    assert found["potential_energy"] == pytest.approx(-16.505384, abs=1e-6)
    assert len(found["frequencies"]) == 15
    assert energy(config, tmp_path / "lj7.xyz").potential_energy == pytest.approx(-16.505384, abs=1e-6)
    assert energy(config).potential_energy == pytest.approx(-16.505384, abs=1e-6)


ROWS = [[0.5, 12.5], [1.0, 0.0], [1.5, -0.25], [2.0, -0.125]]


@pytest.mark.parametrize(
    "text",
    [
        "0.5 12.5\n1 0\n1.5 -0.25\n2 -0.125",
        "My potential, version 2\n\nr,u\n0.5,12.5\n1,0\n\n1.5,-0.25\n2,-0.125\n,\n",
        '"r";"u"\r\n"0,5";"12,5"\r\n1;0\r\n1,5;-0,25\r\n2;-0,125\r\n',
        "r\tu\n0,5\t12,5\n1\t0\n1,5\t\N{MINUS SIGN}0,25\n2\t-0,125",
        "# r u f\n2.0D0 -1.25d-1 1\n1.5 -.25 1 # well\n1 0 1\n5E-1 12.5 1",
        "Argon 2020 b\nu (eV),r (Å),note\n12.5,0.5,core\n0,1,ok\n-0.25,1.5,ok\n-0.125,2,ok",
        "```\n0,5 12,5\n1 0\n1,5 -0,25\n2 -0,125\n```",
        "# LAMMPS\nMINE\nN 4 R 0.5 2.0\n\n1 0.5 12.5 9\n2 1 0 9\n3 1.5 -0.25 9\n4 2 -0.125 9",
        ",r,u\n0,0.5,12.5\n1,1,0\n2,1.5,-0.25\n3,2,-0.125",
        '"r" "u"\n"1" 0.5 12.5\n"2" 1 0\n"3" 1.5 -0.25\n"4" 2 -0.125',
        "# r force u\n0.5 9 12.5\n1 9 0\n1.5 9 -0.25\n2 9 -0.125",
        "# r and u\n0.5 12.5 9\n1 0 9\n1.5 -0.25 9\n2 -0.125 9",
        "r,f,potential_energy\nÅ,eV/Å,eV\n0.5,9,12.5\n1,9,0\n1.5,9,-0.25\n2,9,-0.125",
    ],
)
def test_a_table_as_people_save_it(text):
    assert read_table(text.encode(), "key").tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5,12,5\n1,0,0,0\n1,5,-0,25\n2,0,-0,125", "line 1"),
        ("0.5 1\n1 x\n1.5 0\n2 0\n3 0", "line 2"),
        ("0.5 inf\n1 1\n1.5 0\n2 0", "line 1.*finite"),
        ("0.5 1\n1 1\n1 0\n2 0", "repeated or out of order"),
        ("1 2", "needs 4"),
        ("1 0.5 12\n2 1 0\n3 1.5 -1\n4 2 0", "may count the rows"),
        ("r,force,pair\n1.5,1,1\n2,0,0\n3,0,0\n4,0,0", "column after r is 'force'"),
        ("r (nm),u (kJ/mol)\n1,1\n2,0\n3,0\n4,0", "the unit 'nm'"),
        ("LJ\nN 5\n1 1 0\n2 2 0\n3 3 0\n4 4 0", "promises N = 5 rows"),
        ("r,u\nn/a,1\n1,1\n2,0\n3,0\n4,0", "line 2.*'n/a'"),
        (",5\n1,1\n2,0\n3,0\n4,0", "line 1"),
        ("#DIV/0!,1\n1,1\n2,0\n3,0\n4,0", "line 1.*DIV"),
        ("0,5;1.5\n1;1\n2;0\n3;0", "another decimal mark"),
        ("1\t1,250\n2\t1\n3\t0\n4\t0", "decimals or thousands"),
    ],
)
def test_a_bad_table_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_table(text.encode(), "key")


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*b'0123 ,;.-\n\n\te"#N\0\xff'])).map(bytes))
def test_any_bytes_are_a_table_or_are_refused(data):
    try:
        rows = read_table(data, "key")
    except InputError as error:
        assert str(error).startswith("key")
    else:
        assert np.isfinite(rows).all()


@pytest.mark.parametrize("row", ["0,5;16.128,5", "0,5;16\xa0128,5", '0.5,"16,128.5"', "0.5 1.61285+004"])
def test_a_first_row_with_grouped_digits_is_not_taken_for_a_title(row):
    rest = "\n1_0\n2_0\n3_0".replace("_", row[3])
    assert read_table((row + rest).encode(), "key")[0].tolist() == [0.5, 16128.5]


@settings(max_examples=200)
@given(st.sampled_from([("a.xyz", PAIR), ("a.data", DATA)]), st.data())
def test_a_damaged_structure_is_read_or_refused(sample, data):
    name, text = sample
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.sampled_from(["", "\n", "9" * 12, "-", '"', "nan", "=", "#", " 0 ", "\0"]))
    damaged = text[:start] + patch + text[start + data.draw(st.integers(0, 8)) :]
    try:
        structure = read_structure(damaged.encode(), name)
    except InputError as error:
        assert str(error).startswith("system.structure")
    else:
        assert np.isfinite(structure.positions).all()
