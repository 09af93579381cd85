"""The report: its verdicts, what it keeps as text, and the page in a browser."""

import html
import re

import numpy as np
import pytest
import xarray as xr
from analysis.solvable import Harmonic
from browser import needs_chromium, visit
from matplotlib.figure import Figure
from support import CLUSTER, LIQUID, changed
from typer.testing import CliRunner

from omegafarm.analysis import figures, pseudo_series, thermo
from omegafarm.analysis.figures.results import Results
from omegafarm.farm import InputError, import_files, open_store, report, run, status
from omegafarm.farm.cli.app import app
from omegafarm.farm.cli.tables import with_error
from omegafarm.farm.reports.verdict import grouped, verdict
from omegafarm.farm.store.derived import save

NAME = "<img src=x onerror=alert(1)> $é^$ & co"
FACTS = """({
    title: document.querySelector("h1")?.textContent,
    headings: [...document.querySelectorAll("h2")].map(each => each.textContent),
    images: [...document.images].map(each => each.naturalWidth),
    figures: document.querySelectorAll("figure").length,
    overflow: document.documentElement.scrollWidth > innerWidth,
    mark: getComputedStyle(document.querySelector("dl > div") ?? document.body).borderLeftWidth,
})"""
SOLID = Harmonic(8, "nvt")


@pytest.fixture(scope="module")
def written(ray, tmp_path_factory):
    """The folder of a real run with exchange, its page and its figures."""
    folder = tmp_path_factory.mktemp("report")
    store = folder / f"{NAME}.zarr"
    run(changed(CLUSTER, ladder__exchange=True, run__record=["shape"], run__steps=100_000), store, workers=1)
    words = ["report", store, "--out", folder / "page.html", "--figures", folder / "pdf"]
    assert CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).exit_code == 0
    return folder


def figures_in(text):
    return set(re.findall(r'<figure id="([\w-]+)"', text))


def words(page):
    return html.unescape(re.sub(r"<[^>]*>", " ", page.read_text(encoding="utf-8")))


def solid(samples=2000, **options):
    rng = np.random.default_rng(1)
    return SOLID.dataset(*(SOLID.rung(rng, samples, kt, **options) for kt in (1.0, 1.2)))


def grades(dataset, phases=("done", "done"), notes=("", ""), **columns):
    ready = [phase in ("done", "production") for phase in phases]
    columns |= {"phase": phases, "note": notes, "thermalized": ready, "progress": [1.0, 0.5]}
    table = xr.Dataset({name: ("rung", list(values)) for name, values in columns.items()})
    answers = verdict(table, Results(dataset), {})
    return [each.grade for each in answers], str(answers)


def test_the_page_has_the_table_and_each_figure_is_also_a_pdf(written):
    text, table = (written / "page.html").read_text(encoding="utf-8"), thermo(open_store(written / f"{NAME}.zarr"))
    for value, error in zip(table["heat_capacity"].values, table["heat_capacity_err"].values, strict=True):
        assert f"<td>{with_error(value, error)}</td>" in text
    assert figures_in(text) >= {"caloric-curve", "exchange-acceptance", "replica-paths", "radius", "thermalization"}
    assert not figures_in(text) & {"polynomial", "pair-distribution", "equation-of-state"}
    assert {path.stem for path in (written / "pdf").iterdir() if path.read_bytes()[:5] == b"%PDF-"} == figures_in(text)


def test_the_figures_of_exchange_follow_the_store(written):
    store = written / f"{NAME}.zarr"
    dataset = open_store(store)
    drawn = figures.exchange_acceptance(dataset, Figure().subplots()).containers[0][0].get_ydata()
    assert np.array_equal(np.array(drawn, float), status(store)["acceptance"], equal_nan=True)
    time, path = figures.replica_paths(dataset, Figure().subplots()).lines[0].get_data()
    who = dataset["replica"].values
    assert set(who[path, np.round(time / dataset.attrs["sample_interval"]).astype(int) - 1]) == {who[0, 0]}
    assert set(path) == {0, 1, 2, 3}


@needs_chromium
def test_a_browser_shows_every_figure_and_requests_nothing(written, tmp_path):
    facts, requests, complaints = visit(written / "page.html", FACTS, tmp_path)
    assert (requests, complaints) == ([], [])
    assert facts["title"] == f"{NAME}.zarr"
    assert facts["headings"][:3] == ["Verdict", "Thermodynamics", "Figures"]
    assert len(facts["images"]) == facts["figures"] and min(facts["images"]) > 0
    assert facts["mark"] == "5px" and not facts["overflow"]


