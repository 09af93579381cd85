"""A real cluster on loopback: a head without CPUs, and worker nodes that lack the package."""

import signal
import sys
from pathlib import Path

import pytest
from faults import EXCHANGING
from isolation import DASHBOARD, HEAD, RAY, Cluster, actors, sandbox, send, wait_for
from support import COMMAND, assert_same_bits, changed, write_config

from omegafarm.farm import InputError, run, status, submit
from omegafarm.farm.actors.cluster import cluster_address, require_lasting

BIPYRAMID = """7

Ar 0.96 0 0
Ar 0.297 0.913 0
Ar -0.777 0.564 0
Ar -0.777 -0.564 0
Ar 0.297 -0.913 0
Ar 0 0 0.574
Ar 0 0 -0.574
"""


@pytest.fixture(scope="module")
def started():
    with sandbox() as box:
        cluster = Cluster(box)
        cluster.first = cluster.up(cluster.add_node())
        yield cluster


def test_a_submitted_job_outlives_a_node(started):
    box, second = started.box, started.add_node()
    (box.folder / "my inputs").mkdir()
    (box.folder / "start.xyz").write_text(BIPYRAMID)
    settings = changed(EXCHANGING, system__structure="../start.xyz", run__steps=1000)
    config, out = write_config(box.folder / "my inputs/run.toml", settings), box.folder / "it's out.zarr"
    longer = "--set", "run.steps=1_000_000"
    started.up(second)
    job = box.start(*COMMAND, "submit", config, "--address", DASHBOARD, "--out", out, "--wait", *longer)
    job.until(lambda: (out / "checkpoints/exchange.npz").exists() and actors(second), "work on the second node")
    send(actors(second), signal.SIGSTOP)
    assert (status(out)["phase"] != "done").all()
    started.kill(second)
    code, log = job.finish()
    assert code == 0 and "heat_capacity" in log, log
    assert box.omegafarm("run", config, "--out", "calm.zarr", *longer).returncode == 0
    assert_same_bits(box.folder / "calm.zarr", out)

    # The files count by their contents, so the store can go on elsewhere; and a refusal's status comes back.
    assert (run(config, out, overrides={"run.steps": 1_000_000})["phase"] == "done").all()
    refused = box.omegafarm("submit", config, "--address", DASHBOARD, "--out", out, "--wait")
    assert refused.returncode == 2 and "another config" in refused.stdout


def test_run_joins_a_cluster_uses_a_new_node_and_leaves_it_running(started):
    box = started.box
    config = write_config(box.folder / "long.toml", changed(EXCHANGING, run__steps=50_000_000))
    driver = box.start(*COMMAND, "run", config, "--address", HEAD, "--out", "long.zarr")
    driver.until(lambda: actors(started.first, ".run"), "work on the first node")
    late = started.add_node()
    driver.until(lambda: actors(late, ".run"), "work on the new node")
    driver.terminate()
    code, log = driver.finish()
    assert code == 143, log
    wait_for(lambda: not actors(started.first) + actors(late), "the CPUs to be given back")
    assert all(node.poll() is None for node in (started.head, started.first, late))


def test_plain_ray_job_submit(started):
    box, folder = started.box, started.box.folder / "job"
    folder.mkdir()
    write_config(folder / "run.toml", EXCHANGING)
    command = Path(sys.executable).with_name("omegafarm")
    script = f"{command} run run.toml --out gone.zarr; {command} run run.toml --out {box.folder}/plain.zarr"
    wait_for(lambda: not actors(started.first), "earlier actors to end")
    job = box.start(*RAY, "job", "submit", "--address", DASHBOARD, "--working-dir", folder, "--", "sh", "-c", script)
    job.until(lambda: actors(started.first), "an actor on the cluster, not on a private Ray")
    code, log = job.finish()
    assert code == 0 and "gone.zarr would vanish" in log, log
    assert (status(box.folder / "plain.zarr")["phase"] == "done").all()


def test_an_address_where_nothing_answers(started):
    config = write_config(started.box.folder / "any.toml", EXCHANGING)
    for command in ("run", "submit"):
        done = started.box.omegafarm(command, config, "--address", "127.0.0.2:1", "--out", started.box.folder / "none")
        assert done.returncode == 2 and done.stderr.startswith("error: --address"), done.stderr
    assert not (started.box.folder / "none").exists()


@pytest.mark.parametrize("out", ["out.zarr", "../out.zarr", "memory://out", "/tmp/ray/session_latest/out.zarr"])
def test_a_store_that_would_vanish_is_refused(out):
    with pytest.raises(InputError, match="would vanish"):
        submit(EXCHANGING, out, address="unsupported://")


def test_lasting_stores_are_taken():
    for out in ("/data/out.zarr", "~/out.zarr", "s3://bucket/out.zarr", "file:///data/out.zarr"):
        assert require_lasting(out, submitted=True) is None


def test_which_cluster_is_meant(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", HEAD)
    assert cluster_address(None) is None and cluster_address("local") is None
    monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")
    assert cluster_address(None) == HEAD
    for wrong in (DASHBOARD, "head", "head:port", ""):
        with pytest.raises(InputError, match="not a Ray head's address"):
            cluster_address(wrong)
