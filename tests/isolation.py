"""A place for tests to start clusters and servers: loopback is its only network, and its home is private.

A bare Ray head asks the cloud metadata addresses who hosts it, and so does an S3 client without credentials.
Here they reach nothing. The network namespace also tells exactly which processes a test has started.
"""

import ipaddress
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from support import COMMAND

RAY = [sys.executable, "-m", "ray.scripts.scripts"]
HEAD, DASHBOARD = "127.0.0.2:6379", "http://127.0.0.2:8265"
PATIENCE = 600  # seconds; only a failing test waits so long
# It keeps the namespaces alive. Should the tests be killed, it ends what they had started there.
_HOLDER = """ip link set lo up && echo ready || exit
read line
for process in /proc/[0-9]*; do
    [ $process != /proc/$$ ] && [ $process/ns/net -ef /proc/$$/ns/net ] && kill -9 ${process#/proc/}
done"""


def wait_for(condition, what, patience=PATIENCE):
    end = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def title(process):
    """Empty for one that has ended."""
    try:
        return " ".join(process.cmdline()).strip()
    except psutil.Error:
        return ""


def actors(root, doing=""):
    """The farm's actors below a process; with `doing` = ".run", those that are in a block."""
    try:
        return [each for each in root.children(recursive=True) if title(each).startswith(f"ray::Worker{doing}")]
    except psutil.Error:
        return []


def send(processes, number=signal.SIGKILL):
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


class Started(psutil.Popen):
    """In a process group of its own, with its output in a file."""

    def __init__(self, command, log, **options):
        with log.open("w") as file:
            super().__init__(command, stdout=file, stderr=subprocess.STDOUT, start_new_session=True, **options)
        self.log = log

    def finish(self):
        return self.wait(PATIENCE), self.log.read_text()

    def until(self, condition, what):
        """Wait for something that this process has to bring about."""

        def check():
            ended, found = self.poll() is not None, condition()
            assert found or not ended, self.log.read_text()
            return found

        return wait_for(check, what)


