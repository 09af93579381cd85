"""Whole steps, with list building and sampling, against LAMMPS at its best settings."""

import itertools
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from omegafarm.core.units import UNITS

from .lammps_peer import session
from .timing import EVERY, Case, fastest, race, row, timed

CONFIGS = Path(__file__).parent.parent / "configs"
SODIUM = {"kind": "gupta", "cohesive_energy": -1.113, "coordination": 10.4, "p": 9, "q": 3, "r0": 3.66}
LENNARD_JONES = "pair_style lj/cut 2.5\npair_coeff * * 1 1\npair_modify tail yes"
LIQUID_SKINS = (0.2, 0.3, 0.45, 0.6)
SAMPLING = f"fix samples all ave/time {EVERY} 1 {EVERY} c_thermo_pe c_thermo_temp c_thermo_press"
ALL_PAIRS = "neighbor 50 nsq\nneigh_modify once yes\natom_modify sort 0 0"
BORN = f"""compute virial all pressure NULL virial
compute born all born/matrix
fix strains all ave/time {EVERY} 1 {EVERY} c_virial[*] c_born[*]"""


def liquid_case(particles):
    config = {
        "system": {"particles": particles, "density": 0.7},
        "potential": {"kind": "lennard-jones", "cutoff": 2.5, "truncation": "tail"},
    }
    return Case(config, 0.005, 1.187, settling=2000 if particles < 10_000 else 300)


def start_lammps(stack, case, potential, units, skin, optimized, more=""):
    """`skin` None lists all pairs once."""
    system, state = case.system, case.state
    periodic = system.boundary == "periodic"
    sides = " ".join(f"0 {side!r}" if periodic else "-200 200" for side in system.box.tolist())
    lists = f"neighbor {skin} bin\nneigh_modify every 1 delay 0 check yes" if skin else ALL_PAIRS
    script = f"""units {units}
boundary {"p p p" if periodic else "f f f"}
region cell block {sides}
create_box 1 cell
mass 1 {float(system.masses[0] / UNITS[units].mass_factor)!r}
{potential}
{lists}
timestep {case.dynamics.timestep}
thermo_modify norm no
fix motion all nve"""
    peer = stack.enter_context(session(script, optimized))
    count, positions = system.particles, state.positions % system.box if periodic else state.positions
    peer.create_atoms(
        count, list(range(1, count + 1)), [1] * count, positions.ravel().tolist(), state.velocities.ravel().tolist()
    )
    peer.commands_string(f"{SAMPLING}\n{more}\nrun 0")
    case.require_same_energy(peer.get_thermo("pe"), "LAMMPS", 1e-6)
    return peer


def lammps_contender(stack, *arguments):
    peer = start_lammps(stack, *arguments)

    def contender(steps):
        peer.command("run 0 post no")  # its set-up is not timed
        return timed(lambda steps: peer.command(f"run {steps} pre no post no"))(steps)

    return contender


def best_lammps(stack, case, potential, units, skins, more=""):
    """Its contender, and the settings."""
    with ExitStack() as trials:
        skin, optimized = fastest(
            {
                settings: lambda settings=settings: lammps_contender(trials, case, potential, units, *settings, more)
                for settings in itertools.product(skins, (False, True))
            }
        )
    return lammps_contender(stack, case, potential, units, skin, optimized, more), (skin, optimized)


def compare(work, case, potential, units="lj", skins=(None,), more=""):
    with ExitStack() as stack:
        theirs, (their_skin, optimized) = best_lammps(stack, case, potential, units, skins, more)
        ours, times = race(case.contender(), theirs)
    settings = ", ".join(filter(None, ["-sf opt" if optimized else "plain", their_skin and f"skin {their_skin}"]))
    return row(f"{work} against LAMMPS", ours, times, 4, settings)


def liquids():
    return [
        compare(f"liquid, N = {n:,}", liquid_case(n), LENNARD_JONES, skins=LIQUID_SKINS) for n in (256, 4000, 32000)
    ]


def liquid_contender(stack):
    """The yardstick of other work: LAMMPS on the 256-atom liquid."""
    return best_lammps(stack, liquid_case(256), LENNARD_JONES, "lj", LIQUID_SKINS)


def liquid_step_seconds():
    with ExitStack() as stack:
        return float(np.median(race(liquid_contender(stack)[0])))


def cluster_case(count):
    return Case(
        {"system": {"particles": count, "boundary": "free"}, "potential": {"kind": "lennard-jones"}}, 0.005, 0.15
    )


def clusters():
    return [compare(f"LJ{n}", cluster_case(n), "pair_style lj/cut 40\npair_coeff * * 1 1") for n in (13, 31, 38)]


def _eam_table(path, cutoff, shifted):
    """Gupta's sodium as a setfl file."""
    cohesive, z, p, q, r0 = (SODIUM[key] for key in ("cohesive_energy", "coordination", "p", "q", "r0"))
    r, density = np.linspace(0, cutoff, 5000), np.linspace(0, 40, 5000)
    scale = -cohesive / ((1 - q / p) * np.sqrt(z))

    def decay(rate):
        return np.exp(-rate * (r / r0 - 1)) - shifted * np.exp(-rate * (cutoff / r0 - 1))

    values = np.concatenate([-scale * np.sqrt(density), decay(2 * q), r * 2 * scale * q / (p * np.sqrt(z)) * decay(p)])
    header = f"\n\n\n1 Na\n5000 {float(density[1])!r} 5000 {float(r[1])!r} {cutoff}\n11 22.98977 4.2 bcc\n"
    path.write_text(header + "\n".join(map(repr, values.tolist())) + "\n")
    return f"pair_style eam/alloy\npair_coeff * * {path} Na"


def _sodium_case(system, timestep, **truncation):
    config = {"units": "metal", "system": system | {"mass": 22.98977}, "potential": SODIUM | truncation}
    return Case(config, timestep, 200 * UNITS["metal"].boltzmann)


def crystal_case():
    system = {"particles": 1024, "lattice": "bcc", "volume_per_particle": 37.7}
    return _sodium_case(system, 0.002, cutoff=9.0, truncation="shift")


def sodium():
    free = _sodium_case({"particles": 20, "boundary": "free", "tether": 29.8}, 0.001)
    with tempfile.TemporaryDirectory() as folder:
        tables = _eam_table(Path(folder, "free"), 29.8, False), _eam_table(Path(folder, "crystal"), 9.0, True)
        return [
            compare("Na20", free, tables[0], "metal"),
            compare("Gupta crystal, N = 1,024", crystal_case(), tables[1], "metal", (0.5, 1.0, 1.5)),
        ]


def solid():
    case = Case(CONFIGS / "lj-solid.toml", 0.005, 1000 * UNITS["metal"].boltzmann, elastic=True)
    potential = f"pair_style lj/cut 6.96\npair_coeff * * 0.34466 {2.968 / 2 ** (1 / 6)!r}\npair_modify tail yes"
    return [compare("lj-solid.toml, elastic", case, potential, "metal", (0.5, 0.8, 1.2), BORN)]
