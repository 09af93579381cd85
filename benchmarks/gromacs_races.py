"""The liquid against GROMACS in mixed precision. Its nm, ps, u and kJ/mol serve as reduced units."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from .lammps_races import liquid_case
from .timing import EVERY, ROUNDS, row, steps_for

TOPOLOGY = """[ defaults ]
1 2
[ atomtypes ]
A 1.0 0.0 A 1.0 1.0
[ moleculetype ]
A 0
[ atoms ]
1 A 1 A A 1 0.0
[ system ]
liquid
[ molecules ]
A {count}
"""
SETTINGS = f"""integrator = md
dt = 0.005
nsteps = 0
continuation = yes
comm-mode = none
nstcalcenergy = {EVERY}
nstenergy = 0
nstlog = 0
nstlist = {{nstlist}}
verlet-buffer-tolerance = {{tolerance}}
rlist = {{rlist}}
rvdw = 2.5
rcoulomb = 2.5
vdw-modifier = none
DispCorr = EnerPres
"""
# Steps between lists, and the reach with which few pairs are missed. Ours misses none.
# Without a reach it sets its own at its default tolerance, and may then prune its lists as it goes.
LISTS = ((10, 2.7), (20, 2.85), (30, 3.0), (10, None), (20, None), (30, None))


def _gmx(folder, *arguments):
    subprocess.run(["gmx", "-quiet", "-nobackup", *map(str, arguments)], cwd=folder, check=True, capture_output=True)


def _contender(folder, case, nstlist, rlist):
    count, name = case.system.particles, f"list{nstlist}{'fixed' * bool(rlist)}"
    blocks = {"POSITIONRED": case.state.positions, "VELOCITYRED": case.state.velocities, "BOX": [case.system.box]}
    text = "".join(
        f"{title}\n" + "".join(f"{x:15.9f}{y:15.9f}{z:15.9f}\n" for x, y, z in rows) + "END\n"
        for title, rows in blocks.items()
    )
    (folder / "start.g96").write_text(f"TITLE\nliquid\nEND\n{text}")
    (folder / "topol.top").write_text(TOPOLOGY.format(count=count))
    (folder / "run.mdp").write_text(
        SETTINGS.format(nstlist=nstlist, rlist=rlist or 2.5, tolerance=-1 if rlist else 0.005)
    )
    _gmx(folder, "grompp", "-f", "run.mdp", "-c", "start.g96", "-o", name, "-maxwarn", 5)

    def contender(steps):
        """By its own clock, over the second half of twice the steps, without its start."""
        _gmx(folder, "mdrun", "-deffnm", name, "-nt", 1, "-nsteps", 2 * steps, "-resethway", "-noconfout")
        log = (folder / f"{name}.log").read_text()
        potential = re.search(r"Potential +Kinetic En\..*\n *\S+ +\S+ +\S+ +(\S+)", log)[1]
        case.require_same_energy(float(potential), "GROMACS", 1e-3)
        return 0.005 * 86.4 / float(re.search(r"Performance: +(\S+)", log)[1])

    return contender


def measure():
    if not shutil.which("gmx"):
        return [{"work": "liquid against GROMACS", "detail": "not run: install Debian's package gromacs"}]
    version = subprocess.run(["gmx", "--version"], capture_output=True, text=True, check=True).stdout
    build = ", ".join(re.search(rf"{key}: +(\S+)", version)[1] for key in ("Precision", "SIMD instructions"))
    rows = []
    for particles in (256, 4000, 32000):
        case = liquid_case(particles)
        ours = case.contender()
        steps = max(60, steps_for(ours) // 60 * 30)
        with tempfile.TemporaryDirectory() as folder:
            contenders = {lists: _contender(Path(folder), case, *lists) for lists in LISTS}
            best = min(contenders, key=lambda lists: min(contenders[lists](steps) for _ in range(2)))
            times = zip(*[(ours(steps), contenders[best](steps)) for _ in range(ROUNDS)], strict=True)
            settings = f"{build}, nstlist {best[0]}, rlist {best[1] or 'automatic'}"
            rows.append(row(f"liquid, N = {particles:,} against GROMACS", *times, 1, settings))
    return rows
