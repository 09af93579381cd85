"""A result as a table for people, or as CSV or JSON for programs."""

import csv
import json
import math
import sys
from typing import Any

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PROSE = ("warnings", "note")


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
    if not error or error < 1e-12 * abs(value):
        return f"{value:.10g}"
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    exponent = math.floor(math.log10(max(abs(value), error)))
    if decimals < 0 or not -4 <= exponent < 7:
        scale = 10.0**exponent
        return f"{value / scale:.{decimals + exponent}f}({error * 10.0**decimals:.0f})e{exponent}"
    return f"{value:.{decimals}f}({error * 10.0**decimals:.0f})"


def _cell(row: dict[str, Any], name: str) -> str:
    value = row[name]
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return with_error(value, row[f"{name}_err"]) if row.get(f"{name}_err") else f"{value:.9g}"
    return str(value)


def _print_table(result: xr.Dataset, table_rows: list[dict[str, Any]], dimension: str) -> None:
    """Quantities run down the page and rungs across it, in as many parts as the terminal's width needs."""
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    names = [name for name in table_rows[0] if not name.endswith("_err") and name not in _PROSE]
    names = [
        name for name in names if name == dimension or not name.startswith("target_") or table_rows[0][name] is not None
    ]
    units = [str(result[name].attrs.get("units", "")) for name in names]
    labels = [name if unit in ("", "1") else f"{name} [{unit}]" for name, unit in zip(names, units, strict=True)]
    cells = [[_cell(row, name) for name in names] for row in table_rows]
    upright = (
        sum(max(len(label), *(len(line[k]) for line in cells)) + 3 for k, label in enumerate(labels)) <= console.width
    )
    if upright:
        parts = [[labels, *cells]]
    else:
        widest = max(len(cell) for line in cells for cell in line) + 3
        across = max(1, (console.width - max(map(len, labels)) - 3) // widest)
        parts = [
            [list(line) for line in zip(labels, *cells[first : first + across], strict=True)]
            for first in range(0, len(cells), across)
        ]
    for header, *body in parts:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for k, title in enumerate(header):
            table.add_column(Text(title), justify="right" if k else "left", overflow="fold")
        for line in body:
            table.add_row(*map(Text, line))
        console.print(table)
        console.line(len(parts) > 1)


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
        _print_table(result, table_rows, dimension)
        for name in lists:
            print(f"{name}:", *(f"{value:.6g}" for value in result[name].values.ravel()))
    sys.stdout.flush()
    for line in str(result.attrs.get("notes", "")).splitlines():
        print(line, file=sys.stderr)
    for row in table_rows:
        for line in "\n".join(row.get(name) or "" for name in _PROSE).splitlines():
            if line:
                print(f"{dimension} {row.get(dimension, '')}: {line}", file=sys.stderr)
