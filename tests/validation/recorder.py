"""The tables of docs/validation.md: ours beside each reference, whether or not they agree."""

import re

import numpy as np

from omegafarm.farm.cli.tables import with_error

HEADER = ["| quantity | ours | reference | difference / error | source |", "| --- | --- | --- | --- | --- |"]
FAILED, PASSED = "**this test failed**", "this test passed"  # only a failure is shown


def _number(value, error):
    return "-" if np.isnan(value) else with_error(value, error) if error > 0 else f"{value:.9g}"


class Recorder:
    def __init__(self):
        self.rows = []

    def __call__(self, label, value, error=0.0, expected=np.nan, expected_err=0.0, source=""):
        """One row. Returns the difference in standard errors."""
        value, error, expected, expected_err = map(float, (value, error, expected, expected_err))
        combined = np.hypot(error, expected_err)
        deviation = (value - expected) / combined if combined else np.nan
        shown = "" if np.isnan(deviation) else f"{deviation:+.1f}"
        self._add(label, _number(value, error), _number(expected, expected_err), shown, source)
        return deviation

    def text(self, label, ours, expected="", source=""):
        """A row that is no pair of numbers, such as a count or a published range."""
        self._add(label, ours, expected, "", source)

    def column(self, table, name, places, expected, expected_err=0.0, source=""):
        """A row for each of a result's rows, which `places` name. Returns the differences in standard errors."""
        numbers = np.broadcast_arrays(table[name].values, table[f"{name}_err"].values, expected, expected_err)
        rows = zip(places, *map(np.atleast_1d, numbers), strict=True)
        return np.array([self(f"`{name}`, {place}", *row, source) for place, *row in rows])

    def _add(self, *cells):
        self.rows.append("| " + " | ".join(cells) + " |")
        print(self.rows[-1])


def _identity(row):
    cells = row.split("|")
    return cells[1], cells[5]


def rewrite(path, key, heading, text, rows, keep=False):
    """Replace one section, or add it after the others of its file. `keep` holds on to rows not measured again."""
    introduction, *parts = re.split(r"^<!-- (\S+) -->\n", path.read_text(), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    earlier = [line for line in sections.get(key, "").splitlines() if keep and line.startswith("| ")][2:]
    table = {_identity(row): row for row in [*earlier, *rows]}
    table = {identity: row for identity, row in table.items() if PASSED not in row}
    blocks = [f"## {heading}", text, "\n".join([*HEADER, *table.values()]) if table else ""]
    sections[key] = "\n\n".join(filter(None, blocks))
    ordered = sorted(sections.items(), key=lambda section: section[0].partition("::")[0])
    path.write_text("\n\n".join([introduction.rstrip(), *(f"<!-- {k} -->\n{s.rstrip()}" for k, s in ordered)]) + "\n")
