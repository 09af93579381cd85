"""Headless Chromium on a local file, driven over a pipe by the DevTools protocol."""

import json
import os
import select
import shutil
import subprocess
import sys
from typing import NamedTuple

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
    "--window-size=1280,900",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
# Chromium reads commands from descriptor 3 and answers on 4.
LAUNCH = "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"


class Visit(NamedTuple):
    value: object
    requests: list[str]  # beyond the page itself and what it embeds
    complaints: list[str]


def visit(page, expression, profile):
    """Load a file, and evaluate JavaScript in it."""
    command = [sys.executable, "-c", LAUNCH, CHROMIUM, *FLAGS, f"--user-data-dir={profile}"]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    seen, pending, session = [], bytearray(), {}

    def wait(wanted):
        while not (found := [message for message in seen if wanted(message)]):
            assert select.select([process.stdout], [], [], 300)[0], "Chromium does not answer"
            data = os.read(process.stdout.fileno(), 1 << 20)
            assert data, "Chromium ended"
            *whole, pending[:] = (pending + data).split(b"\0")
            seen.extend(map(json.loads, whole))
        return found[0]

    def call(method, **params):
        number = len(seen) + 1
        process.stdin.write(json.dumps({"id": number, "method": method, "params": params} | session).encode() + b"\0")
        process.stdin.flush()
        return wait(lambda message: message.get("id") == number)["result"]

    with process:
        try:
            target = call("Target.createTarget", url="about:blank")
            session |= call("Target.attachToTarget", **target, flatten=True)
            for domain in ("Network", "Log", "Page"):
                call(f"{domain}.enable")
            call("Page.setLifecycleEventsEnabled", enabled=True)
            loaded = {"name": "load", "loaderId": call("Page.navigate", url=page.as_uri())["loaderId"]}
            wait(lambda message: loaded.items() <= message.get("params", {}).items())
            value = call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]
        finally:
            process.terminate()
    urls = [each["params"]["request"]["url"] for each in seen if each.get("method") == "Network.requestWillBeSent"]
    complaints = [each["params"]["entry"]["text"] for each in seen if each.get("method") == "Log.entryAdded"]
    return Visit(value, [url for url in urls if url != page.as_uri() and not url.startswith("data:")], complaints)
