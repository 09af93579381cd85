"""Starts for hard cores."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from support import system_of

from omegafarm.core.errors import InputError
from omegafarm.core.events.packing import without_overlaps


def start(species=None, **section):
    """A config's start, after checking it by all pairs."""
    system, x = system_of({"system": section, "species": species or {}, "potential": {"kind": "hard-sphere"}})
    r = x[:, None] - x
    r = np.linalg.norm(r - system.box * np.rint(r / system.box) * (system.boundary == "periodic"), axis=2)
    cores = system.interaction.radii[..., 0][np.ix_(system.species, system.species)]
    assert (r >= cores * (1 - 1e-12) - 9 * np.eye(len(x))).all()
    if system.boundary == "box":
        assert ((x >= 0) & (x <= system.box)).all()
    if system.boundary == "sphere":
        assert np.linalg.norm(x - system.box / 2, axis=1).max() <= system.box[0] / 2
    if system.boundary == "free":
        assert np.abs(system.particle_masses @ x).max() < 1e-9
        assert np.linalg.norm(x, axis=1).max() <= (system.container or np.inf)
        assert connected_components(r < (system.connectivity or np.inf))[0] == 1
    return system, x


def two_sizes(count, large, small):
    return {"A": {"count": count // 2, "sigma": large, "mass": 3.0}, "B": {"count": count - count // 2, "sigma": small}}


@settings(max_examples=25)
@given(st.integers(18, 600), st.sampled_from(["periodic", "box", "sphere"]))
def test_any_count_at_density_1_2(count, boundary):
    start(particles=count, density=1.2, boundary=boundary)


@pytest.mark.parametrize(
    "section",
    [
        {"density": 1.2},
        {"boundary": "box", "density": 1.2},
        {"boundary": "sphere", "density": 1.2},
        {"boundary": "free", "container": 2.6},
        {"boundary": "free", "connectivity": 1.0},
        {"boundary": "free"},
    ],
)
def test_unequal_diameters(section):
    first, again = (start(two_sizes(90, 1.18, 0.6), **section)[1] for _ in range(2))
    assert np.array_equal(first, again)


def test_tight_constraints():
    start(particles=13, boundary="free", container=1.01)
    start(particles=40, boundary="free", connectivity=1.001)
    start(particles=32, density=2**0.5)


def test_legal_positions_are_kept_and_fixed_ones_refused():
    system, x = start(particles=32, density=0.5, boundary="box")
    assert without_overlaps(system, x, "system.structure", False) is x
    for place, message in ((x[0] + 0.1, "particles 1 and 2 overlap"), (-5.0, "particle 2 is outside")):
        x[1] = place
        with pytest.raises(InputError, match=f"system.structure: {message}"):
            without_overlaps(system, x, "system.structure", False)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"particles": 4000, "density": 1.5}, "system.density: the cores would be denser than close packing"),
        ({"particles": 100, "boundary": "free", "container": 1.5}, "system.container: the cores would be denser"),
        ({"particles": 9, "boundary": "box", "side": 1.0}, "system.side: no way was found"),
        ({"particles": 5, "boundary": "free", "connectivity": 0.9}, "system.connectivity: no cluster"),
    ],
)
def test_impossible_starts_are_refused(section, message):
    with pytest.raises(InputError, match=message):
        start(**section)
