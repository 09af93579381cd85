"""The cells of a row, and numbers as people write them: decimal commas, grouped digits, Fortran's exponents."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

COMMENT = re.compile(r"#(?![A-Z/0]{3,6}[!?]|N/A)")  # but a spreadsheet's #DIV/0! is a value
_WORD = re.compile(r'"([^"]*)"|([^\s"]+(?:\s[(\[][^()\[\]]{0,40}[)\]])?)')  # with its unit, if one follows
_SPELLING = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}dD", "--'ee")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}' ]\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e?[-+]?\d+)?|[-+]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})$")  # Fortran drops the letter where the exponent has three digits
LONGEST = 64  # characters


class NotANumber(ValueError):
    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


def is_comment(line: str) -> bool:
    return COMMENT.match(line.lstrip('" ')) is not None


def split(line: str, delimiter: str) -> list[str]:
    """A blank stands for any run of blanks and tabs."""
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if '"' in line:
        with suppress(csv.Error):  # a cell too long to be a name or a number
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _spelled(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_SPELLING).strip()


def looks_numeric(cell: str) -> bool:
    return len(cell := _spelled(cell)) <= LONGEST and _NUMBER.fullmatch(cell) is not None


def _shown_mark(cell: str) -> str | None:
    """The decimal mark, unless the cell has none or could be a whole number in groups, such as 1,234."""
    last = max(".,", key=cell.rfind)
    return last if last in cell and not _GROUPED[last].fullmatch(cell) else None


def _decimal_mark(cells: list[str], commas_expected: bool) -> str:
    first: dict[str | None, int] = {}
    for index, cell in enumerate(cells):
        first.setdefault(_shown_mark(cell), index)
    if "." in first and "," in first:
        other, index = sorted((first["."], first[","]))
        reason = f"{cells[index]!r} has another decimal mark than {cells[other]!r}. Use one throughout"
        raise NotANumber(index, reason)
    if "." in first or "," in first:
        return "." if "." in first else ","
    for index, cell in enumerate(cells):
        if "," in cell and not commas_expected:
            raise NotANumber(index, f"the comma in {cell!r} may mark decimals or thousands. Save with decimal points")
        if "," in cell:
            return ","
    return "."


def numbers(cells: Sequence[str], commas_expected: bool = False) -> np.ndarray:
    """The cells of one file, which share a decimal mark. `commas_expected` settles 1,234 where nothing else does."""
    with suppress(ValueError):
        return np.fromiter(map(float, cells), float, len(cells))
    spelled = [_spelled(cell) for cell in cells]
    for index, cell in enumerate(spelled):
        if not looks_numeric(cell):
            raise NotANumber(index, f"expected a number, got {cells[index][:40]!r}. Mend or remove the row")
    mark, values = _decimal_mark(spelled, commas_expected), np.empty(len(cells))
    grouped = _GROUPED["," if mark == "." else "."]
    for index, cell in enumerate(spelled):
        whole, point, rest = cell.partition(mark)
        whole = re.sub("[.,' ]", "", whole) if grouped.fullmatch(whole) else whole
        try:
            values[index] = float(_BARE_EXPONENT.sub(r"\1e\2", whole + "." * bool(point) + rest))
        except ValueError:
            raise NotANumber(index, f"expected a number, got {cells[index]!r}. Mend or remove the row") from None
    return values
