"""LAMMPS from PyPI, as a peer for timings and as an oracle for tests."""

import ctypes
import sys
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def session(script, optimized=False):
    """A LAMMPS that has run these commands, on one core."""
    with suppress(OSError):  # the wheel does not find the MPI library that is installed beside it
        ctypes.CDLL(str(Path(sys.prefix) / "lib/libmpi.so.12"), ctypes.RTLD_GLOBAL)
    from lammps import lammps

    peer = lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite", *(["-sf", "opt"] if optimized else [])])
    try:
        peer.commands_string(script)
        yield peer
    finally:
        peer.close()
