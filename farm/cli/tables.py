"""A result as a table for people, or as CSV or JSON for programs."""

import csv
import json
import math
import os
import sys
from typing import Any, TextIO

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...analysis.series.pseudo import NOISE

ROUNDING = 1e-10  # a relative error below this is that of an exact quantity
_PROSE = ("warnings", "note")
_ROUGH = ("deviation", "threshold", "order", "acceptance", "progress")


def _defined(value: Any) -> Any:
    if isinstance(value, list):
        return [_defined(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def rows(result: xr.Dataset, dimension: str, lists: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    """One object for each step along the dimension, with null for what is undefined. `lists` have a second one."""
    names = [dimension] * (dimension in result.coords)
    names += [str(name) for name, each in result.variables.items() if each.dims == (dimension,) and name != dimension]
    names += lists
    columns = [_defined(result[name].values.tolist()) for name in names]
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]


def with_error(value: float, error: float | None) -> str:
    """As in 2.137(14): the standard error in units of the last digits."""
    if not error or error < ROUNDING * abs(value):
        return f"{value:.10g}"
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    exponent = math.floor(math.log10(max(abs(value), error)))
    if decimals < 0 or not -4 <= exponent < 7:
        scale = 10.0**exponent
        return f"{value / scale:z.{decimals + exponent}f}({error * 10.0**decimals:.0f})e{exponent}"
    return f"{value:z.{decimals}f}({error * 10.0**decimals:.0f})"


def cell(row: dict[str, Any], name: str) -> str:
    value = row[name]
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        exact = "energy" in name and not any(key.endswith("_err") for key in row)
        digits = 3 if name in _ROUGH else 9 if exact else 6
        # A total energy is rounded as its parts are, even where they cancel.
        rounding = ROUNDING * max(abs(value), abs(row.get("potential_energy") or 0) * (name == "energy"))
        if (error := row.get(f"{name}_err") or 0.0) > rounding:
            return with_error(value, error)
        return f"{value:.{digits}g}" if abs(value) > rounding else "0"
    return str(value)


def shown(table_rows: list[dict[str, Any]]) -> list[str]:
    """People are spared what is undefined in every row, and the noise of resampling, which is no uncertainty."""
    names = [name for name in table_rows[0] if not name.endswith(("_err", NOISE)) and name not in _PROSE]
    return [name for name in names if any(row[name] is not None for row in table_rows)]


def _parts(columns: list[list[str]], width: int) -> list[list[list[str]]]:
    """As many columns as fit the width, then the next ones, each time after the first, which labels them."""
    parts: list[list[list[str]]] = []
    for column in columns[1:]:
        if parts and _width([*parts[-1], column]) <= width:
            parts[-1].append(column)
        else:
            parts.append([columns[0], column])
    return parts or [columns]


def _width(columns: list[list[str]]) -> int:
    return sum(max(map(len, "\n".join(column).split("\n"))) + 3 for column in columns) - 3


def _print_table(result: xr.Dataset, table_rows: list[dict[str, Any]], file: TextIO) -> None:
    """Rows run down the page, but a few long ones across it, in as many parts as the width needs."""
    console = Console(file=file, highlight=False, width=None if file.isatty() or "COLUMNS" in os.environ else 160)
    names = shown(table_rows)
    units = [str(result[name].attrs.get("units", "")) for name in names]
    labels = [name if unit in ("", "1") else f"{name} [{unit}]" for name, unit in zip(names, units, strict=True)]
    cells = [[cell(row, name) for name in names] for row in table_rows]
    headers = [label.replace(" [", "\n[", 1) for label in labels]
    down = _parts([list(column) for column in zip(headers, *cells, strict=True)], console.width)
    few = len(down) > 1 and len(cells) < len(names)
    for count, part in enumerate(_parts([labels, *cells], console.width) if few else down):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for k, column in enumerate(part):
            table.add_column(Text(column[0]), justify="right" if k else "left", overflow="fold")
        for line in list(zip(*part, strict=True))[1:]:
            table.add_row(*map(Text, line))
        console.line(bool(count))
        console.print(table)


def _print_remarks(result: xr.Dataset, table_rows: list[dict[str, Any]], dimension: str) -> None:
    """A warning that several rows share is given once."""
    for line in str(result.attrs.get("notes", "")).splitlines():
        print(line, file=sys.stderr)
    places: dict[str, list[str]] = {}
    for row in table_rows:
        for line in filter(None, "\n".join(row.get(name) or "" for name in _PROSE).splitlines()):
            places.setdefault(line, []).append(cell(row, dimension) if dimension in row else "")
    for line, labels in places.items():
        print(f"{dimension} {', '.join(labels)}: {line}", file=sys.stderr)


def show_aside(result: xr.Dataset, dimension: str) -> None:
    """On standard error, where it does not disturb a program that reads the main table."""
    if table_rows := rows(result, dimension):
        _print_table(result, table_rows, sys.stderr)
    _print_remarks(result, table_rows, dimension)


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def show(result: xr.Dataset, dimension: str, form: str, lists: tuple[str, ...] = ()) -> None:
    """The table goes to standard output, and its warnings to standard error."""
    table_rows = rows(result, dimension, lists if form == "json" else ())
    if form == "json":
        print(json.dumps(table_rows, indent=1, allow_nan=False))
    elif form == "csv" and table_rows:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(table_rows[0])
        writer.writerows([map(_as_text, row.values()) for row in table_rows])
    elif table_rows:
        _print_table(result, table_rows, sys.stdout)
        for name in lists:
            print(f"{name}:", *(f"{value:.6g}" for value in result[name].values.ravel()))
    sys.stdout.flush()
    _print_remarks(result, table_rows, dimension)
