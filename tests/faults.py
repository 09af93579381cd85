"""What the tests of faults share. As a script, it is the command line with a signal at a chosen write:

python faults.py SIGNAL group|process KEY run ...
"""

import os
import re
import signal
import sys

import numpy as np
import xarray as xr

from omegafarm.farm import open_store
from omegafarm.farm.store.storage import storage_at

ALONE = {
    "seed": 1,
    "system": {"particles": 7, "boundary": "free", "container": 2.5},
    "potential": {"kind": "lennard-jones"},
    "ladder": {"ensemble": "nvt", "temperatures": [0.07, 0.085, 0.1, 0.12]},
    "run": {"timestep": 0.005, "steps": 100_000, "sample_every": 5},
}
EXCHANGING = ALONE | {"ladder": ALONE["ladder"] | {"exchange": True, "exchange_group": 2}}
PLACING = ALONE | {"ladder": EXCHANGING["ladder"] | {"temperatures": {"from": 0.07, "to": 0.12}}}


def committed(store):
    """Each rung's committed samples of U, after making sure that plain xarray reads the same."""
    if not storage_at(store).metadata().get("volume", {"shape": [0]})["shape"][0]:
        assert not storage_at(store).metadata() or "potential_energy" in xr.open_zarr(store)
        return []
    ours = open_store(store)
    series = [ours["potential_energy"][k, :count].values for k, count in enumerate(ours["committed"].values)]
    plain = xr.open_zarr(store)["potential_energy"]
    for rung, values in enumerate(series):
        assert np.isfinite(values).all()
        assert plain[rung, : len(values)].values.tobytes() == values.tobytes()
    return series


def assert_kept(before, after):
    assert len(after) >= len(before)
    for old, new in zip(before, after, strict=False):
        assert new[: len(old)].tobytes() == old.tobytes()


def main():
    from omegafarm.farm.cli.app import main
    from omegafarm.farm.store.object_store import ObjectStore
    from omegafarm.farm.store.storage import Folder

    name, whom, pattern = (sys.argv.pop(1) for _ in range(3))
    pending = [signal.Signals[name]]

    def signalling(put):
        def wrapped(storage, key, data):
            put(storage, key, data)
            if pending and re.match(pattern, key):
                (os.killpg if whom == "group" else os.kill)(os.getpid(), pending.pop())

        return wrapped

    Folder.put, ObjectStore.put = signalling(Folder.put), signalling(ObjectStore.put)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # as in a terminal, whatever the tests inherited
    main()


if __name__ == "__main__":
    main()