class Sandbox:
    def __init__(self, holder, folder):
        self.holder, self.folder, self._count = holder, folder, 0
        self._network = Path(f"/proc/{holder.pid}/ns/net").readlink()
        foreign = ("RAY_", "AWS_", "FSSPEC_", "BOTO_")
        kept = {k: v for k, v in os.environ.items() if not k.startswith(foreign) and not k.lower().endswith("_proxy")}
        self.variables = kept | {
            "HOME": str(folder),
            "TMPDIR": str(folder),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),  # compiled kernels
            "RAY_USAGE_STATS_ENABLED": "0",
            "OPENBLAS_NUM_THREADS": "1",
        }

    def _inside(self, command, variables, cwd):
        user = ["--user", "--preserve-credentials"] * bool(os.geteuid())
        enter = [
            "nsenter",
            f"--target={self.holder.pid}",
            *user,
            "--net",
            "--mount",
            "env",
            f"--chdir={cwd or self.folder}",
        ]
        return [*enter, *map(str, command)], self.variables | (variables or {})

    def start(self, *command, variables=None, cwd=None):
        command, env = self._inside(command, variables, cwd)
        self._count += 1
        return Started(command, self.folder / f"{self._count}.log", env=env)

    def run(self, *command, variables=None, cwd=None):
        command, env = self._inside(command, variables, cwd)
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE)

    def python(self, script, *arguments, **options):
        done = self.run(sys.executable, "-c", script, *arguments, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def omegafarm(self, *arguments, **options):
        return self.run(*COMMAND, *arguments, **options)

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with suppress(OSError):
                if process.pid != self.holder.pid and Path(f"/proc/{process.pid}/ns/net").readlink() == self._network:
                    found.append(process)
        return found

    def _table(self, name):
        with suppress(FileNotFoundError):
            return [line.split() for line in Path(f"/proc/{self.holder.pid}/net/{name}").read_text().splitlines()]
        return []

    def listeners(self):
        """The addresses and ports of listening TCP sockets and unconnected UDP ones."""
        found = set()
        for name in ("tcp", "tcp6", "udp", "udp6"):
            for _, local, _, state, *_ in self._table(name)[1:]:
                if state == ("0A" if "tcp" in name else "07"):
                    host, port = local.split(":")
                    words = [int(host[k : k + 8], 16).to_bytes(4, sys.byteorder) for k in range(0, len(host), 8)]
                    address = ipaddress.ip_address(b"".join(words))
                    found.add((getattr(address, "ipv4_mapped", None) or address, int(port, 16)))
        return found

    def unroutable(self):
        """How often anything here has tried an address that loopback does not serve."""
        names, counts = self._table("snmp")[:2]
        return int(counts[names.index("OutNoRoutes")]) + int(dict(self._table("snmp6")).get("Ip6OutNoRoutes", 0))


@contextmanager
def sandbox():
    if missing := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        pytest.skip(f"isolating the network needs Linux's {', '.join(missing)}")
    user = ["--map-root-user"] * bool(os.geteuid())
    command = ["unshare", *user, "--net", "--mount", "sh", "-c", _HOLDER]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # Short, since Ray's socket paths are limited.
    with (
        subprocess.Popen(command, text=True, start_new_session=True, **pipes) as holder,
        tempfile.TemporaryDirectory(dir="/tmp") as folder,
    ):
        if not holder.stdout.readline():
            pytest.skip(f"no network namespace can be had: {holder.stderr.read().strip()}")
        box = Sandbox(holder, Path(folder))
        try:
            yield box
        finally:
            wait_for(lambda: send(box.processes()) or not box.processes(), "the sandbox to empty")


class Cluster:
    """A head without CPUs, and nodes of one CPU. Each has its own address and temporary folder.

    The worker nodes cannot import OmegaFarm unless it is sent to them.
    """

    def __init__(self, box):
        pytest.importorskip("aiohttp", reason="the Jobs API needs ray[default]")
        self.box, self._count = box, 1
        (box.folder / "ray_bootstrap_config.yaml").write_text("{}")
        box.variables |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        decoy = box.folder / "decoy" / "omegafarm"
        decoy.mkdir(parents=True)
        (decoy / "__init__.py").write_text("raise ImportError('OmegaFarm is not installed on this node')")
        options = "--head", "--port=6379", "--num-cpus=0", "--dashboard-host=127.0.0.2"
        # A dead node refuses the connection at once; a slow one still has its 10 s for each check.
        checks = {"RAY_health_check_initial_delay_ms": "0", "RAY_health_check_period_ms": "200"}
        self.head = self.up(self._start(*options, variables=checks))

    def _start(self, *options, variables):
        self._count += 1
        folder = self.box.folder / f"n{self._count}"
        folder.mkdir()
        own = f"--node-ip-address=127.0.0.{self._count}", f"--temp-dir={folder}/ray", "--object-store-memory=100000000"
        ports = "--min-worker-port=0", "--max-worker-port=0", f"--dashboard-agent-listen-port={20000 + self._count}"
        variables = variables | {"TMPDIR": str(folder)}
        return self.box.start(
            *RAY, "start", "--block", *own, *ports, *options, variables=variables | {"PYTHONUNBUFFERED": "1"}
        )

    @staticmethod
    def up(node):
        node.until(lambda: "Ray runtime started" in node.log.read_text(), "a node")
        return node

    def add_node(self):
        return self._start(
            f"--address={HEAD}", "--num-cpus=1", variables={"PYTHONPATH": str(self.box.folder / "decoy")}
        )

    @staticmethod
    def kill(node):
        """As if its power were cut: all its processes stop before any can tell the others."""
        processes = [node, *node.children(recursive=True)]
        send(processes, signal.SIGSTOP)
        send(processes)
        node.wait()
