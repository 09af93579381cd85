"""A small process that clears away a private Ray when its owner says so, or dies: `python janitor.py FOLDER`.

Ray's agents would outlive a killed owner by a minute, and its folder for good.
"""

import shutil
import signal
import sys
import time
from contextlib import suppress

import psutil


def _belongs(process: psutil.Process, folder: str) -> bool:
    """Ray's processes have the folder in their options until they take a title; by then they keep a log there."""
    words = process.cmdline()
    if words and words[0].startswith("ray::"):
        return any(file.path.startswith(f"{folder}/") for file in process.open_files())
    return any(word.startswith("--") and f"={folder}/" in f"{word}/" for word in words)


def clear(folder: str) -> None:
    known: set[psutil.Process] = set()
    for _ in range(500):
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if _belongs(process, folder):
                    known.update([process, *process.children(recursive=True)])
        alive = set()
        for process in known:
            with suppress(psutil.Error):
                if process.status() != psutil.STATUS_ZOMBIE:
                    process.kill()
                    alive.add(process)
        if not (known := alive):
            break
        time.sleep(0.02)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system sends it to every process
    sys.stdin.read(1)
    clear(sys.argv[1])
