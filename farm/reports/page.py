"""The parts of a report as HTML. The page is a tree of elements, so whatever is put in as text stays text."""

import base64
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import xarray as xr

from ...analysis.figures.drawing import symbols
from ..cli import tables
from .verdict import Answer

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
MOST_COLUMNS, MOST_ROWS = 11, 50  # before a table is split, and before it scrolls
MARKS = {"good": "✓", "bad": "✗", "open": "?"}


def tag(name: str, /, *content: Element | str, **attributes: str) -> Element:
    """An element with its text, if any, before its children. `class_` stands for class, `http_equiv` for http-equiv."""
    element = Element(name, {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items()})
    element.text = "".join(part for part in content if isinstance(part, str))
    element.extend(part for part in content if not isinstance(part, str))
    return element


def folded(summary: str, *content: Element) -> Element:
    return tag("details", tag("summary", summary), *content)


def remarks(groups: Sequence[Sequence[str]]) -> list[Element]:
    """A list with the first remark of each group, and the others folded under it."""
    items = [
        tag("li", first, *[folded(f"{len(more)} more", *(tag("p", line) for line in more))] * bool(more))
        for first, *more in groups
    ]
    return [tag("ul", *items, class_="remarks")] if items else []


def answer(given: Answer) -> Element:
    question = tag("dt", tag("span", MARKS[given.grade], class_="mark", aria_hidden="true"), tag("b", given.question))
    return tag("div", question, tag("dd", given.text, *remarks(given.reasons)), class_=given.grade)


def tables_of(result: xr.Dataset, dimension: str) -> list[Element]:
    """As the command line prints a result: a wide one in parts, each after the column that labels the rows."""
    rows = tables.rows(result, dimension)
    if not rows:
        return [tag("p", "None.")]
    first, *names = tables.shown(rows)
    width = math.ceil(len(names) / math.ceil(len(names) / MOST_COLUMNS))
    return [_table(result, rows, [first, *names[k : k + width]]) for k in range(0, len(names), width)]


def _table(result: xr.Dataset, rows: list[dict[str, Any]], names: list[str]) -> Element:
    """A row with a warning, or a check that failed, is marked."""
    head, body = [], []
    for name in names:
        units, meaning = (str(result[name].attrs.get(key, "")) for key in ("units", "long_name"))
        head.append(tag("th", name.replace("_", " "), tag("small", symbols(units)), title=meaning, scope="col"))
    for row in rows:
        marked = row.get("warnings") or "failed" * (row.get("passed") is False)
        cells = [tag("td", tables.cell(row, name)) for name in names]
        body.append(tag("tr", *cells, **({"class_": "warned", "title": marked} if marked else {})))
    whole = tag("table", tag("thead", tag("tr", *head)), tag("tbody", *body))
    return tag("div", whole, class_="scroll long" if len(rows) > MOST_ROWS else "scroll", tabindex="0")


def image(svg: bytes, description: str) -> Element:
    return tag("img", src=f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}", alt=description)


def page(title: str, *content: Element) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("link", rel="icon", href="data:,"),
        tag("style", Path(__file__).with_name("report.css").read_text(encoding="utf-8")),
    )
    whole = tag("html", head, tag("body", tag("main", *content)), lang="en")
    return f"<!DOCTYPE html>\n{tostring(whole, encoding='unicode', method='html')}\n"
