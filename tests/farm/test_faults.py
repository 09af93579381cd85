"""Lost and hung actors on a real Ray; writes that are cut short; damaged stores and their remedies."""

import errno
import os
import pickle
import re
import shutil
import signal
import time
from collections import deque
from contextlib import closing, nullcontext

import numpy as np
import psutil
import pytest
from faults import ALONE, EXCHANGING, PLACING, assert_kept, committed
from isolation import actors, send, wait_for
from support import assert_same_bits, changed, job_of

from omegafarm.farm import InputError, RunError, open_store, run, running, status
from omegafarm.farm.actors import pool
from omegafarm.farm.actors.pool import Pool
from omegafarm.farm.ladder import placement
from omegafarm.farm.ladder.job import Job
from omegafarm.farm.ladder.progress import Progress
from omegafarm.farm.store import checkpoints
from omegafarm.farm.store.layout import layout
from omegafarm.farm.store.storage import Folder, storage_at

CONFIGS = {"alone": ALONE, "exchanging": EXCHANGING, "placing": PLACING}


class InlinePool:
    """For faults of the store, which need many short runs and no actor."""

    def __init__(self, *unused, share):
        self.queue = deque()

    is_busy = property(lambda self: bool(self.queue))
    has_room = property(lambda self: not self.queue)

    def submit(self, key, function, *arguments):
        self.queue.append((key, function(*arguments), 1.0))

    def finished(self):
        while self.queue:
            yield self.queue.popleft()

    def close(self):
        pass


def run_inline(config, out):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(running, "Pool", InlinePool)
        patch.setattr(running, "any_ray", lambda *unused: nullcontext())
        return run(config, out)


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    """The undisturbed store of each config."""
    folder = tmp_path_factory.mktemp("calm")

    def store(name):
        if not (folder / name).exists():
            assert (run_inline(CONFIGS[name], folder / name)["phase"] == "done").all()
        return folder / name

    return store


def drain(workers):
    results = []
    while workers.is_busy:
        results += [(key, result) for key, result, _ in workers.finished()]
    return results


@pytest.mark.parametrize("name", ["alone", "placing"])
def test_killed_actors_cost_their_blocks_and_change_no_bit(empty_ray, calm, tmp_path, monkeypatch, name):
    made = []

    class Killing(Pool):
        submitted = 0

        def submit(self, key, function, *arguments):
            self.submitted += 1
            if self.submitted in (5, 22):
                send(actors(psutil.Process()))
            made.append(self)
            super().submit(key, function, *arguments)

    monkeypatch.setattr(running, "Pool", Killing)
    monkeypatch.setattr(Job, "block", Job.block if name == "placing" else lambda *unused: 2**12)
    run(CONFIGS[name], tmp_path / "out", workers=2)
    monkeypatch.undo()
    assert 2 <= made[0].retries <= 4  # at most one block for each actor
    assert_same_bits(calm(name), tmp_path / "out")


def test_a_hung_actor_is_replaced_and_ended(empty_ray, tmp_path):
    def hang_once(mark):
        if not mark.exists():
            mark.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGSTOP)
        return os.getpid()

    with closing(Pool(empty_ray, 1, timeout=2)) as workers:
        workers.submit("block", hang_once, tmp_path / "mark")
        [(_, survivor)] = drain(workers)
        hung = int((tmp_path / "mark").read_text())
        assert survivor != hung
        wait_for(lambda: hung not in [each.pid for each in actors(psutil.Process())], "the hung actor's end")


def test_long_blocks_are_not_taken_for_hung_twice(empty_ray, monkeypatch):
    monkeypatch.setattr(pool, "LEAST_PATIENCE", 0.1)
    monkeypatch.setattr(pool, "_SURVEY_INTERVAL", 0.05)
    with closing(Pool(empty_ray, 1)) as workers:
        workers.submit("short", abs, 1)
        for _ in range(3):
            workers.submit("long", time.sleep, 1.0)
        assert len(drain(workers)) == 4
        assert workers.retries <= 1


