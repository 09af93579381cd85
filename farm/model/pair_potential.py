"""From the config's `[potential]` to a pair potential."""

import itertools
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.potentials import builtin as potentials
from ...core.potentials.expression import FUNCTIONS, ZERO, Expression, R, V
from ...core.potentials.formula import Formula
from ...core.potentials.interaction import EVERYWHERE, PairPotential, Truncation
from ..config.keys import Custom, Gupta, LennardJones, Mie, Morse, SmoothSection
from ..config.loading import Inputs
from ..files.potential_table import read_table
from .mixture import Mixture


def _values(section: SmoothSection, mixture: Mixture, *names: str) -> list[np.ndarray]:
    mixture.allow_only(list(names))
    return [mixture.matrix(name, getattr(section, name), f"potential.{name}") for name in names]


def _mie(section: Mie, mixture: Mixture) -> Expression:
    m, n = section.exponents
    by_sigma = section.sigma or mixture.mentions("sigma") or mixture.config.units == "lj"
    by_minimum = section.r_min or mixture.mentions("r_min") or not by_sigma
    epsilon, length = _values(section, mixture, "epsilon", "r_min" if by_minimum else "sigma")
    return potentials.mie(R, epsilon, length if by_minimum else length * (m / n) ** (1 / (m - n)), m, n)


def _gupta(section: Gupta, mixture: Mixture) -> tuple[Expression, Expression]:
    names = ["cohesive_energy", "coordination", "p", "q", "r0"]
    mixture.allow_only(names)
    cohesion, coordination, p, q, r0 = (
        mixture.matrix(name, getattr(section, name), f"potential.{name}", positive=name != "cohesive_energy")
        for name in names
    )
    if (cohesion >= 0).any():
        raise InputError("potential.cohesive_energy: it is the bulk's energy per atom, so it must be negative.")
    if (p <= q).any():
        raise InputError("potential.p: the repulsion must fall faster than the attraction. Make p larger than q.")
    return potentials.gupta(R, cohesion, coordination, p, q, r0)


def _formula(section: Custom, mixture: Mixture) -> Expression:
    formula = Formula(section.expression or "", "potential.expression")
    known = {*section.parameters, *(("epsilon", "sigma") if mixture.config.units == "lj" else ())}
    names = sorted(name for name in formula.names - {"r", "v"} if name in known or mixture.mentions(name))
    mixture.allow_only(names)
    values = {
        name: mixture.matrix(name, section.parameters.get(name), f"potential.parameters.{name}", positive=False)
        for name in names
    }
    u = formula({"r": R, "v": V, **section.parameters, **values})
    if "r" not in formula.names:
        raise InputError("potential.expression: it does not depend on r, the distance.")
    return u


def _tables(section: Custom, mixture: Mixture, inputs: Inputs) -> list[list[np.ndarray]]:
    mixture.allow_only([])
    count, read = len(mixture.names), {}
    tables: list[list[np.ndarray]] = [[] for _ in range(count)]
    for i, j in itertools.product(range(count), repeat=2):
        key, pair = mixture.pairs.get((i, j), ("", None))
        key, name = (f"{key}.table", pair.table) if pair and pair.table else ("potential.table", section.table)
        if name is None:
            raise InputError(f"potential.pairs.{mixture.names[i]}-{mixture.names[j]}.table: missing. Add it.")
        if key not in read:
            read[key] = read_table(inputs.read(key, name), f"{key} ({name})")
        tables[i].append(read[key])
    return tables


def _volume_energy(section: SmoothSection) -> Expression:
    """Also makes sure that every name in `parameters` serves one of the two formulas."""
    texts = {"volume_energy": section.volume_energy, "expression": getattr(section, "expression", None)}
    formulas = {key: Formula(text, f"potential.{key}") for key, text in texts.items() if text is not None}
    for name in section.parameters:
        if name in ("r", "v", "pi", *FUNCTIONS):
            raise InputError(f"potential.parameters.{name}: that name has a meaning in formulas. Choose another.")
        if not any(name in formula.names for formula in formulas.values()):
            raise InputError(f"potential.parameters.{name}: no formula uses it. Remove it, or mend the formula.")
    return formulas["volume_energy"]({"v": V, **section.parameters}) if "volume_energy" in formulas else ZERO


def pair_potential(section: SmoothSection, mixture: Mixture, inputs: Inputs) -> PairPotential:
    start: Any = 0.0
    end: Any = np.inf
    density = ZERO
    tabulated = isinstance(section, Custom) and section.expression is None
    for key, pair in mixture.pairs.values():
        if pair.table and not tabulated:
            raise InputError(f'{key}.table: tables belong to kind = "custom" without an expression.')
    match section:
        case LennardJones():
            u = potentials.lennard_jones(R, *_values(section, mixture, "epsilon", "sigma"))
        case Mie():
            u = _mie(section, mixture)
        case Morse():
            u = potentials.morse(R, *_values(section, mixture, "epsilon", "r_min", "alpha"))
        case Gupta():
            u, density = _gupta(section, mixture)
        case Custom() if not tabulated:
            u = _formula(section, mixture)
        case Custom():
            tables = _tables(section, mixture, inputs)
            u = potentials.tabulated(tables)
            start, end = (np.array([[table[row, 0] for table in line] for line in tables]) for row in (0, -1))
    periodic = mixture.config.system.boundary == "periodic"
    unstated = None if periodic else min(EVERYWHERE, float(np.max(end)))
    cutoff = mixture.matrix("cutoff", section.cutoff or unstated, "potential.cutoff")
    if not section.cutoff:  # each table reaches to its own end
        cutoff = np.where(cutoff == unstated, np.minimum(cutoff, end), cutoff)
    usual: Truncation = "tail" if periodic and density.is_zero else "shift" if cutoff.min() < EVERYWHERE else "none"
    if ((cutoff > end * (1 + 1e-12)) | (cutoff <= start)).any():
        raise InputError(
            f"potential.cutoff: it lies outside the table, which runs from {np.max(start):g} to {np.min(end):g}."
        )
    return PairPotential(u, cutoff, section.truncation or usual, _volume_energy(section), density, None, start, end)