@needs_chromium
def test_the_browser_would_notice_a_request_and_a_broken_image(tmp_path):
    (tmp_path / "page.html").write_text('<img src="absent.png">')
    facts, requests, _ = visit(tmp_path / "page.html", FACTS, tmp_path / "profile")
    assert requests == [(tmp_path / "absent.png").as_uri()] and facts["images"] == [0]


def test_a_run_that_never_thermalized_says_so_and_why_figures_are_missing(ray, tmp_path):
    run(changed(LIQUID, run__max_thermalization_steps=500), tmp_path / "cut.zarr", workers=1)
    page = report(tmp_path / "cut.zarr", tmp_path / "page.html")
    for expected in ("No: not rungs 0, 1.", "Raise run.max_thermalization_steps", "Not shown: there is no"):
        assert expected in words(page)
    assert re.search(r'<figure id="thermalization"[^>]*><h3>[^<]*</h3><img', page.read_text(encoding="utf-8"))


def test_each_question_can_be_answered_no():
    assert grades(solid())[0] == ["good"] * 4
    assert grades(solid(), ("done", "production"))[0][:2] == ["open", "good"]
    assert grades(solid(), ("done", "thermalizing"))[0][:2] == ["open", "open"]
    assert grades(solid(), ("done", "unthermalized"))[0][:2] == ["bad", "bad"]
    assert grades(solid(), round_trips=[0, 0])[0][1] == "open"
    found, text = grades(solid(), ("done", "failed"), ("", "failed: it blew up."))
    assert found[0] == "bad" and "rung 1: failed: it blew up." in text
    found, text = grades(solid(300, time=100))
    assert found[3] == "bad" and "too short for its correlation time" in text
    narrow = solid()  # as under a thermostat that holds K too tightly
    narrow["kinetic_energy"] = (narrow["kinetic_energy"] + narrow["kinetic_energy"].mean("sample")) / 2
    found, text = grades(narrow)
    assert found[2:] == ["bad", "open"] and "kinetic_width" in text


def test_remarks_that_differ_in_numbers_alone_are_given_once():
    remarks = ["only 5 samples"] * 3 + ["", "only 7.5e+02 samples\nit drifts"]
    assert grouped(range(5), remarks) == [
        ["rungs 0-2, 4, as at rungs 0-2: only 5 samples", "rung 4: only 7.5e+02 samples"],
        ["rung 4: it drifts"],
    ]


def test_imported_and_pseudo_stores_say_what_they_are_and_keep_names_as_text(tmp_path):
    series, file = SOLID.rung(np.random.default_rng(1), 300), tmp_path / f"{NAME}.csv"
    columns = ("kinetic_energy", "potential_energy")
    np.savetxt(
        file, np.transpose([series[name] for name in columns]), delimiter=",", header=",".join(columns), comments=""
    )
    facts = {"particles": 8, "volume": 9.6, "temperature": 1.0, "degrees_of_freedom": 24}
    imported = import_files(file, tmp_path / "a.zarr", ensemble="nvt", units="lj", normalization="total", **facts)
    save(pseudo_series(imported, replicas=2), tmp_path / "b.zarr")
    for name, expected in (("a", "imported"), ("b", "pseudo series, not a run")):
        page = report(tmp_path / f"{name}.zarr", tmp_path / "page.html")
        assert expected in words(page) and "Not recorded in this store" in words(page) and NAME in words(page)
        assert "<img src=x" not in page.read_text(encoding="utf-8")


def test_a_wrong_place_is_refused_and_leaves_nothing(written, tmp_path):
    store = written / f"{NAME}.zarr"
    (tmp_path / "file").touch()
    for arguments, folder, message in (
        ((store, tmp_path / "page.pdf"), None, "end .* in .html"),
        ((store, store / "page.html"), None, "inside a store"),
        ((tmp_path / "absent.zarr", tmp_path / "page.html"), None, "does not exist"),
        ((store, tmp_path / "page.html"), tmp_path / "file", "--figures: cannot write"),
    ):
        with pytest.raises(InputError, match=message):
            report(*arguments, figures=folder)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
