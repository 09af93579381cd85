"""How time and memory grow with the number of particles, threads and samples."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from omegafarm.farm.store.derived import save

from .lammps_races import liquid_case
from .timing import race, row

# Each runs in a process of its own, and prints its seconds and its peak memory in bytes.
_PEAK = """
import json, time
began = time.perf_counter()
{work}
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([time.perf_counter() - began, 1024 * int(peak.split()[1])]))
"""
_BLOCKS = """
from omegafarm.farm.ladder.blocks import produce, thermalize
from omegafarm.farm.config.loading import load_config
from omegafarm.farm.ladder.job import prepare
from omegafarm.farm.ladder.progress import Progress
job = prepare(*load_config("configs/lj-fluid.toml", {{"system.particles": {particles}}}))
records = job.block(job.sampling.record_every, 1)
state = thermalize(job.rungs[1], Progress(), job.start(job.rungs[1]), min(records, 16))[0].state
for first in range({blocks}):
    state = produce(job.rungs[1:2], [state], first, first + 1)[0].state
"""
_ANALYSIS = """
from omegafarm.analysis import dos, thermo
from omegafarm.farm import open_store
began = time.perf_counter()
thermo(open_store({store!r})), dos(open_store({store!r}))
"""


def _alone(work):
    command = [sys.executable, "-c", _PEAK.format(work=work)]
    return json.loads(subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, check=True).stdout)


def particles():
    medium, large = liquid_case(32_000), liquid_case(500_000)
    small_times, large_times = race(medium.contender(), large.contender())
    per_atom = [np.array(times) / count for times, count in ((small_times, 32_000), (large_times, 500_000))]
    fixed, short, long, huge = (
        _alone(_BLOCKS.format(particles=count, blocks=blocks))[1]
        for count, blocks in ((256, 3), (32_000, 10), (32_000, 100), (500_000, 3))
    )
    return [
        row("time for each atom at N = 500,000, over that at 32,000", *per_atom, None) | {"limit": 1.3},
        {"work": "kB for each atom at N = 500,000", "ratio": (huge - fixed) / 500e6, "limit": 1},
        {"work": "kB for each atom at N = 32,000", "ratio": (short - fixed) / 32e6, "limit": 2},
        {"work": "peak memory after ten times the steps, over before", "ratio": long / short, "limit": 1.05},
    ]


def threads():
    case = liquid_case(32_000)
    return [row("two threads against one, N = 32,000", *race(case.contender(threads=2), case.contender()), 1.7)]


def _harmonic_store(path, samples, rungs=64, freedom=60):
    """Constant-energy samples of oscillators, for which K / E has a beta distribution."""
    energies = np.geomspace(10, 100, rungs)[:, None]
    kinetic = energies * np.random.default_rng(0).beta(freedom / 2, freedom / 2, (rungs, samples))
    potential = energies - kinetic
    series = {"kinetic_energy": kinetic, "potential_energy": potential, "virial": potential, "hypervirial": kinetic}
    attributes = {"ensemble": "nve", "particles": 20, "degrees_of_freedom": freedom, "volume_power": 20, "units": "lj"}
    attributes |= dict.fromkeys(("boltzmann", "pressure_factor", "total_mass", "sample_interval"), 1.0)
    attributes |= {f"{name}_unit": "1" for name in ("energy", "length", "time", "temperature", "pressure")}
    dataset = xr.Dataset({name: (("rung", "sample"), values) for name, values in series.items()}, attrs=attributes)
    save(dataset.assign(volume=("rung", np.ones(rungs)), committed=("rung", np.full(rungs, samples))), path)
    return str(path)


def analysis():
    with tempfile.TemporaryDirectory() as folder:
        (short, _), (long, peak) = (
            _alone(_ANALYSIS.format(store=_harmonic_store(Path(folder, str(samples)), samples)))
            for samples in (100_000, 1_000_000)
        )
    work, detail = "thermo and dos on 64 rungs", f"{long:.1f} against {short:.1f} s"
    return [
        {"work": f"{work} of 1e6 samples: GB", "ratio": peak / 1e9, "limit": 2},
        {"work": f"{work}: time for 1e6 samples over 1e5", "ratio": long / short, "limit": 12, "detail": detail},
    ]


def start_up():
    def seconds():
        began = time.perf_counter()
        subprocess.run([Path(sys.executable).with_name("omegafarm"), "--help"], capture_output=True, check=True)
        return time.perf_counter() - began

    return [{"work": "--help: seconds", "ratio": float(np.median([seconds() for _ in range(5)])), "limit": 0.5}]
