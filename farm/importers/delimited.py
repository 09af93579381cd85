"""Tables with a row of names: OpenMM's state files, and CSV as programs and spreadsheets save it."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ...core.errors import InputError
from ..files.cells import NotANumber, is_comment, looks_numeric, numbers, split
from .source import MOST_COLUMNS, Source, columns_of, recognize, split_label

LATEST_HEADER = 1000  # lines
LONGEST_LINE = 32 * MOST_COLUMNS
_ESSENTIAL = {"kinetic_energy", "potential_energy", "total_energy", "temperature"}
_CUT_OFF = "its last row is cut off, and is left out"
_DELIMITERS = (",", ";", "\t", "|", " ")


def _labels(line: str, delimiter: str) -> list[str]:
    labels = [cell.strip() for cell in split(line.lstrip("# "), delimiter)]
    while labels and not labels[-1]:
        labels.pop()
    return labels


def _header(lines: list[str]) -> tuple[int, str]:
    """The line and the delimiter that give the most known names; of equals, the last line, since titles come first."""
    scores = {}
    for number, line in enumerate(lines[:LATEST_HEADER]):
        for preference, delimiter in enumerate(_DELIMITERS):
            labels = _labels(line, delimiter)
            known = {split_label(label)[0] for label in labels[:MOST_COLUMNS]} - {None}
            if known & _ESSENTIAL and not any(map(looks_numeric, labels)):
                scores[len(known), number, -preference] = number, delimiter
        if scores and all(map(looks_numeric, re.split(r'[",;|\s]+', line.strip('",;| \t'))[:2])):
            break
    if not scores:
        raise InputError(
            "it is not a LAMMPS log with a thermo table, a GROMACS .xvg or .edr file, or a table whose header names "
            "columns such as kinetic_energy, potential_energy, temperature and pressure. Give one of those."
        )
    return scores[max(scores)]


def _rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        if line.strip(' \t,;|"') and not is_comment(line):
            yield number, split(line, delimiter)


def _tail(cell: str) -> int:
    """How much of a decimal point and an exponent a number has."""
    return len(re.sub(r"^\d+|(?<=[.,])\d+", "", re.sub(r'[-+"\s]', "", cell)))


def read_body(labels: list[str], lines: list[tuple[int, str]], delimiter: str) -> list[Source]:
    """The runs in numbered lines of values. A new one starts where the rung changes, or step or time goes back."""
    if len(labels) > MOST_COLUMNS:
        raise InputError(f"it has more than the limit of {MOST_COLUMNS} columns. Keep those that matter.")
    places, width, notes = list(recognize(labels).values()), len(labels), []
    rows, cells, counted = list[int](), list[str](), None
    for number, row in _rows(lines, delimiter):
        if [cell.strip() for cell in row[:width]] == labels:
            continue
        if len(row) < width and number == lines[-1][0] and rows:
            notes.append(_CUT_OFF)
            continue
        if len(row) < width or any(cell.strip() for cell in row[width:]):
            hint = ", or save it with semicolons if its commas mark decimals" * (delimiter == "," and len(row) > width)
            raise InputError(f"line {number} has {len(row)} values for {width} columns. Mend or remove it{hint}.")
        numbered = row[0][:1].isdigit() or looks_numeric(row[0])
        counted = numbered if counted is None else counted
        if counted and not numbered:  # such as a row of totals
            raise InputError(f"line {number} starts with {row[0][:40]!r}, not a number. Mend or remove it.")
        rows.append(number)
        cells += [row[place] for place in places]
    if len(rows) > 5 and rows[-1] == lines[-1][0] and places[-1:] == [width - 1]:  # the last line has no end
        *others, last = map(_tail, cells[len(places) - 1 :: len(places)][-100:])
        if last < min(others):
            notes.append(_CUT_OFF)
            del rows[-1], cells[-len(places) :]
    for k in reversed(range(len(places))):
        if not any(map(str.strip, cells[k :: len(places)])):
            del cells[k :: len(places)], places[k]
    if not cells:
        raise InputError("it has no rows of energies or temperatures. Give a file that has.")
    try:
        table = numbers(cells, commas_expected=delimiter == ";").reshape(len(rows), -1)
    except NotANumber as error:
        row_at, place = divmod(error.index, len(places))
        raise InputError(f"line {rows[row_at]}, column {labels[places[place]][:60]!r}: {error}.") from None
    known = [labels[place] for place in places]
    starts = np.zeros(len(rows) - 1, bool)
    for name, (values, *_) in columns_of(known, table).items():
        if name in ("step", "time", "rung"):
            starts |= (
                values[1:] != values[:-1] if name == "rung" else (values[1:] < values[:-1]) & np.isfinite(values[:-1])
            )
    return [Source(columns_of(known, part), notes=notes) for part in np.split(table, np.flatnonzero(starts) + 1)]


def read_delimited(text: str) -> list[Source]:
    lines = text.split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        raise InputError(f"it has a line of more than the limit of {LONGEST_LINE} characters. Give a table of samples.")
    start, delimiter = _header(lines)
    labels, body = _labels(lines[start], delimiter), list(enumerate(lines[start + 1 :], start + 2))
    for number, row in itertools.islice(_rows(body, delimiter), 1):
        if len(row) >= len(labels) and not any(map(looks_numeric, row)):  # units, in a row of their own
            units = [cell.strip("()[]- ") for cell in row]
            labels = [
                f"{name} ({unit})" if unit and not split_label(name)[1] else name
                for name, unit in zip(labels, units, strict=False)
            ]
            body = body[number - start - 1 :]
    return read_body(labels, body, delimiter)
