"""A potential given as a table of r and u."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from .cells import COMMENT, NotANumber, looks_numeric, numbers, split
from .text import decode_text

FEWEST_ROWS, MOST_ROWS = 4, 1_000_000
MOST_TITLES = 20  # lines above the rows that may name columns and units
LONGEST_LINE = 1000  # characters, before any comment
_NAMES = {
    "r": ("r", "distance"),
    "u": ("u", "v", "e", "pe", "energy", "potential", "potential_energy"),
    "other": ("f", "force", "du", "dv", "i", "index"),
}
_FOREIGN_UNIT = re.compile(r"(?:[(\[/]\s*|units:\s*)(nm|bohr|kj|kcal|hartree|ry|mev|real)\b", re.IGNORECASE)


class _Layout(NamedTuple):
    start: int  # the first row, among the lines that hold anything
    places: Sequence[int] = ()  # of r and u, if the file states them
    widths: range = range(2, 4)  # how many cells a row may have
    promised: int | None = None  # how many rows, if the file states it


def _delimiter(line: str) -> str:
    """Where semicolons or blanks part the cells, a comma between digits is a decimal one."""
    blanks = "\t" in line or (re.search(r"[^,\s]\s+[^,\s]", line) and not re.search(r",\s|\s,", line))
    return ";" if ";" in line else "|" if "|" in line else " " if blanks and ",\t" not in line else ","


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split(line.strip(f"{delimiter} \t"), delimiter)]


def _kinds(labels: list[str]) -> list[str | None]:
    words = [re.split(r"[\s(\[/]", label.lower())[0] for label in labels]
    return [next((kind for kind, names in _NAMES.items() if word in names), None) for word in words]


def _named_places(labels: list[str]) -> list[int]:
    """Of r and u, if a header names each once."""
    kinds = _kinds(labels)
    return [kinds.index("r"), kinds.index("u")] if kinds.count("r") == kinds.count("u") == 1 else []


def _layout(lines: list[tuple[int, str]]) -> _Layout:
    """Titles are passed over, but not what may be a damaged first row. A LAMMPS table is known by its line `N rows`."""
    for start, (_, line) in enumerate(lines):
        cells = _cells(line, _delimiter(line))
        if cells[:1] == ["N"] and cells[1:] and re.fullmatch("[0-9]+", cells[1]):
            return _Layout(start + 1, [1, 2], range(3, 5), int(cells[1]))
        following = lines[min(start + 1, len(lines) - 1)][1]
        below = _cells(following, _delimiter(following))
        labels = _cells(line, _delimiter(following))
        if len(labels) == len(below) and any(map(looks_numeric, below)) and (places := _named_places(labels)):
            return _Layout(start + 1, places, range(len(labels), len(labels) + 1))
        numeric = [looks_numeric(cell) for cell in cells]
        as_wide = len(split(line, _delimiter(following))) == len(below)
        damaged = as_wide and any(numeric) and all(map(looks_numeric, below))
        if (len(cells) > 1 and numeric[0] and any(numeric[1:])) or damaged:
            return _Layout(start)
    return _Layout(len(lines))


def _places(rows: list[list[str]], titles: list[str], key: str) -> Sequence[int]:
    """Of r and u, where no full header lies just above the rows.

    One may lie in a comment or above a row of units, or leave out a column that counts the rows, as pandas and R do.
    """
    width, counted = len(rows[0]), False
    with suppress(ValueError):
        counted = width > 2 and {float(row[0]) - k for k, row in enumerate(rows)} in ({0}, {1})
    for title in reversed(titles):
        labels = _cells(line := title.lstrip("#% "), _delimiter(line))
        if (spare := width - len(labels)) in (0, counted) and all(_kinds(labels)) and (named := _named_places(labels)):
            return [place + spare for place in named]
        if not spare and _kinds(labels)[:2] == ["r", "other"]:
            raise InputError(f"{key}: the column after r is {labels[1][:40]!r}. Name that of the energy u.")
    if counted:
        raise InputError(f"{key}: the first column may count the rows, or be r. Add a header that names r and u.")
    return 0, 1


def _lines(text: str, key: str) -> list[tuple[int, str]]:
    """Those that hold anything, with their numbers."""
    if text.count("\n") > 2 * MOST_ROWS:
        raise InputError(f"{key}: more than {MOST_ROWS} rows. A few thousand are plenty.")
    bare = (COMMENT.split(line, maxsplit=1)[0].strip() for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, 1) if line.strip(' \t,;|"')]
    if len(lines) > MOST_ROWS or any(len(line) > LONGEST_LINE for _, line in lines):
        raise InputError(f"{key}: the limits are {MOST_ROWS} rows and {LONGEST_LINE} characters in each. Shorten it.")
    return lines


def read_table(data: bytes, key: str) -> np.ndarray:
    """Rows (r, u), in order of r: the columns of those names, or else the first two."""
    text = decode_text(data, key)
    lines = _lines(text, key)
    start, places, widths, promised = _layout(lines)
    lines, cells = lines[start:], list[list[str]]()
    delimiter = _delimiter(lines[0][1]) if lines else ""
    for number, line in lines:
        cells.append(_cells(line, delimiter))
        if len(cells[-1]) != len(cells[0]) or len(cells[0]) not in widths:
            raise InputError(
                f"{key}, line {number}: expected the numbers r and u, and at most a force, in every row; "
                f"got {line[:60]!r}."
            )
    if len(cells) < FEWEST_ROWS:
        raise InputError(f"{key}: {len(cells)} rows of r and u were found; a spline needs {FEWEST_ROWS}.")
    if promised not in (None, len(cells)):
        raise InputError(f"{key}: it promises N = {promised} rows, and has {len(cells)}. Give the whole table.")
    titles = [line[:LONGEST_LINE] for line in text.split("\n")[: lines[0][0] - 1][-MOST_TITLES:]]
    if found := _FOREIGN_UNIT.search("\n".join(titles)):
        raise InputError(
            f"{key}: its header has the unit {found[1]!r}, and a table is not converted. "
            "Give it in the config's units, Å and eV or reduced ones, and take that unit out of the header."
        )
    places = places or _places(cells, titles, key)
    try:
        rows = numbers([row[k] for row in cells for k in places], commas_expected=delimiter == ";").reshape(-1, 2)
    except NotANumber as error:
        raise InputError(f"{key}, line {lines[error.index // 2][0]}: {error}.") from None
    if not (sound := np.isfinite(rows).all(axis=1) & (rows[:, 0] >= 0)).all():
        number = lines[sound.argmin()][0]
        raise InputError(f"{key}, line {number}: r and u must be finite, and r not negative. Remove the row.")
    table = np.array(rows if rows[0, 0] < rows[-1, 0] else rows[::-1])
    if (np.diff(table[:, 0]) <= 0).any():
        at = table[1:, 0][np.diff(table[:, 0]) <= 0][0]
        raise InputError(f"{key}: r = {at:g} is repeated or out of order. Sort the rows by r.")
    return table
