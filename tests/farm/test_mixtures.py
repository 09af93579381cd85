"""Wherever a mixture's values are given, they mean the same."""

import numpy as np
import oracle
import pytest

from omegafarm.farm import energy, minimize

DATA = """LAMMPS data file

2 atoms
2 atom types

0 9 xlo xhi
0 9 ylo yhi
0 9 zlo zhi

Masses

1 1
2 1
{coefficients}
Atoms # atomic

1 1 1 1 1
2 2 2.5 1 1
"""
PAIRS = "\nPairIJ Coeffs # lj/cut\n\n1 1 1 1 4\n1 2 1.5 0.8 4\n2 2 0.5 0.88 4\n"
LJ = {"kind": "lennard-jones", "cutoff": 4.0, "truncation": "none"}
VALUES = [{"sigma": 1.2, "epsilon": 2.0}, {"sigma": 1.4, "epsilon": 8.0}]


@pytest.mark.parametrize(
    ("coefficients", "config", "epsilon", "sigma"),
    [
        ("", {"potential": LJ, "species": dict(zip("12", VALUES, strict=True))}, 4, 1.3),
        ("", {"potential": LJ | {"pairs": dict(zip(("1-1", "2-2"), VALUES, strict=True))}}, 4, 1.3),
        (PAIRS, {"potential": LJ}, 1.5, 0.8),
        (PAIRS, {"potential": LJ | {"sigma": 1.1}}, 1.5, 1.1),
    ],
)
def test_the_unlike_pair(coefficients, config, epsilon, sigma, tmp_path):
    (tmp_path / "pair.data").write_text(DATA.format(coefficients=coefficients))
    found = energy(config, tmp_path / "pair.data")["potential_energy"]
    assert found == pytest.approx(oracle.lennard_jones(1.5, epsilon, sigma))


def test_a_mixtures_minimum_is_read_back_with_its_species(tmp_path):
    species = {"small one": {"count": 3}, "B": {"count": 3, "sigma": 1.2}}
    config = {"system": {"boundary": "free"}, "species": species, "potential": {"kind": "lennard-jones"}}
    found = minimize(config, tmp_path / "best.xyz", hops=20)["potential_energy"].item()
    assert energy(config, tmp_path / "best.xyz")["potential_energy"] == pytest.approx(found)


def test_a_cutoff_given_only_for_pairs_is_shifted_too(tmp_path):
    (tmp_path / "pair.data").write_text(DATA.format(coefficients=""))
    potential = {"kind": "lennard-jones", "pairs": {"1-2": {"cutoff": 2.0}}}
    found = energy({"system": {"boundary": "free"}, "potential": potential}, tmp_path / "pair.data")
    assert found["potential_energy"] == pytest.approx(oracle.lennard_jones(1.5) - oracle.lennard_jones(2.0))


def test_a_few_particles_between_walls_may_have_a_volume_energy():
    config = {"system": {"boundary": "box", "particles": 8, "side": 4.0, "lattice": "sc"}, "potential": LJ}
    plain = energy(config)["potential_energy"]
    assert energy(config, overrides={"potential.volume_energy": "1/v"})["potential_energy"] - plain == pytest.approx(1)
    del config["system"]["lattice"]
    assert energy(config, overrides={"potential.volume_energy": "1/v"})["potential_energy"].notnull()


def test_without_a_cutoff_each_table_reaches_to_its_own_end(tmp_path):
    (tmp_path / "pair.data").write_text(DATA.format(coefficients=""))
    for name, end in (("short", 1.4), ("long", 3.0)):
        r = np.linspace(0.4, end, 200)
        np.savetxt(tmp_path / name, np.column_stack([r, (end - r) ** 2]))
    potential = {
        "kind": "custom",
        "table": str(tmp_path / "short"),
        "pairs": {"1-2": {"table": str(tmp_path / "long")}},
    }
    found = energy({"system": {"boundary": "free"}, "potential": potential}, tmp_path / "pair.data")
    assert found["potential_energy"] == pytest.approx(1.5**2)
