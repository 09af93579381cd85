"""A potential given as a table of r and u."""

import re

import numpy as np

from ..core.errors import InputError
from .text import decode

FEWEST_ROWS, MOST_ROWS = 4, 1_000_000
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)


def _fields(line: str) -> list[str]:
    """Where semicolons or blanks part the fields, a comma between digits is a decimal one."""
    line = line.partition("#")[0].replace('"', " ").replace("\N{MINUS SIGN}", "-").strip(" \t,;")
    if ";" in line or (re.search(r"[^,\s]\s+[^,\s]", line) and not re.search(r",\s|\s,", line)):
        line = line.replace(",", ".")
    return re.split(r"\s*[,;]\s*|\s+", line) if line else []


def read_table(data: bytes, key: str) -> np.ndarray:
    """Rows (r, u), in order of r. Titles are passed over; a LAMMPS table is known by its line `N rows`."""
    rows: list[list[float]] = []
    column, width = 0, 0
    for number, line in enumerate(decode(data).splitlines(), 1):
        fields = _fields(line[:1000])
        numeric = [_NUMBER.fullmatch(each) is not None for each in fields]
        if not fields or (not rows and not (len(fields) > 1 and numeric[0] and any(numeric[1:]))):
            if fields[:1] == ["N"] and numeric[1:2] == [True]:
                column = 1
            continue
        width = width or len(fields)
        if not all(numeric) or len(fields) != width or not 2 <= width - column <= 3:
            raise InputError(
                f"{key}, line {number}: expected the numbers r and u, and at most a force, in every row; "
                f"got {line[:60]!r}."
            )
        rows.append([float(each.lower().replace("d", "e")) for each in fields[column : column + 2]])
        if not np.isfinite(rows[-1]).all() or rows[-1][0] < 0:
            raise InputError(f"{key}, line {number}: r and u must be finite, and r not negative. Remove the row.")
        if len(rows) > MOST_ROWS:
            raise InputError(f"{key}: more than {MOST_ROWS} rows. A few thousand are plenty.")
    if len(rows) < FEWEST_ROWS:
        raise InputError(f"{key}: {len(rows)} rows of r and u were found; a spline needs {FEWEST_ROWS}.")
    table = np.array(rows if rows[0][0] < rows[-1][0] else rows[::-1])
    if (np.diff(table[:, 0]) <= 0).any():
        at = table[1:, 0][np.diff(table[:, 0]) <= 0][0]
        raise InputError(f"{key}: r = {at:g} is repeated or out of order. Sort the rows by r.")
    return table