def test_retries_are_bounded(empty_ray, tmp_path, monkeypatch):
    def crash(folder):
        (folder / str(os.getpid())).touch()
        os._exit(1)

    monkeypatch.setattr(pool, "MOST_TRIES", 3)
    with closing(Pool(empty_ray, 2)) as workers, pytest.raises(RunError, match="lost 3 times"):
        workers.submit("block", crash, tmp_path)
        drain(workers)
    assert 1 <= len(list(tmp_path.iterdir())) <= 3


def test_idle_actors_that_died_together_do_not_use_up_a_blocks_tries(empty_ray, monkeypatch):
    monkeypatch.setattr(pool, "MOST_TRIES", 2)
    with closing(Pool(empty_ray, 2)) as workers:
        wait_for(lambda: list(workers.finished()) or workers.workers == 2, "both actors")
        send(actors(psutil.Process()))
        workers.submit("block", abs, -1)
        assert drain(workers) == [("block", 1)]


def test_workers_that_cannot_start_are_reported(empty_ray, monkeypatch):
    class Broken:
        def ready(self):
            raise ImportError("No module named 'numba'")

    monkeypatch.setattr(pool, "Worker", Broken)
    monkeypatch.setattr(pool, "MOST_TRIES", 2)
    with closing(Pool(empty_ray, 1)) as workers, pytest.raises(RunError, match=r"No worker starts.*numba"):
        workers.submit("block", abs, -1)
        drain(workers)


@pytest.mark.parametrize("name", ["alone", "placing"])
def test_a_run_cut_short_at_any_write_resumes(calm, tmp_path, monkeypatch, name):
    out, put, rng, before, cuts = tmp_path / "out", Folder.put, np.random.default_rng(1), [], 0
    out.mkdir()  # so that the store is made in place
    undisturbed = calm(name)

    def failing(storage, key, data):
        nonlocal allowed
        if (allowed := allowed - 1) < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        put(storage, key, data)

    monkeypatch.setattr(Folder, "put", failing)
    while True:
        allowed = rng.integers(20 + 15 * cuts)
        try:
            run_inline(CONFIGS[name], out)
            break
        except RunError as error:
            assert "No space left" in str(error)
        cuts += 1
        assert_kept(before, before := committed(out))
    assert cuts >= 5
    assert_same_bits(undisturbed, out)


@pytest.mark.parametrize("hottest", [0.14, 1e5])
def test_the_order_in_which_groups_finish_changes_no_bit(tmp_path, monkeypatch, hottest):
    """With room to spare, groups start their next epoch early. The hotter ladder loses a rung."""
    temperatures = [0.07, 0.077, 0.085, 0.093, 0.1, 0.11, 0.12, hottest]
    config = changed(
        EXCHANGING, ladder__temperatures=temperatures, ladder__mixing_steps=1000, ladder__exchange_every=10
    )
    config, rng, early = changed(config, run__steps=10_000), np.random.default_rng(0), []

    def any_one(self):
        early.append(len({getattr(key, "first", 0) for key, _, _ in self.queue}) > 1)
        self.queue.rotate(int(rng.integers(4)))
        yield self.queue.popleft()

    run_inline(config, tmp_path / "in order")
    monkeypatch.setattr(InlinePool, "has_room", property(lambda self: len(self.queue) < 4))
    monkeypatch.setattr(InlinePool, "finished", any_one)
    run_inline(config, tmp_path / "at random")
    assert any(early)
    assert_same_bits(tmp_path / "in order", tmp_path / "at random")


