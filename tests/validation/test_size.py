"""Long ladders and long runs."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from faults import ALONE, EXCHANGING
from support import changed, job_of

from omegafarm.farm import open_store, run

pytestmark = pytest.mark.validation


def test_a_thousand_rungs_run_on_two_cpus(tmp_path):
    config = changed(ALONE, ladder__temperatures={"from": 0.02, "to": 0.06, "count": 1000}, run__steps=5000)
    dataset = run(config, tmp_path / "out.zarr", workers=2)
    assert (dataset["phase"] == "done").all() and dataset["committed"].values.tolist() == [1000] * 1000
    # Each rung is at its own temperature: equipartition, in the lower and the upper half.
    ratio = 2 * dataset["kinetic_energy"].mean("sample") / dataset.attrs["degrees_of_freedom"]
    for half in np.split((ratio / dataset["target_temperature"]).values, 2):
        assert abs(half.mean() - 1) < 4 * half.std() / np.sqrt(len(half))


@pytest.mark.parametrize("config", [ALONE, EXCHANGING], ids=["alone", "exchanging"])
def test_the_coordinators_memory_does_not_grow_with_the_runs_length(tmp_path, config):
    """The write buffers are made small, so that both runs fill them. Ray's object store has a fixed size."""
    script = """if True:
        import json, sys, psutil
        from omegafarm.farm import run
        from omegafarm.farm.ladder import exchange_coordinator
        from omegafarm.farm.store import writer
        writer.LARGEST_QUEUE = exchange_coordinator.LARGEST_BACKLOG = 2**22
        sizes, write = [], writer.Writer.write_samples

        def watched(*arguments):
            write(*arguments)
            memory = psutil.Process().memory_info()
            sizes.append(memory.rss - memory.shared)

        writer.Writer.write_samples = watched
        run(json.loads(sys.argv[1]), sys.argv[2], workers=2)
        print(max(sizes))
    """
    job_of(config).warm_up()  # compiling would take more memory than either run
    peaks, sizes = [], []
    for steps in (400_000, 2_400_000):
        settings, out = json.dumps(changed(config, run__steps=steps, run__sample_every=1)), tmp_path / "out.zarr"
        done = subprocess.run([sys.executable, "-c", script, settings, out], capture_output=True, text=True, check=True)
        peaks.append(int(done.stdout) / 1e6)
        sizes.append(open_store(out).nbytes / 1e6)
        shutil.rmtree(out)
    print(f"coordinator: {peaks[0]:.0f} and {peaks[1]:.0f} MB, for stores of {sizes[0]:.0f} and {sizes[1]:.0f} MB")
    assert peaks[1] - peaks[0] < 0.1 * (sizes[1] - sizes[0])
