"""GROMACS's energy files: .edr through pyedr, and the .xvg that `gmx energy` makes of one."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from .delimited import read_body
from .source import MOST_COLUMNS, Source, columns_of, recognize

EDR_MAGIC = (-55555).to_bytes(4, "big", signed=True)
MOST_BLOCKS = 1000  # in a frame
_LEGEND = re.compile(r'@\s*(?:s(\d{1,4})\s+legend|legend\s+string\s+(\d{1,4}))\s+"(.*)"', re.IGNORECASE)
_AXIS = re.compile(r'@\s*xaxis\s+label\s+"(.*)"', re.IGNORECASE)


def is_xvg(text: str) -> bool:
    return re.search(r"^@[ \t]*(title|xaxis|type|s0)\b", text[:65536], re.MULTILINE | re.IGNORECASE) is not None


def read_xvg(text: str) -> list[Source]:
    legends, time, body = {}, "", []
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.strip()).startswith(("@", "&")):
            body.append((number, line))
        elif found := _LEGEND.match(line):
            legends[int(found[1] or found[2])] = found[3]
        elif found := _AXIS.match(line):
            time = found[1]
    if not legends:
        raise InputError("no legend names its columns. Write it with `gmx energy`, without -xvg none.")
    labels = [time, *(legends.get(place, "") for place in range(max(legends) + 1))]
    return [replace(source, units="gromacs") for source in read_body(labels, body, " ")]


def _bounded(count: int, limit: int) -> int:
    if not 0 <= count <= limit:
        raise ValueError(f"a frame claims {count} entries")
    return count


def _frames(path: Path) -> tuple[list[str], Iterator[Any]]:
    """pyedr makes as many objects as a frame's header claims, so a damaged count would exhaust the memory."""
    from pyedr import pyedr

    class Block(pyedr.Block):
        def add_subblocks(self, count: int) -> None:
            super().add_subblocks(_bounded(count, MOST_BLOCKS))

    class Frame(pyedr.Frame):
        def add_blocks(self, count: int) -> None:
            self.block = [Block() for _ in range(_bounded(count, MOST_BLOCKS))]

    class File(pyedr.EDRFile):
        def do_eheader(self) -> None:
            super().do_eheader()
            _bounded(self.frame.nre, self.nre)

    def frames() -> Iterator[Any]:
        with contextlib.suppress(EOFError):  # also where the last frame is cut off
            while True:
                file.frame = Frame()
                file.do_enx()
                yield file.frame

    file = File(path)
    return [f"{name} ({unit})" for name, unit in file.nms[:MOST_COLUMNS]], frames()


def read_edr(path: Path) -> list[Source]:
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            labels, frames = _frames(path)
            places = list(recognize(labels).values())
            rows = [[frame.t, *(frame.ener[k].e for k in places)] for frame in frames if frame.ener]
    except (ValueError, RuntimeError, EOFError, AssertionError, LookupError, AttributeError, ArithmeticError) as error:
        reason = str(error)[:200] or "it ends early"
        raise InputError(f"it is a damaged .edr file ({reason}). See whether `gmx eneconv` mends it.") from None
    known = ["Time (ps)", *(labels[place] for place in places)]
    return [Source(columns_of(known, np.reshape(rows, (-1, len(known)))), units="gromacs")]
