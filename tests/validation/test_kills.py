"""Kills at random moments lose no committed sample and change no bit."""

import signal
import time

import numpy as np
import psutil
import pytest
from faults import PLACING, assert_kept, committed
from isolation import HEAD, Cluster, actors, sandbox, send, wait_for
from support import COMMAND, assert_same_bits, changed, write_config

pytestmark = pytest.mark.validation
CONFIG = changed(PLACING, run__sample_every=50)
STEPS = 4_000_000
VICTIMS = ["actor"] * 7 + ["node"] + ["coordinator"] * 2


class Run:
    """A run that is started again when it has been killed, and made longer when it ends too soon."""

    def __init__(self, box, name, *options):
        self.box, self.out, self.options = box, box.folder / name, options
        self.config, self.steps, self.kept = write_config(box.folder / "run.toml", CONFIG), STEPS, []
        self.process = self._start(self.out, *options)

    def _start(self, out, *options):
        return self.box.start(*COMMAND, "run", self.config, "--out", out, "--set", f"run.steps={self.steps}", *options)

    def check(self):
        assert_kept(self.kept, kept := committed(self.out))
        self.kept = kept

    def resume(self):
        self.check()
        self.process = self._start(self.out, *self.options)

    def goes_on(self):
        if self.process.poll() is not None:
            status, log = self.process.finish()
            assert status == 0 or "lost 5 times" in log, log
            self.steps += STEPS * (status == 0)
            self.resume()
        return True

    def finish_and_compare(self):
        status, log = self.process.finish()
        assert status == 0, log
        self.check()
        calm = self.box.folder / f"calm-{self.steps}.zarr"
        assert calm.exists() or self._start(calm).finish()[0] == 0
        assert_same_bits(calm, self.out)


@pytest.fixture(scope="module")
def cluster():
    with sandbox() as box:
        cluster = Cluster(box)
        cluster.nodes = [cluster.up(node) for node in (cluster.add_node(), cluster.add_node())]
        yield cluster


@pytest.mark.parametrize("piece", range(10))
def test_ten_kills_of_actors_nodes_and_coordinators(cluster, piece):
    rng, run = np.random.default_rng(piece), Run(cluster.box, f"{piece}.zarr", "--address", HEAD)

    def working(doing):
        return run.goes_on() and [(node, actor) for node in cluster.nodes for actor in actors(node, doing)]

    for victim in rng.permutation(VICTIMS):
        wait_for(lambda: working(".run"), "a block")
        time.sleep(rng.exponential(0.3))
        found = wait_for(lambda: working(""), "an actor")
        node, actor = found[rng.integers(len(found))]
        if victim == "actor":
            send([actor])
            wait_for(lambda actor=actor: actor not in actors(psutil.Process()), "the actor's end")
        elif victim == "node":
            cluster.kill(node)
            cluster.nodes[cluster.nodes.index(node)] = cluster.up(cluster.add_node())
        else:
            run.process.kill()
            run.process.wait()
            wait_for(lambda: not any(map(actors, cluster.nodes)), "the actors to follow their coordinator")
            run.resume()
        run.check()
    run.finish_and_compare()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
def test_a_private_ray_leaves_nothing_whenever_the_signal_comes(number):
    """From the store's first moment on, so also while Ray starts."""
    rng = np.random.default_rng(number)
    with sandbox() as box:
        run = Run(box, "out.zarr")
        for longest in (0.5, 2, 4, 8):
            wait_for(lambda: run.goes_on() and list(box.folder.glob("of-*")), "Ray's folder")
            time.sleep(rng.uniform(longest / 2, longest))
            send([run.process], number)
            status, log = run.process.finish()
            assert status in (0, -number, 128 + number) and "Traceback" not in log, log
            wait_for(lambda: not box.processes(), "every process to end", 30)
            assert not list(box.folder.glob("of-*"))
            run.steps += STEPS * (status == 0)
            run.resume()
        run.finish_and_compare()
