"""A pair potential, cut off, as the programs and constants from which forces and samples are made.

The particles move in u(r) - u(cutoff) whatever the truncation (less a slope for `force-shift`), so the
virial W = -V dU/dV, the hypervirial X = V^2 d2U/dV2 and the strain derivatives are those of that function,
plus terms that depend on the volume alone. `tail` and `none` add u(cutoff) for each pair back to the energy
that is reported; that part is sampled too, as the cutoff energy.

A force that jumps at the cutoff puts a delta function into u''. `shift` and `none` count its pairs in a thin
shell. `tail` stands for the whole potential, so it takes them from a uniform fluid, as it does all beyond.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.integrate import quad_vec

from ..errors import InputError
from .expression import WEIGHT, ZERO, Expression, R
from .program import Program, Term, assemble

Truncation = Literal["tail", "shift", "force-shift", "none"]

SHELL = 0.002  # the half width of that shell, in cutoffs
EVERYWHERE = 1e9  # the cutoff of a potential that has none


@dataclass(frozen=True)
class PairPotential:
    u: Expression
    cutoff: np.ndarray  # (species, species)
    truncation: Truncation
    volume_energy: Expression = ZERO  # per particle, a function of v (Wallace and Straub 1983, 9)
    density: Expression = ZERO  # each particle adds -sqrt(the sum of this over its partners)
    tether: tuple[float, float] | None = None  # the length and stiffness of a spring between far pairs
    start: np.ndarray | float = 0.0  # u is known from here
    end: np.ndarray | float = np.inf  # and is zero beyond here


class Constants(NamedTuple):
    """The terms that depend on the volume alone."""

    energy: float
    virial: float
    hypervirial: float
    tail_energy: float  # the tail's share of the energy
    jump: float  # the share of the hypervirial that a uniform fluid has from the force's jump


class Interaction(NamedTuple):
    """A potential at one volume and composition."""

    programs: tuple[Program, ...]  # of the loops in `pairs.LOOPS`; the last two only with embedding
    constants: Constants
    range: float  # no program has a result beyond it

    @property
    def embedded(self) -> bool:
        return len(self.programs) > 3


def _beyond_cutoff(potential: PairPotential, u: Expression, v: float) -> np.ndarray:
    """The integral of u over all space beyond the cutoff, for each pair of species."""
    cutoff = potential.cutoff
    if u.is_zero:  # no error is below a tolerance of zero, so the quadrature would go on to its limit
        return np.zeros_like(cutoff)
    nearest = cutoff / potential.end

    def integrand(t: float) -> np.ndarray:  # over cutoff / r, in which inverse powers are polynomials
        r = cutoff / (nearest + t * (1 - nearest))
        return 4 * np.pi * r**4 / cutoff * (1 - nearest) * u(r, v)

    scale = float(np.max(np.abs(integrand(1.0))))
    value, error = quad_vec(integrand, 0, 1, epsabs=1e-13 * scale, epsrel=1e-13, limit=200)
    if not error <= 1e-4 * max(scale, np.max(np.abs(value))) < np.inf:
        raise InputError(
            "potential.truncation: the tail of this potential has no finite integral; it must fall faster "
            'than r^-3. Use "shift" or "force-shift".'
        )
    return value


def _volume_terms(potential: PairPotential, counts: np.ndarray, volume: float) -> Constants:
    v, tail_energy, jump = volume / counts.sum(), 0.0, 0.0

    def derivatives(f: Expression) -> list[Expression]:
        return [f, f.log_derivative(by_v=1), f.log_derivative(by_v=1).log_derivative(by_v=1)]

    energy, first, second = (counts.sum() * float(f(1.0, v)) for f in derivatives(potential.volume_energy))
    if not np.isfinite([energy, first, second]).all():
        raise InputError(f"potential.volume_energy: it or a derivative is not finite at v = {v:g}.")
    if potential.truncation == "tail":
        pairs, sphere = np.outer(counts, counts) / (2 * volume), 4 / 3 * np.pi * potential.cutoff**3
        tails = [_beyond_cutoff(potential, f, v) for f in derivatives(potential.u)]
        # What the shifted potential lacks in a uniform fluid: the tail, and u(cutoff) inside the cutoff.
        field, by_v, by_v_twice = (
            np.sum(pairs * (tail + sphere * f(potential.cutoff, v)))
            for tail, f in zip(tails, derivatives(potential.u), strict=True)
        )
        tail_energy = float(np.sum(pairs * tails[0]))
        first += by_v - field
        second += by_v_twice - 2 * by_v + field
        jump = -float(np.sum(pairs * sphere * potential.u.log_derivative(by_r=1)(potential.cutoff, v))) / 3
    return Constants(energy + tail_energy, -first, second - first + jump, tail_energy, jump)


def _truncated(f: Expression, potential: PairPotential) -> tuple[Expression, Expression]:
    """f brought to zero at the cutoff, and the r f' that it is left with there."""
    cutoff = potential.cutoff
    if f.is_zero or cutoff.min() >= EVERYWHERE:
        return f, ZERO
    slope = f.log_derivative(by_r=1).at(cutoff)
    if potential.truncation == "force-shift":
        return f - f.at(cutoff) - slope * (R / cutoff - 1), ZERO
    return f - f.at(cutoff), ZERO if potential.truncation == "tail" else slope


