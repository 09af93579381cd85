"""`init`, and the configs that it offers."""

import pytest
from support import CONFIGS, omegafarm

from omegafarm.farm import InputError, init
from omegafarm.farm.config.loading import load_config

NAMES = sorted(path.stem for path in CONFIGS.glob("*.toml"))


@pytest.mark.parametrize("name", NAMES)
def test_each_config_is_a_template_that_says_what_it_is(name, tmp_path):
    path = init(name, tmp_path / "my config é.toml")
    assert path.read_bytes() == (CONFIGS / f"{name}.toml").read_bytes()
    assert path.read_bytes().startswith(b"# ")
    assert load_config(path)[0].run is not None


def test_the_command_lists_writes_and_never_overwrites(tmp_path):
    assert [line.split()[0] for line in omegafarm("init").stdout.splitlines()] == NAMES
    assert omegafarm("init", "Sodium", cwd=tmp_path).returncode == 0
    assert omegafarm("init", "sodium", "--out", "-").stdout == (tmp_path / "sodium.toml").read_text()
    with pytest.raises(InputError, match="exists already"):
        init("lj-fluid", tmp_path / "sodium.toml")
    with pytest.raises(InputError, match="Did you mean 'lj-fluid'"):
        init("lj-fluids", tmp_path / "a.toml")
    assert [each.name for each in tmp_path.iterdir()] == ["sodium.toml"]
