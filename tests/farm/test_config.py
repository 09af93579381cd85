"""Bad input is refused at once, with the key and the remedy, and nothing is written."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CLUSTER, CONFIGS, LIQUID, changed, job_of, omegafarm, write_config

from omegafarm.farm import InputError, run
from omegafarm.farm.config.loading import load_config, parse_override

NVT = changed(LIQUID, ladder__ensemble="nvt")
MISTAKES = [
    (changed(LIQUID, system__densty=0.7), r"system\.densty: unknown key\. Did you mean 'density'"),
    (changed(LIQUID, potential__cutof=2.0), r"potential\.cutof: unknown key\. Did you mean 'cutoff'"),
    (changed(LIQUID, ladders={}), r"ladders: unknown key\. Did you mean 'ladder'"),
    (changed(LIQUID, potential__kind="lenard-jones"), r"potential\.kind.*Did you mean 'lennard-jones'"),
    (changed(LIQUID, potential__truncation="tails"), r"potential\.truncation.*Did you mean 'tail'"),
    (changed(LIQUID, system__particles="many"), r"system\.particles: expected a whole number, got 'many'"),
    (changed(LIQUID, system__particles=64.5), r"system\.particles: expected a whole number"),
    (changed(LIQUID, system__particles=True), r"system\.particles: expected a whole number"),
    (changed(LIQUID, system__particles=1), r"system\.particles: at least 2"),
    (changed(LIQUID, system__density=float("nan")), r"system\.density: expected a finite number"),
    (changed(LIQUID, system__density=-1.0), r"system\.density: it should be greater than 0"),
    (changed(LIQUID, system__density=None), r"system\.density: missing"),
    (changed(LIQUID, system__side=5.0), r"system\.side: give only one of density and side"),
    (changed(LIQUID, ladder__temperatures=[1.0, float("inf")]), r"ladder\.temperatures\[1\]: expected a finite"),
    (changed(LIQUID, ladder__temperatures=[]), r"ladder\.temperatures: .*at least 1"),
    (changed(LIQUID, ladder__temperatures=[0.0]), r"ladder\.temperatures: all must be above zero"),
    (changed(LIQUID, ladder__temperatures={"from": 1, "too": 2}), r"ladder\.temperatures\.too: .*'to'"),
    (changed(NVT, ladder__temperatures=None, ladder__energies=[1.0]), r"ladder\.energies: .*takes temperatures"),
    (changed(LIQUID, potential__cutoff=2.3), r"potential\.cutoff: .*half the box.*2\.252"),
    (changed(LIQUID, potential__cutoff=None), r"potential\.cutoff: missing"),
    (changed(LIQUID, system__density=30.0, potential__cutoff=0.6), r"system\.density: atoms \d+ and \d+ overlap"),
    (changed(LIQUID, ladder__temperatures=None, ladder__energies=[-3, -9]), r"ladder\.energies: -9 cannot be reached"),
    (changed(CLUSTER, ladder={"ensemble": "nve", "energies": [-2.4]}), r"cannot be reached.*-2\.3579"),
    (changed(LIQUID, system__particles=10**12), r"system\.particles: .*GB of memory"),
    (changed(LIQUID, run__steps=10**15), r"run\.steps: .*GB of disk"),
    (changed(LIQUID, run__steps=5), r"run\.steps: too short"),
    (changed(LIQUID, run__timestep=None), r"run\.timestep: missing"),
    (changed(LIQUID, run=None), r"run: missing"),
    (changed(LIQUID, run__thermostat="langevin"), r"run\.thermostat: .*no thermostat"),
    (changed(NVT, run__integrator="gear"), r"run\.integrator"),
    (changed(LIQUID, run__precision={"heat_capacty": 0.1}), r"run\.precision.*Did you mean 'heat_capacity'"),
    (changed(LIQUID, units="metal"), r"potential\.epsilon: missing"),
    (changed(LIQUID, potential__preset="argon"), r'potential\.preset: .*units = "metal"'),
    (changed(LIQUID, species={"A": {"count": 60}}), r"system\.particles: it is 64, but .* 60"),
    (changed(LIQUID, species={"A": {"count": 64, "sigam": 1}}), r"species\.A\.sigam: .*'sigma'"),
    (changed(LIQUID, potential__pairs={"A-B": {"sigma": 1}}), r"potential\.pairs\.A-B: no such pair"),
    (changed(LIQUID, system__container=2.0), r'system\.container: it belongs to boundary = "free"'),
    (changed(CLUSTER, system__container=0.5, system__lattice="fcc"), r"system\.container: atoms .* overlap"),
    (changed(CLUSTER, potential__truncation="tail"), r"potential\.truncation: .*periodic"),
    (changed(CLUSTER, system__particles=2, ladder__ensemble="nve"), r"system\.particles: .*at least 3"),
    (changed(CLUSTER, potential__volume_energy="1/v"), r"potential: it depends on v"),
    (changed(LIQUID, potential={"kind": "hard-sphere"}, run__precision={"sound_speed": 0.1}), r"run\.precision\.sound"),
    (changed(CLUSTER, run__record=["elastic"]), r"run\.record: .*periodic"),
]


@pytest.mark.parametrize(("config", "message"), MISTAKES, ids=[message[:40] for _, message in MISTAKES])
def test_a_mistake_is_named_and_nothing_is_written(config, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(config, tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "CONFIG", "--out", "x.zarr", "--set", "run.stepz=5"], "run.stepz"),
        (["run", "CONFIG", "--out", "x.zarr", "--set", "steps"], "section.key=value"),
        (["run", "absent.toml", "--out", "x.zarr"], "cannot read absent.toml"),
        (["thermo", "absent.zarr"], "does not exist"),
        (["status", "."], "is not an OmegaFarm store"),
    ],
)
def test_the_command_line_exits_2_with_one_message(arguments, message, tmp_path):
    config = write_config(tmp_path / "config.toml", LIQUID)
    done = omegafarm(*(config if each == "CONFIG" else each for each in arguments), cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.name)
def test_every_shipped_config_is_accepted(path):
    assert job_of(path).rungs


def test_overrides_are_toml_values_or_bare_words():
    texts = ["run.steps=1e6", "ladder.temperatures = [1, 2.5]", "potential.truncation=shift", "seed=7"]
    config, _ = load_config(LIQUID, dict(map(parse_override, texts)))
    assert (config.run.steps, config.ladder.temperatures, config.potential.truncation) == (10**6, [1, 2.5], "shift")
    assert LIQUID["seed"] == 1


def test_an_override_matches_any_letter_case_and_may_remove_a_key():
    texts = ["RUN.Steps=", "run.duration=5", "species.a.count=4", "potential.parameters="]
    config, _ = load_config(changed(LIQUID, species={"A": {"count": 60}}), dict(map(parse_override, texts)))
    assert (config.run.steps, config.run.duration, list(config.species)) == (None, 5, ["A", "a"])
    with pytest.raises(InputError, match=r"--set run\.record .*words in quotes"):
        parse_override("run.record=[shape]")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.upper().encode(),
    ],
)
def test_a_config_as_editors_save_it(save, tmp_path):
    path = tmp_path / "café run.toml"
    path.write_bytes(save("# 3.4 Å\n" + (CONFIGS / "lj-fluid.toml").read_text()))
    assert load_config(path)[0] == load_config(CONFIGS / "lj-fluid.toml")[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a = " + "[" * 101 + "1" + "]" * 101, "limit is 100 levels"),
        ("a." * 10**6 + "a = 1", "nested too deeply"),
        ("a = 0,7", "line 1.*'a = 0,7'.*decimals with a point"),
        ("a = [1,2, 1,4]", "commas in .1,2, 1,4. seem to mark decimals"),
        ("a = [1,2; 1,4]", "Part a list with commas"),
        ("seed = 1\na = 5d-3  # ps\n", "line 2.*exponent with e"),
        ("a = .7", "digit on each side"),
        ("a = nve", "words in quotes"),
        ("a = True", "lower case"),
        ("a = “nve”", "straight quotes"),
        (r'a = "C:\Users\a.xyz"', "single quotes"),
        ("My run\nseed = 1", "title with #"),
        ("a = [1,\n", "end of document"),
    ],
    ids=lambda value: value[:20],
)
def test_text_that_is_no_config(text, message, tmp_path):
    (tmp_path / "c.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "c.toml")


ODD_VALUES = st.sampled_from(
    [0, -1, 1e-300, 1e29, 10**30, 2.5, 3, True, "", "fcc", "free", [], [1e29], [[]], {}, {"to": 1}]
)
KEYS = [
    f"{section}.{key}"
    for section, keys in {
        "system": "particles density boundary lattice mass side radius container tether structure cells momentum",
        "potential": "kind cutoff sigma epsilon pairs parameters volume_energy",
        "ladder": "temperatures energies densities exchange",
        "run": "timestep steps duration sample_every sample_interval skin damping_time precision record",
    }.items()
    for key in keys.split()
] + ["system", "potential", "species", "seed", "units"]


@settings(max_examples=600)
@given(st.sampled_from([LIQUID, CLUSTER]), st.dictionaries(st.sampled_from(KEYS), ODD_VALUES, min_size=1, max_size=2))
def test_any_config_becomes_a_job_or_is_refused(base, overrides):
    from omegafarm.farm.ladder.job import prepare

    try:
        job = prepare(*load_config(base, overrides))
    except InputError as error:
        assert len(str(error)) > 20
    else:
        assert job.block(job.sampling.sample_every, 0) >= 1
