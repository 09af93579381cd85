"""What a LAMMPS log says between its tables: the commands that it echoes, and LAMMPS's answers."""

import math
import re
from dataclasses import dataclass, field

from .source import Source

_BOX = re.compile(r"(?:orthogonal|triclinic) box = \(([^()]{1,200})\) to \(([^()]{1,200})\)")
_ATOMS = re.compile(r"(?:Deleted \d+ atoms, new total = (\d{1,15})|(Created )?(\d{1,15}) atoms)")
_SETTING = re.compile(r"(Unit style|Time step) *: (\S+)")
_ACCELERATOR = re.compile(r"/(omp|opt|gpu|intel|kk(/device|/host)?)$")
_PASSIVE = re.compile(r"ave/.*|store/.*|property/atom|print|vector|halt|balance|shake|rattle|recenter|wall/reflect")
_CHANGE_VOLUME = re.compile(r"(.*/)?(npt|nph)(/.*)?|press/.*|deform(/.*)?|box/relax")
_CHANGE_COUNT = ("gcmc", "deposit", "evaporate", "pour")
_NOT_CANONICAL = ("temp/berendsen", "temp/rescale")
_BATHS = ("langevin", "temp/csvr", "temp/csld")


def _positive(word: str) -> float | None:
    try:
        return value if 0 < (value := float(word)) < math.inf else None
    except ValueError:
        return None


def _volume(low: str, high: str) -> float | None:
    try:
        return _positive(str(math.prod(float(b) - float(a) for a, b in zip(low.split(), high.split(), strict=True))))
    except ValueError:
        return None


@dataclass
class Script:
    """The settings so far."""

    echoed: bool = False  # whether the log has had every command since before the box was made
    units: str | None = None
    per_particle: bool | None = None
    particles: int | None = None
    volume: float | None = None
    timestep: float | None = None
    faces: set[str] = field(default_factory=lambda: {"p"})  # periodic, fixed, or shrink-wrapped as s or m
    planar: bool = False
    minimizing: bool = False
    adding: bool = False  # whether the next count of atoms is of those that a data file adds
    runs: int = 0  # since the box was last printed
    masses: dict[str, float | None] = field(default_factory=dict)
    fixes: dict[str, list[str]] = field(default_factory=dict)  # group, style and arguments, by name

    def read(self, line: str) -> None:
        if found := _BOX.search(line):
            self.volume, self.runs = _volume(*found.groups()), 0
        elif found := _ATOMS.fullmatch(line):
            added, self.adding = found[2] or self.adding, False
            self.particles = int(found[1] or found[3]) + ((self.particles or 0) if added else 0)
        elif found := _SETTING.fullmatch(line):
            self._command("units" if found[1] == "Unit style" else "timestep", found[2])
        elif line.startswith("Setting up") and "minimization" in line:
            self.minimizing = True
        elif len(words := line.partition("#")[0].split()) > 1:
            self._command(*words)

    def _command(self, name: str, first: str, *rest: str) -> None:
        """A line with variables is followed by the same with their values, which then overwrites it."""
        if name in ("create_box", "read_data", "read_restart") and rest[:1] != ("CPU",) and first != "CPU":
            self.echoed, self.adding = True, "add" in rest
        elif name == "echo" and first in ("none", "screen"):
            self.echoed, self.per_particle = False, None
        elif name == "units" and first.isalpha():
            self.units = first
        elif name == "timestep":
            self.timestep = _positive(first)
        elif name == "boundary":
            self.faces = set("".join([first, *rest]))
        elif name == "change_box" and "boundary" in rest:
            self.faces = set("".join(rest[rest.index("boundary") + 1 :][:3]))
        elif name == "dimension":
            self.planar = first == "2"
        elif name == "mass" and rest and "$" not in first:
            self.masses[first] = _positive(rest[0])
        elif name == "thermo_style":
            self.per_particle = None
        elif name == "thermo_modify" and "norm" in (words := (first, *rest))[:-1]:
            self.per_particle = words[words.index("norm") + 1] in ("yes", "on", "true", "1")
        elif name == "fix" and len(rest) > 1 and "$" not in first:
            self.fixes[first] = [rest[0], _ACCELERATOR.sub("", rest[1]), *rest[2:]]
        elif name == "unfix":
            self.fixes.pop(first, None)
        elif name in ("run", "minimize"):
            self.minimizing = name == "minimize"

    def _styles(self) -> list[str]:
        return [style for _, style, *_ in self.fixes.values()]

    def _objection(self) -> str:
        if self.planar:
            return "it is two-dimensional"
        for style in self._styles():
            if _CHANGE_VOLUME.fullmatch(style) and style != "box/relax":
                return f"its fix {style} changes the volume"
            if style in _CHANGE_COUNT:
                return f"its fix {style} changes the number of atoms"
            if style in _NOT_CANONICAL:
                return f"its fix {style} does not give canonical fluctuations"
        return ""

    def _ensemble(self, source: Source) -> None:
        """Stated only by fixes that are all known, and that act on all atoms."""
        active = [fix for fix in self.fixes.values() if not _PASSIVE.fullmatch(fix[1])]
        styles = sorted(fix[1] for fix in active)
        if any(fix[0] != "all" for fix in active):
            return
        if styles == ["nve"]:
            source.ensemble = "nve"
            if self.faces != {"p"}:
                source.notes.append(
                    "the box is not periodic, which LAMMPS's temperature leaves out: --degrees-of-freedom is "
                    "3N - 6 for a free cluster that does not rotate, and 3N between walls"
                )
        elif styles == ["nvt"] or any(styles == [bath, "nve"] or styles == ["nve", bath] for bath in _BATHS):
            _, style, *words = next(fix for fix in active if fix[1] != "nve")
            words = words[words.index("temp") + 1 :] if style == "nvt" and "temp" in words else words
            start, stop = map(_positive, [*words, "", ""][:2])
            source.ensemble, source.temperature = "nvt", start
            if start and stop and start != stop:
                source.objection = f"its thermostat goes from {start:g} to {stop:g}"
            if style in ("langevin", "temp/csld") and "zero yes" not in " ".join(words):
                source.notes.append(
                    f"fix {style} lets the total momentum vary, which LAMMPS's temperature leaves out: "
                    "--degrees-of-freedom with 3 times the number of atoms counts it"
                )

    def start_run(self) -> Source:
        """All that is known of the run that begins here, but its columns."""
        source = Source({}, self.units, self.particles, timestep=self.timestep, minimization=self.minimizing)
        source.volume, source.per_particle = self.volume if self.faces == {"p"} else None, self.per_particle
        source.shrink_wrapped = bool(self.faces & {"s", "m"})
        if self.echoed:
            source.objection = self._objection()
            self._ensemble(source)
            if self.per_particle is None and self.units:
                source.per_particle = self.units == "lj"
            if len(set(self.masses.values())) == 1:
                [source.mass] = set(self.masses.values())
        elif self.runs and source.volume:
            source.notes.append("the log echoes no commands, so its box is that before the earlier runs")
        if any(map(_CHANGE_VOLUME.fullmatch, self._styles())):
            self.volume = None
        self.runs, self.minimizing = self.runs + 1, False
        return source
