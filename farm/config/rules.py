"""Which keys of different sections go together."""

from collections.abc import Iterator

from ...core.errors import InputError
from .keys import Config, Gupta, LadderSection, RunSection, SmoothSection


def _potential_rules(config: Config) -> Iterator[tuple[object, str]]:
    system, potential = config.system, config.potential
    if isinstance(potential, SmoothSection):
        tail = potential.truncation == "tail"
        yield (
            tail and system.boundary != "periodic",
            'potential.truncation: "tail" needs a periodic system. Use "shift", or leave out the cutoff.',
        )
        yield tail and isinstance(potential, Gupta), 'potential.truncation: "gupta" has no tail. Use "shift".'
    yield config.hard and system.tether, "system.tether: hard cores take no spring. Use container or connectivity."
    for label, pair in potential.pairs.items() if config.hard else ():
        yield pair.cutoff or pair.table, f"potential.pairs.{label}: hard cores take no cutoff or table. Remove it."


def _run_rules(config: Config, ladder: LadderSection, run: RunSection) -> Iterator[tuple[object, str]]:
    system, canonical, gear = config.system, ladder.ensemble == "nvt", run.integrator == "gear"
    for key in run.given("thermostat", "damping_time"):
        yield not canonical, f'run.{key}: an "nve" ladder has no thermostat. Remove it, or use "nvt".'
    for key in ("momentum", "angular_momentum"):
        yield canonical and any(getattr(system, key)), f'system.{key}: a thermostat would not keep it. Use "nve".'
    for key in ladder.given("densities", "volumes_per_particle"):
        yield system.boundary == "free", f'ladder.{key}: a free cluster has no density. Use boundary = "sphere".'
    yield not (config.hard or run.timestep), "run.timestep: missing. A smooth potential needs it."
    yield (
        run.thermostat and config.hard != (run.thermostat == "andersen"),
        'run.thermostat: hard cores take "andersen", and only they do. Leave the key out for the default.',
    )
    yield config.hard and run.integrator != "verlet", "run.integrator: hard cores move exactly. Remove it."
    yield (
        gear and (canonical or ladder.exchange or system.has_walls),
        'run.integrator: "gear" takes no thermostat, exchange or hard wall. Use "verlet" or "yoshida".',
    )
    yield (
        "elastic" in run.record and (config.hard or system.boundary != "periodic"),
        'run.record: "elastic" needs a periodic system with a smooth potential. Remove it.',
    )
    yield (
        "shape" in run.record and system.boundary == "periodic",
        'run.record: a periodic system has no "shape". Use "positions".',
    )
    yield (
        run.min_thermalization_steps > run.max_thermalization_steps,
        "run.min_thermalization_steps: it is above run.max_thermalization_steps. Raise that.",
    )
    yield (
        run.threads > 1 and (config.hard or system.boundary == "free"),
        "run.threads: hard cores and free clusters run on one thread. Remove it.",
    )
    yield (
        (ladder.mixing_steps or 0) > run.max_thermalization_steps,
        "ladder.mixing_steps: it is above run.max_thermalization_steps. Raise that.",
    )
    voluminous = system.boundary != "free" or system.container
    for name in set(run.precision) - {"temperature", "energy", "potential_energy", "heat_capacity"}:
        yield not voluminous, f"run.precision.{name}: this system has no volume, so it is undefined. Remove it."
        yield config.hard and name != "pressure", f"run.precision.{name}: hard cores have no estimate of it. Remove it."


def check_combinations(config: Config) -> None:
    rules = list(_potential_rules(config))
    if config.ladder and config.run:
        rules += _run_rules(config, config.ladder, config.run)
    for broken, message in rules:
        if broken:
            raise InputError(message)
