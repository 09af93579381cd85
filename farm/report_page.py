"""The parts of a report as HTML. The page is a tree of elements, so whatever is put in as text stays text."""

import base64
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import xarray as xr

from ..analysis.figures.drawing import symbols
from . import tables
from .report_verdict import Answer

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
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


def table(result: xr.Dataset, dimension: str) -> Element:
    """As the command line prints it. A row with a warning is marked."""
    rows = tables.rows(result, dimension)
    if not rows:
        return tag("p", "None.")
    names, head, body = tables.shown(rows), [], []
    for name in names:
        units, meaning = (str(result[name].attrs.get(key, "")) for key in ("units", "long_name"))
        head.append(tag("th", name.replace("_", " "), tag("small", symbols(units)), title=meaning, scope="col"))
    for row in rows:
        marked = row.get("warnings") or "failed" * (row.get("passed") is False)
        cells = [tag("td", tables.cell(row, name)) for name in names]
        body.append(tag("tr", *cells, **({"class_": "warned", "title": marked} if marked else {})))
    return tag("div", tag("table", tag("thead", tag("tr", *head)), tag("tbody", *body)), class_="scroll", tabindex="0")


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