def _results(u: Expression, inner: Any, outer: Any) -> dict[str, Term]:
    """What the loops sum, for one part of the potential."""
    by_r, by_v = u.log_derivative(by_r=1), u.log_derivative(by_v=1)
    swell = u.log_derivative(1 / 3, 1)  # V du/dV, with all distances scaled
    expressions = {
        "force": -by_r / R**2,
        "virial": -swell,
        "hypervirial": swell.log_derivative(1 / 3, 1) - swell,
        "a": by_r / R**2,
        "b": (by_r.log_derivative(by_r=1) - 2 * by_r) / R**4,
        "c": by_v.log_derivative(by_r=1) / R**2,
        "d": by_v,
        "e": by_v.log_derivative(by_v=1),
    }
    return {name: Term(expression, inner, outer) for name, expression in expressions.items()}


def interaction(potential: PairPotential, counts: np.ndarray, volume: float) -> Interaction:
    """`counts` gives the number of particles of each species."""
    cutoff, v = potential.cutoff, volume / counts.sum()
    (u, slope), (density, density_slope) = (_truncated(f, potential) for f in (potential.u, potential.density))
    unshifted = potential.truncation in ("tail", "none") and cutoff.min() < EVERYWHERE
    density = potential.density if unshifted else density
    # To first order, embedding is a pair potential: the density, weighted by F' of both partners.
    parts = [_results(u + WEIGHT * density, None, cutoff)]
    energy = [Term(u, None, cutoff)]
    if potential.tether:
        length, stiffness = potential.tether
        energy.append(Term(stiffness / 2 * (R - length) ** 2, length, EVERYWHERE))
        parts.append(_results(*energy[-1]))
    sums = {name: [part[name] for part in parts] for name in parts[0]}
    delta = (slope + WEIGHT * density_slope) / (-2 * SHELL)  # r^2 u'' of the jump, spread over the shell
    shell = cutoff * (1 - SHELL), cutoff * (1 + SHELL)
    sums["hypervirial"].append(Term(delta / 9, *shell))
    sums["b"].append(Term(delta / R**4, *shell))
    level = [Term(potential.u.at(cutoff), None, cutoff)] if unshifted else []
    programs = [
        [sums["force"]],
        [energy, sums["virial"], sums["hypervirial"], level],
        [sums[name] for name in "abcde"],
    ]
    if not density.is_zero:
        push = [_results(u, None, cutoff)["force"], *sums["force"][1:]]
        draw = _results(density, None, cutoff)
        programs += [[[Term(density, None, cutoff)], push, [draw["force"]]], [[draw["a"]]]]
    reach = EVERYWHERE if potential.tether else float(shell[1].max())
    assembled = tuple(assemble(results, len(counts), v) for results in programs)
    return Interaction(assembled, _volume_terms(potential, counts, volume), reach)


def strain_derivatives(sums: np.ndarray, constants: Constants) -> tuple[np.ndarray, np.ndarray]:
    """U_ij and the upper triangle of U_ijkl in Voigt's order, from rows of the strain loop's sums.

    A Lagrangian strain changes r^2 by 2 eta_ij r_i r_j, and ln V by tr(eta) - tr(eta^2).
    """
    rows, columns = np.triu_indices(6)
    delta = np.array([1.0, 1, 1, 0, 0, 0])
    virial, hypervirial = constants.virial, constants.hypervirial - constants.jump
    mixed, by_v, by_v_twice = sums[:, 27:33], sums[:, 33:34] - virial, sums[:, 34:35] + hypervirial - virial
    born = (
        sums[:, 6:27]
        + delta[rows] * mixed[:, columns]
        + delta[columns] * mixed[:, rows]
        + (by_v_twice + 0.6 * constants.jump) * delta[rows] * delta[columns]
        + (0.6 * constants.jump - by_v) * np.diag(1 + delta)[rows, columns]
    )
    return sums[:, :6] + by_v * delta, born
