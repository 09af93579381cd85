"""A potential given as a table of r and u."""

import re

import numpy as np

from ...core.errors import InputError
from .cells import COMMENT, NotANumber, looks_numeric, numbers, split
from .text import decode_text

FEWEST_ROWS, MOST_ROWS = 4, 1_000_000
LONGEST_LINE = 1000  # characters, before any comment
_NAMES = {"r": ("r", "distance"), "u": ("u", "v", "e", "energy", "potential")}


def _delimiter(line: str) -> str:
    """Where semicolons or blanks part the cells, a comma between digits is a decimal one."""
    blanks = "\t" in line or (re.search(r"[^,\s]\s+[^,\s]", line) and not re.search(r",\s|\s,", line))
    return ";" if ";" in line else "|" if "|" in line else " " if blanks and ",\t" not in line else ","


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split(line.strip(f"{delimiter} \t"), delimiter)]


def _named_places(labels: list[str]) -> list[int]:
    """Of r and u, if a header names each once."""
    words = [re.split(r"[\s(\[/]", label.lower())[0] for label in labels]
    places = [[k for k, word in enumerate(words) if word in names] for names in _NAMES.values()]
    return [each[0] for each in places] if all(len(each) == 1 for each in places) else []


def _body(lines: list[tuple[int, str]]) -> tuple[int, list[int], range]:
    """Where the rows start, the places of r and u, and how many cells a row may have.

    Titles are passed over, but not what may be a damaged first row. A LAMMPS table is known by its line `N rows`.
    """
    for start, (_, line) in enumerate(lines):
        cells = _cells(line, _delimiter(line))
        if cells[:1] == ["N"] and cells[1:] and cells[1].isdigit():
            return start + 1, [1, 2], range(3, 5)
        following = lines[min(start + 1, len(lines) - 1)][1]
        below = _cells(following, _delimiter(following))
        labels = _cells(line, _delimiter(following))
        if len(labels) == len(below) and any(map(looks_numeric, below)) and (places := _named_places(labels)):
            return start + 1, places, range(len(labels), len(labels) + 1)
        numeric = [looks_numeric(cell) for cell in cells]
        as_wide = len(split(line, _delimiter(following))) == len(below)
        damaged = as_wide and any(numeric) and all(map(looks_numeric, below))
        if (len(cells) > 1 and numeric[0] and any(numeric[1:])) or damaged:
            return start, [0, 1], range(2, 4)
    return len(lines), [0, 1], range(0)


def _lines(data: bytes, key: str) -> list[tuple[int, str]]:
    """Those that hold anything, with their numbers."""
    text = decode_text(data, key)
    if text.count("\n") > 2 * MOST_ROWS:
        raise InputError(f"{key}: more than {MOST_ROWS} rows. A few thousand are plenty.")
    bare = (COMMENT.split(line, maxsplit=1)[0].strip() for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, 1) if line.strip(' \t,;|"')]
    if len(lines) > MOST_ROWS or any(len(line) > LONGEST_LINE for _, line in lines):
        raise InputError(f"{key}: the limits are {MOST_ROWS} rows and {LONGEST_LINE} characters in each. Shorten it.")
    return lines


def read_table(data: bytes, key: str) -> np.ndarray:
    """Rows (r, u), in order of r: the columns of those names, or else the first two."""
    lines = _lines(data, key)
    start, places, widths = _body(lines)
    lines, cells, width = lines[start:], [], 0
    delimiter = _delimiter(lines[0][1]) if lines else ""
    for number, line in lines:
        row = _cells(line, delimiter)
        width = width or len(row)
        if len(row) != width or width not in widths:
            raise InputError(
                f"{key}, line {number}: expected the numbers r and u, and at most a force, in every row; "
                f"got {line[:60]!r}."
            )
        cells += [row[place] for place in places]
    try:
        rows = numbers(cells, commas_expected=delimiter == ";").reshape(-1, 2)
    except NotANumber as error:
        raise InputError(f"{key}, line {lines[error.index // 2][0]}: {error}.") from None
    if not (sound := np.isfinite(rows).all(axis=1) & (rows[:, 0] >= 0)).all():
        number = lines[sound.argmin()][0]
        raise InputError(f"{key}, line {number}: r and u must be finite, and r not negative. Remove the row.")
    if len(rows) < FEWEST_ROWS:
        raise InputError(f"{key}: {len(rows)} rows of r and u were found; a spline needs {FEWEST_ROWS}.")
    table = np.array(rows if rows[0, 0] < rows[-1, 0] else rows[::-1])
    if (np.diff(table[:, 0]) <= 0).any():
        at = table[1:, 0][np.diff(table[:, 0]) <= 0][0]
        raise InputError(f"{key}: r = {at:g} is repeated or out of order. Sort the rows by r.")
    return table
