"""The thermo tables of a LAMMPS log or screen output, in the one-line, multi and YAML styles.

LAMMPS's own `lammps.formats.LogFile` needs LAMMPS installed, and reports neither units nor atoms nor fixes.
"""

import re
from array import array
from contextlib import suppress

import numpy as np

from ...core.errors import InputError
from .lammps_script import Script
from .source import Source, columns_of

MOST_RUNS = 100_000
_SIGNS = re.compile(
    r"^(LAMMPS \(|Loop time of |Per MPI rank memory |Memory usage per processor |keywords: \[|-{5,} Step )",
    re.MULTILINE,
)
_KEYWORDS = {"Step", "Temp", "TotEng", "PotEng", "KinEng", "E_pair", "Press"}
_LOOP = re.compile(r"Loop time of \S+ on \d+ procs for \d+ steps with (\d{1,15}) atoms")
_RECORD = re.compile(r"-{5,} Step +(\d+) ")
_YAML_MARKS = str.maketrans("[],'", "    ")


def is_log(text: str) -> bool:
    return _SIGNS.search(text) is not None


class _Table:
    """The rows of one run, between which LAMMPS and its fixes may print anything."""

    def __init__(self, source: Source, labels: list[str], multi: bool = False) -> None:
        self.source, self.labels, self.multi = source, labels, multi
        self.values, self.record = array("d"), dict[str, str]()

    def _add(self, words: list[str]) -> None:
        if len(words) == len(self.labels):
            with suppress(ValueError):
                self.values.extend(list(map(float, words)))

    def _end_record(self) -> None:
        self.labels = self.labels or list(self.record)
        if self.record and self.record.keys() >= set(self.labels):
            self._add([self.record[label] for label in self.labels])

    def read(self, line: str) -> None:
        if not self.multi:
            self._add((line[2:].translate(_YAML_MARKS) if line.startswith("- [") else line).split())
        elif found := _RECORD.match(line):
            self._end_record()
            self.record = {"Step": found[1]}
        elif (words := line.split()) and len(words) % 3 == 0 and set(words[1::3]) == {"="}:
            self.record.update(zip(words[::3], words[2::3], strict=True))

    def finish(self, atoms: int | None) -> Source:
        """`atoms` is the count with which the run ended, if it did."""
        source = self.source
        self._end_record()
        source.columns = columns_of(self.labels, np.array(self.values).reshape(-1, len(self.labels)))
        for name in ("volume", "density", "pressure") if source.shrink_wrapped else ():
            source.columns.pop(name, None)
        if atoms is None:
            source.notes.append("the run is cut off; its whole rows are kept")
        elif source.particles not in (None, atoms):
            source.objection = source.objection or f"its number of atoms goes from {source.particles} to {atoms}"
        source.particles = atoms or source.particles
        return source


def _header(line: str) -> list[str]:
    """The labels, if this line heads a table."""
    if line.startswith("keywords: ["):
        return line.removeprefix("keywords:").translate(_YAML_MARKS).split()
    words = line.split()
    named = _KEYWORDS.intersection(words) and all(re.fullmatch(r"[A-Z][\w/]*|[cfv]_\S+", word) for word in words)
    return words if named else []


def read_log(text: str) -> list[Source]:
    script, table, sources = Script(), None, list[Source]()
    for line in map(str.strip, text.split("\n")[:-1]):  # a line with no end may have lost digits
        if table and line[:1].isdigit():
            table.read(line)
        elif (found := _LOOP.match(line)) or line == "clear" or line.startswith("LAMMPS ("):
            sources += [table.finish(found and int(found[1]))] if table else []
            table, script = None, script if found else Script()
            script.particles = found and int(found[1])
        elif labels := _header(line):
            sources += [table.finish(None)] if table else []
            table = _Table(script.start_run(), labels)
        elif table or _RECORD.match(line):
            table = table or _Table(script.start_run(), [], multi=True)
            table.read(line)
        elif sources and line == "Minimization stats:":
            sources[-1].minimization = True
        elif sources and line.startswith("Performance:") and "tau/day" in line:
            sources[-1].units = sources[-1].units or "lj"
        else:
            script.read(line)
        if len(sources) > MOST_RUNS:
            raise InputError(f"it has more than the limit of {MOST_RUNS} runs. Cut it down to the one that matters.")
    sources += [table.finish(None)] if table else []
    if not sources:
        raise InputError("this LAMMPS log has no thermo table. Give the log of a `run`.")
    return sources
