"""The Ray that a run starts for itself: signals, a full disk, loopback alone, and nothing left behind."""

import json
import signal
import sys
import threading
from contextlib import contextmanager

import faults
import psutil
import pytest
from faults import ALONE, PLACING, assert_kept, committed
from isolation import sandbox, send, title, wait_for
from support import assert_same_bits, changed, write_config


@pytest.fixture
def box():
    with sandbox() as box:
        del box.variables["RAY_USAGE_STATS_ENABLED"]  # the product has to see to that, and to the home, itself
        yield box


@contextmanager
def watching(box):
    """Gathers every address that is listened on."""
    seen, ended = set(), threading.Event()

    def watch():
        while not ended.wait(0.1):
            seen.update(address for address, _ in box.listeners())

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield seen
    finally:
        ended.set()
        thread.join()


def assert_left_nothing(box):
    assert [title(each) for each in box.processes()] == []
    assert not list(box.folder.glob("of-*"))


def test_the_sandbox_sees_what_it_must(box):
    server = box.start(sys.executable, "-c", "import socket, time; s = socket.create_server(('', 0)); time.sleep(900)")
    assert not any(address.is_loopback for address, _ in server.until(box.listeners, "the listener"))
    assert [each.pid for each in box.processes()] == [server.pid]
    assert box.unroutable() == 0
    box.run("ip", "address", "flush", "dev", "lo")
    box.run(sys.executable, "-c", "import socket; socket.create_connection(('127.0.0.1', 1))")
    assert box.unroutable() > 0


def test_signals_at_every_stage_leave_a_store_that_resumes(box):
    config, out = write_config(box.folder / "run.toml", changed(PLACING, run__steps=400_000)), box.folder / "out.zarr"
    stops = [
        ("SIGINT", "group", "checkpoints/ladder.json", 130),  # Ctrl-C, while the ladder places itself
        ("SIGTERM", "process", "checkpoints/1.npz", 143),  # while it thermalizes
        ("SIGKILL", "process", "checkpoints/exchange.npz", -9),  # once exchange has begun
        ("SIGTERM", "group", "potential_energy/c/", 143),  # as a batch system sends it, before a commit
    ]
    before = []
    with watching(box) as seen:
        for *stop, expected in stops:
            status, log = box.start(sys.executable, faults.__file__, *stop, "run", config, "--out", out).finish()
            assert status == expected, log
            assert "Traceback" not in log
            if status < 0:
                wait_for(lambda: not box.processes(), "Ray to follow its killed owner", 120)
            else:
                assert "the same command resumes" in log
                assert_left_nothing(box)
            assert_kept(before, before := committed(out))
        # Two runs in a program that has imported Ray itself, and whose environment they must not change.
        # The first start fails halfway, as on an overloaded machine.
        script = """if True:
            import os, sys, ray
            from omegafarm.farm import run
            before, find = dict(os.environ), ray._private.services.get_node

            def fail_once(*arguments):
                ray._private.services.get_node = find
                raise Exception("The current node timed out during startup.")

            ray._private.services.get_node = fail_once
            run(sys.argv[1], "out.zarr", workers=2)
            run(sys.argv[1], "calm.zarr", workers=1)
            assert not ray.is_initialized() and ray._private.services.get_node is find
            assert {name: os.environ.get(name) for name in before} == before and "RAY_AUTH_TOKEN" not in os.environ
        """
        box.python(script, config)
    assert_left_nothing(box)
    assert seen and all(address.is_loopback for address in seen)
    assert box.unroutable() == 0
    assert_same_bits(box.folder / "calm.zarr", out)


def test_a_signal_waits_until_ray_has_started(box):
    script = """if True:
        import json, signal, sys, ray
        from omegafarm.farm import run
        connect = ray._private.worker.connect

        def signalled(*arguments, **keywords):
            signal.raise_signal(signal.SIGTERM)
            connect(*arguments, **keywords)
            print("connected")

        ray._private.worker.connect = signalled
        signal.signal(signal.SIGTERM, lambda *unused: sys.exit(77))
        run(json.loads(sys.argv[1]), "out.zarr")
    """
    done = box.run(sys.executable, "-c", script, json.dumps(ALONE))
    assert (done.returncode, done.stdout) == (77, "connected\n"), done.stderr
    assert_left_nothing(box)


def test_a_full_disk_and_a_second_writer(box):
    config, disk = write_config(box.folder / "run.toml", ALONE), box.folder / "disk"
    disk.mkdir()
    if (mounted := box.run("mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk)).returncode:
        pytest.skip(f"no small disk can be mounted: {mounted.stderr}")
    arguments = "run", config, "--out", disk / "out.zarr"
    first = box.start(sys.executable, faults.__file__, "SIGSTOP", "process", r"checkpoints/\d", *arguments)
    first.until(lambda: first.status() == psutil.STATUS_STOPPED, "the first commit")
    second = box.omegafarm(*arguments)
    assert second.returncode == 2 and "another run is writing" in second.stderr
    assert "xarray" in box.python("import sys, xarray; print(xarray.open_zarr(sys.argv[1]))", disk / "out.zarr")

    assert "No space left" in box.run("dd", "if=/dev/zero", f"of={disk}/ballast", variables={"LC_ALL": "C"}).stderr
    send([first], signal.SIGCONT)
    status, log = first.finish()
    assert status == 1 and "No space left on device" in log and "Traceback" not in log, log
    assert_left_nothing(box)

    # A Ray that the program has started is used as it is, and is still there afterwards.
    script = """if True:
        import json, os, pathlib, shutil, sys, ray
        from omegafarm.farm import run
        pathlib.Path("ray_bootstrap_config.yaml").write_text("{}")
        os.remove("disk/ballast")
        ray.init(num_cpus=2, include_dashboard=False, object_store_memory=2**28)
        run(json.loads(sys.argv[1]), "disk/out.zarr")
        run(json.loads(sys.argv[1]), "calm.zarr", workers=1)
        assert not list(pathlib.Path().glob("of-*"))
        assert ray.get(ray.remote(num_cpus=2)(lambda: 7).remote()) == 7
        shutil.copytree("disk/out.zarr", "out.zarr")
    """
    box.python(script, json.dumps(ALONE))
    assert_same_bits(box.folder / "calm.zarr", box.folder / "out.zarr")
