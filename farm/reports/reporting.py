"""A store as one page that needs no network: the verdict, the tables, and the figures that fit the run."""

import io
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import matplotlib.style
import xarray as xr

from ... import analysis
from ...analysis.figures.catalogue import Chart, charts, has_wells
from ...analysis.figures.results import Results
from ...core.errors import InputError
from .. import __version__
from ..files.output import replacing
from ..importers.source import OUR_KEYS
from ..store import reader
from ..store.storage import StorePath
from .page import answer, folded, image, page, remarks, tables_of, tag
from .verdict import grouped, verdict

STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "font.size": 9.5,
    "pdf.fonttype": 42,  # text that an editor can change
    "savefig.dpi": 200,
    "svg.hashsalt": "omegafarm",  # so that one store gives one page, byte for byte
}


class Listing(NamedTuple):
    title: str
    result: xr.Dataset | analysis.AnalysisError
    dimension: str


def _listing(title: str, make: Callable[[], xr.Dataset], dimension: str = "rung") -> Listing:
    try:
        return Listing(title, make(), dimension)
    except analysis.AnalysisError as refusal:
        return Listing(title, refusal, dimension)


def _further_listings(results: Results) -> Iterator[Listing]:
    """The tables, beyond the thermodynamics, that fit the run."""
    source = results.source
    if "born" in source:
        yield _listing("Elastic constants", lambda: results(analysis.elastic))
    if "positions" in source:
        yield _listing("Shape", lambda: results(analysis.shape))
    density = f" at density {results.run.ensemble.particles / results.middle.source['volume'].values[0]:.4g}"
    density *= len(results.groups) > 1
    if results.ladders and results.run.boundary != "periodic" and not results.run.hard_core:
        yield _listing(f"Transitions{density}", lambda: results.middle.joined(analysis.transitions), "transition")
    if has_wells(results):
        yield _listing(f"The polynomial{density}", lambda: results.middle.joined(analysis.polynomial), "power")


def _refusal(error: analysis.AnalysisError) -> Element:
    return tag("p", f"Not shown: {error}.", class_="refusal")


def _contents(listing: Listing, said: xr.Dataset | None = None) -> list[Element]:
    """A table with its notes, and with its warnings but for those in `said`, which the verdict gives."""
    result, dimension = listing.result, listing.dimension
    if isinstance(result, analysis.AnalysisError):
        return [_refusal(result)]
    groups = [[line] for line in result.attrs.get("notes", "").splitlines()]
    warnings: list[str] = result["warnings"].values.tolist() if "warnings" in result else []
    if dimension == "rung" and said is not None and warnings:
        known = {line for lines in said["warnings"].values for line in lines.splitlines()}
        fresh = ["\n".join(line for line in lines.splitlines() if line not in known) for lines in warnings]
        groups += grouped(result["rung"].values, fresh)
    elif dimension in result.coords and warnings:
        labels = result[dimension].values
        groups += [[f"{dimension} {label}: {lines}"] for label, lines in zip(labels, warnings, strict=True) if lines]
    return [*tables_of(result, dimension), *remarks(groups)]


def _figure(chart: Chart, results: Results, folder: StorePath | None) -> Element:
    try:
        figure, notes = chart.figure(results), list(dict.fromkeys(chart.notes(results)))
    except analysis.AnalysisError as error:
        return tag("figure", tag("h3", chart.title), _refusal(error), id=chart.name)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    if folder is not None:
        with replacing(Path(folder) / f"{chart.name}.pdf", "--figures") as draft:
            figure.savefig(draft, format="pdf", metadata={"CreationDate": None})
    caption = tag("figcaption", chart.caption, *[folded("Notes", *remarks([[line] for line in notes]))] * bool(notes))
    picture = image(svg.getvalue(), chart.title)
    return tag("figure", tag("h3", chart.title), picture, caption, id=chart.name, class_="wide" * (chart.panels > 1))


def _description(dataset: xr.Dataset) -> str:
    attributes, rungs = dataset.attrs, dataset.sizes["rung"]
    config = json.loads(attributes.get("config", "{}"))
    parts = [
        "pseudo series, drawn by INGA" * bool(attributes.get("pseudo")),
        "imported" * ("imported" in attributes),
        f"{attributes['particles']} particles",
        f"species {', '.join(config['species'])}" if config.get("species") else "",
        f"{config['potential']['kind']} potential" if config else "",
        f"{attributes['boundary']} boundary" if config else "",
        f"{rungs} rung{'s' * (rungs > 1)} at constant {'energy' if attributes['ensemble'] == 'nve' else 'temperature'}",
        "replica exchange" * bool(attributes.get("exchange")),
        f"{attributes['units']} units",
    ]
    return " · ".join(filter(None, parts))


def _section(title: str, *content: Element) -> Element:
    return tag("section", tag("h2", title), *content)


def _body(status: xr.Dataset, results: Results, folder: StorePath | None) -> Iterator[Element]:
    main, further = _listing("Thermodynamics", lambda: results(analysis.thermo)), list(_further_listings(results))
    said = main.result if isinstance(main.result, xr.Dataset) else None
    others = {title: each for title, each, _ in further if isinstance(each, xr.Dataset) and "warnings" in each}
    yield tag("p", _description(results.dataset), class_="soft")
    lines = [*status.attrs["notes"].splitlines(), *[OUR_KEYS] * ("imported" in results.dataset.attrs)]
    notes = remarks([[line] for line in lines])
    yield _section("Verdict", tag("dl", *map(answer, verdict(status, results, others))), *notes)
    key = "2.137(14) is 2.137 with a standard error of 0.014. Energies are per particle. A row marked ! has a warning."
    yield _section(main.title, tag("p", key, class_="soft"), *_contents(main, said))
    figures = [_figure(chart, results, folder) for chart in charts(results)]
    key = "Bars and bands are one standard error, and may be smaller than the points."
    yield _section("Figures", tag("p", key, class_="soft"), tag("div", *figures, class_="figures"))
    for listing in further:
        yield _section(listing.title, *_contents(listing, said))
    records = [
        folded("Every check of the audit", *_contents(_listing("", lambda: results(analysis.audit), "row"))),
        folded("Status of each rung", *tables_of(status, "rung")),
    ]
    for name, title in (("config", "Config"), ("imported", "Imported files"), ("versions", "Versions")):
        if text := results.dataset.attrs.get(name):
            records.append(folded(title, tag("pre", json.dumps(json.loads(text), indent=2, ensure_ascii=False))))
    yield _section("Record", *records)


def report(store: StorePath, out: StorePath = "report.html", *, figures: StorePath | None = None) -> Path:
    """Write the page `out` for a store, as far as it is committed, and return its path.

    With `figures`, each figure is also saved as a PDF file in that folder.
    """
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: the report is a web page, so end {out} in .html. For PDF files, add --figures DIR.")
    status = reader.status(store)  # before the series, so that it never vouches for more than they hold
    results = Results(reader.open_store(store)) if status.sizes["rung"] else None
    name = str(store).rstrip("/") if "://" in str(store) else Path(store).expanduser().resolve().name
    with replacing(out) as draft, matplotlib.style.context(["default", STYLE]):
        if results is None:
            body = [_section("Verdict", tag("dl", *map(answer, verdict(status, None, {}))))]
        else:
            body = list(_body(status, results, figures))
        text = page(f"{name}: OmegaFarm report", tag("h1", name), *body, tag("footer", f"OmegaFarm {__version__}"))
        draft.write_text(text, encoding="utf-8", errors="replace")
    return Path(out)
