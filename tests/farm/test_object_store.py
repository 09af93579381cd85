"""Stores at URLs: the lease in fsspec's memory, and whole runs against an S3 server on loopback."""

import json
import secrets
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import faults
import pytest
from faults import EXCHANGING
from isolation import sandbox
from support import assert_same_bits, write_config

from omegafarm.farm import InputError, open_store, run
from omegafarm.farm.store import lease
from omegafarm.farm.store.lease import LEASES, Lease
from omegafarm.farm.store.storage import storage_at

pytest.importorskip("fsspec")
S3 = {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_ENDPOINT_URL": "http://127.0.0.1:5555",
    "AWS_EC2_METADATA_DISABLED": "true",
}


@pytest.fixture
def url():
    return f"memory://{secrets.token_hex(4)}/out.zarr"


def test_a_writer_that_keeps_renewing_is_not_displaced(url, monkeypatch):
    held = Lease(storage_at(url)).__enter__()
    monkeypatch.setattr(lease.time, "sleep", lambda seconds: held._renew())
    with pytest.raises(InputError, match=r"locked: process \d+ on"), storage_at(url).locked():
        pass
    held.__exit__()
    with storage_at(url).locked():
        assert storage_at(url).keys() == [f"{LEASES}/2"]


def test_a_silent_writer_is_displaced_and_then_writes_nothing(url, monkeypatch):
    monkeypatch.setattr(lease, "TERM", 0.2)
    monkeypatch.setattr(Lease, "_keep", lambda self: None)  # as if its machine slept
    sleeper, other = storage_at(url), storage_at(url)
    with sleeper.locked():
        sleeper.put("key", b"first")
        with other.locked():
            other.put("key", b"second")
        with pytest.raises(OSError, match="taken it over"):
            sleeper.put("key", b"late")
    assert other.get("key") == b"second"


def test_a_writer_that_wakes_at_the_last_moment_keeps_its_lease(url, monkeypatch):
    monkeypatch.setattr(lease, "TERM", 0.2)
    monkeypatch.setattr(Lease, "_keep", lambda self: None)
    other = storage_at(url)
    put_new = other.put_new
    with Lease(storage_at(url)) as held:
        monkeypatch.setattr(other, "put_new", lambda *arguments: held._renew() or put_new(*arguments))
        with pytest.raises(InputError, match="locked"), other.locked():
            pass
        held._renew()


def test_of_two_that_find_it_free_one_gets_it(url, monkeypatch):
    first, second = Lease(storage_at(url)), Lease(storage_at(url))
    monkeypatch.setattr(second, "_outwait", lambda key: first.__enter__() and None)
    with pytest.raises(InputError, match="locked"):
        second.__enter__()
    first.__exit__()


def test_places_that_are_not_stores(url):
    with pytest.raises(InputError, match="does not exist"):
        open_store(url)
    with pytest.raises(InputError, match="such as s3://"):
        open_store("nonsense://bucket/out.zarr")
    storage_at(url).put("thesis.tex", b"")
    with pytest.raises(InputError, match="not an OmegaFarm store"):
        run(EXCHANGING, url)
    assert storage_at(url).keys() == ["thesis.tex"]


def test_a_run_into_s3_is_killed_resumed_and_read():
    for package in ("s3fs", "moto.server"):
        pytest.importorskip(package)
    with sandbox() as box, ThreadPoolExecutor() as threads:
        box.variables |= S3
        server = box.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", "5555")
        config, out = write_config(box.folder / "run.toml", EXCHANGING), "s3://bucket/runs/out.zarr"
        calm = threads.submit(box.omegafarm, "run", config, "--out", "calm.zarr", "--format", "json")
        server.until(lambda: 5555 in [port for _, port in box.listeners()], "the S3 server")
        box.python("import s3fs; s3fs.S3FileSystem().mkdir('bucket')")

        arguments = "run", config, "--out", out
        killed = box.run(sys.executable, faults.__file__, "SIGKILL", "process", "potential_energy/c/1", *arguments)
        assert killed.returncode == -signal.SIGKILL, killed.stderr
        resumed = box.omegafarm(*arguments, "--format", "json")
        assert resumed.returncode == 0, resumed.stderr
        assert json.loads(resumed.stdout) == json.loads(calm.result().stdout)

        script = """if True:
            import sys, pytest, s3fs, xarray
            from omegafarm.farm import InputError, open_store, run, status
            from omegafarm.farm.store.storage import Storage, storage_at
            config, out = sys.argv[1:]
            assert (status(out)["phase"] == "done").all()
            assert xarray.open_zarr(out).identical(xarray.open_zarr("calm.zarr"))
            files = s3fs.S3FileSystem()
            files.get(out, "copy.zarr", recursive=True)
            with storage_at(out).locked(), pytest.raises(InputError, match="locked"):
                run(config, out)
            assert storage_at(out).put_new("key", b"first") and not storage_at(out).put_new("key", b"second")
            files.rm(f"{out}/virial/c/0/0")
            with pytest.raises(InputError, match="virial/c/0/0 is missing"):
                open_store(out).load()
            with pytest.raises(InputError, match="cannot write"):
                run(config, "s3://no-such-bucket/out.zarr")
        """
        box.python(script, config, out)
        assert_same_bits(box.folder / "calm.zarr", box.folder / "copy.zarr")
        assert box.unroutable() == 0
