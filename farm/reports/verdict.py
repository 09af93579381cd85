"""The questions that a report answers first: is the run over, in equilibrium, and are its errors to be trusted?"""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from ...analysis import AnalysisError, audit, thermo
from ...analysis.figures.results import Results
from ...analysis.series.table import name_rungs
from ..ladder.progress import UNCONFIRMED

Grade = Literal["good", "bad", "open"]


class Answer(NamedTuple):
    question: str
    grade: Grade
    text: str
    reasons: list[list[str]]  # each is a list of like remarks


def grouped(labels: Iterable[int], remarks: Iterable[str]) -> list[list[str]]:
    """Remarks that differ only in their numbers go together. Of several, the first line names all their rungs."""
    kinds: dict[str, dict[str, list[int]]] = {}
    for label, remark in zip(labels, remarks, strict=True):
        for line in filter(None, remark.splitlines()):
            kinds.setdefault(re.sub(r"-?\d[\d.e+-]*", "#", line), {}).setdefault(line, []).append(label)
    reasons = []
    for kind in kinds.values():
        lines = [f"{name_rungs(where)}: {line}" for line, where in kind.items()]
        everywhere = name_rungs(label for where in kind.values() for label in where)
        reasons.append(lines if len(lines) == 1 else [f"{everywhere}, as at {lines[0]}", *lines[1:]])
    return reasons


def _lines(result: xr.Dataset) -> list[list[str]]:
    return [[line] for line in result.attrs.get("notes", "").splitlines()]


def _finished(status: xr.Dataset) -> Answer:
    labels, phases = status["rung"].values, status["phase"].values
    if not len(labels):
        return Answer("Finished?", "open", "No: the ladder is still placing its rungs.", [])
    stopped = np.isin(phases, ["failed", "unthermalized"])
    rest = phases != "unthermalized"  # those are the next question's
    reasons = grouped(labels[rest], status["note"].values[rest]) if "note" in status else []
    if (phases == "done").all():
        return Answer("Finished?", "open" if reasons else "good", "Yes, but see below." if reasons else "Yes.", reasons)
    words = {"done": "done", "production": "in production"}
    parts = [f"{name_rungs(labels[phases == each])} {words.get(each, each)}" for each in dict.fromkeys(phases)]
    text = f"No: {'; '.join(parts)}."
    if (~stopped & (phases != "done")).any():
        text += f" {status['progress'].values.mean():.0%} of production is committed."
        text += " If the run stopped, the same command resumes it."
    return Answer("Finished?", "bad" if stopped.any() else "open", text, reasons)


def _thermalized(status: xr.Dataset) -> Answer:
    if "thermalized" not in status:
        return Answer("Thermalized?", "open", "Not recorded in this store: judge by the trace and the audit.", [])
    labels, passed = status["rung"].values, status["thermalized"].values.astype(bool)
    if passed.all() and any(UNCONFIRMED in note for note in status["note"].values):
        return Answer("Thermalized?", "open", "Not confirmed: production began after a fixed time of mixing.", [])
    if passed.all() and "round_trips" in status and not status["round_trips"].any():
        text = "The ladder was stationary, but no replica has yet gone from end to end and back: raise run.steps."
        return Answer("Thermalized?", "open", text, [])
    if passed.all():
        return Answer("Thermalized?", "good", "Yes: every rung was stationary before production.", [])
    refused = status["phase"].values == "unthermalized"
    reasons = grouped(labels[refused], status["note"].values[refused])
    if refused.any():
        return Answer("Thermalized?", "bad", f"No: not {name_rungs(labels[~passed])}.", reasons)
    return Answer("Thermalized?", "open", f"Not so far: {name_rungs(labels[~passed])}.", [])


def _remedy(check: str, results: Results) -> str:
    if results.run.hard_core:  # they have no time step
        return "Raise run.duration, or turn on ladder.exchange"
    if check.endswith("drift"):
        return "Lower run.timestep"
    return "Raise run.steps, lower run.timestep, or turn on ladder.exchange"


def _audited(results: Results) -> Answer:
    question = "Audit passed?"
    try:
        table = results(audit)
    except AnalysisError as refusal:
        return Answer(question, "open", f"Not made: {refusal}.", [])
    failed, count = table.isel(row=~table["passed"].values), table.sizes["row"]
    if not count:
        return Answer(question, "open", "No check could be made.", _lines(table))
    if not failed.sizes["row"]:
        names = ", ".join(dict.fromkeys(table["check"].values)).replace("_", " ")
        rest = " The record below has notes on its limits." * bool(table.attrs["notes"])
        return Answer(question, "good", f"Yes: {count} of {count} checks ({names}).{rest}", [])
    remarks = [
        f"{check} is off by {deviation:.3g}, and {threshold:.3g} is allowed. {_remedy(check, results)}"
        for check, deviation, threshold in zip(
            *(failed[n].values for n in ("check", "deviation", "threshold")), strict=True
        )
    ]
    text = f"No: {len(remarks)} of {count} checks failed."
    return Answer(question, "bad", text, grouped(failed["rung"].values, remarks))


def _trusted(results: Results, others: dict[str, xr.Dataset], audited: Answer) -> Answer:
    question = "Errors trustworthy?"
    try:
        table = results(thermo)
    except AnalysisError as refusal:
        return Answer(question, "bad", f"There are no estimates: {refusal}.", [])
    labels, warnings = table["rung"].values, table["warnings"].values
    if warned := [label for label, lines in zip(labels, warnings, strict=True) if lines]:
        return Answer(question, "bad", f"Not at {name_rungs(warned)}.", grouped(labels, warnings))
    if names := [name for name, other in others.items() if any(other["warnings"].values)]:
        return Answer(
            question, "open", f"Those of the thermodynamics are; see the warnings under {', '.join(names)}.", []
        )
    if audited.grade == "bad":
        return Answer(question, "open", "No rung has a warning, but errors cannot cover what the audit found.", [])
    return Answer(question, "good", "Yes: no rung has a warning.", [])


def verdict(status: xr.Dataset, results: Results | None, others: dict[str, xr.Dataset]) -> list[Answer]:
    """`results` is None while there are no rungs. `others` are further tables with warnings, by their titles."""
    if results is None:
        return [_finished(status)]
    audited = _audited(results)
    return [_finished(status), _thermalized(status), audited, _trusted(results, others, audited)]