def spoil(path, how):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    path.unlink() if how == "missing" else path.write_bytes(data if how == "flipped" else data[: len(data) // 2])


def follow(message, store):
    """Do as the message says."""
    assert "same `run`" in message
    for key in re.findall(r"checkpoints/\w+\.(?:npz|json)", message):
        (store / key).unlink()


@pytest.mark.parametrize(
    ("name", "key", "how"),
    [
        ("alone", "potential_energy/c/1/0", "flipped"),
        ("alone", "velocity_histogram/c/2/1/0", "missing"),
        ("alone", "thermalization/order/c/0/0", "truncated"),
        ("alone", "volume/c/0", "missing"),
        ("alone", "mass/c/0", "flipped"),
        ("alone", "checkpoints/3.npz", "truncated"),
        ("exchanging", "replica/c/1/1", "missing"),
        ("exchanging", "thermalization/kinetic_energy/c/2/0", "flipped"),
        ("exchanging", "checkpoints/exchange.npz", "truncated"),
    ],
)
def test_damage_is_reported_and_its_remedy_works(calm, tmp_path, name, key, how):
    store = shutil.copytree(calm(name), tmp_path / "store")
    spoil(store / key, how)
    with pytest.raises(InputError, match="damaged") as caught:
        open_store(store).load()
    assert key in str(caught.value)
    follow(str(caught.value), store)
    run_inline(CONFIGS[name], store)
    assert_same_bits(calm(name), store)


@pytest.mark.parametrize("how", ["missing", "flipped"])
def test_a_longer_run_does_not_build_on_a_lost_chunk(calm, tmp_path, how):
    store = shutil.copytree(calm("alone"), tmp_path / "store")
    spoil(store / "virial/c/0/1", how)
    with pytest.raises(InputError, match="virial/c/0/1"):
        run_inline(changed(ALONE, run__steps=101_000), store)


def test_a_lost_checkpoint_or_ladder_is_made_again(calm, tmp_path):
    store = shutil.copytree(calm("placing"), tmp_path / "store")
    ladder = store / "checkpoints/ladder.json"
    ladder.write_text(ladder.read_text().replace("0.07", "0.06", 1))
    with pytest.raises(InputError, match="damaged") as caught:
        run_inline(PLACING, store)
    follow(str(caught.value), store)
    for key in ("exchange.npz", "1.npz"):
        (store / "checkpoints" / key).unlink()
    assert status(store)["samples"].sum() == 0
    run_inline(PLACING, store)
    assert_same_bits(calm("placing"), store)


def test_a_ladder_made_again_on_another_cpu_keeps_the_stores_targets(calm, tmp_path, monkeypatch):
    store, pilot = shutil.copytree(calm("placing"), tmp_path / "store"), placement._pilot
    (store / "checkpoints/ladder.json").unlink()
    monkeypatch.setattr(placement, "_pilot", lambda *arguments: 1.02 * pilot(*arguments))
    assert run_inline(PLACING, store)["target_temperature"].equals(open_store(calm("placing"))["target_temperature"])


def test_extending_a_placed_ladder_needs_the_room_for_all_its_rungs(calm, tmp_path, monkeypatch):
    store = shutil.copytree(calm("placing"), tmp_path / "store")
    longer = changed(PLACING, run__steps=100 * PLACING["run"]["steps"])
    monkeypatch.setattr(Folder, "free_bytes", lambda _: 2.5 * layout(job_of(longer)).bytes_per_rung("sample"))
    with pytest.raises(InputError, match="of disk"):
        run_inline(longer, store)
    assert_same_bits(calm("placing"), store)


def test_a_refusal_while_placing_says_what_to_do_with_the_store(tmp_path):
    with pytest.raises(InputError, match=r"(?s)run\.timestep.*no samples yet"):
        run_inline(changed(PLACING, run__timestep=0.5), tmp_path / "out")


def test_no_wrong_byte_in_a_checkpoint_is_read_as_data(tmp_path, monkeypatch):
    state = {"positions": np.arange(600.0), "step": np.array(3)}
    good, storage, refused = checkpoints.encode([Progress(samples=5)], [state], {}), storage_at(tmp_path), 0
    places = [*range(300), *range(len(good) - 1200, len(good))]  # all but the middle of the long array
    for place in places:
        bad = bytearray(good)
        bad[place] ^= 1 << place % 8
        monkeypatch.setattr(storage, "get", lambda key, bad=bad: bytes(bad))
        try:
            assert checkpoints.encode(*checkpoints.read(storage, "key", with_states=True)) == good
        except InputError:
            refused += 1
    assert refused > len(places) / 2


def test_an_opened_store_can_be_sent_to_another_process(calm):
    dataset = open_store(calm("alone"))
    assert pickle.loads(pickle.dumps(dataset)).identical(dataset)
