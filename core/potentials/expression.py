"""A potential as a graph of arithmetic in the distance r and the volume per particle v.

A potential is an ordinary function; calling it with R in place of a distance records the graph, which can
then be differentiated exactly. Sums of powers stay sums of powers, so that Lennard-Jones needs no square
root however it is written. Constants are floats, or arrays with an entry for each pair of species.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

LARGEST_INTEGER_POWER = 1024  # beyond it, repeated squaring gives way to exp and log


class Expression:
    """A node. `operation` is "powers" for the sum of c r^p v^q with `terms` {(p, q): c}."""

    __array_ufunc__ = None  # so that array * expression comes here

    def __init__(self, operation: str, *arguments: Expression, terms: Any = None, **options: Any) -> None:
        self.operation, self.arguments, self.options = operation, arguments, options
        self.terms: dict[tuple[float, float], Any] = terms or {}

    def __add__(self, other: Any) -> Expression:
        other = lift(other)
        if self.operation == other.operation == "powers":
            keys = self.terms | other.terms
            return _powers({key: self.terms.get(key, 0.0) + other.terms.get(key, 0.0) for key in keys})
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        return Expression("add", self, other)

    def __mul__(self, other: Any) -> Expression:
        other = lift(other)
        if self.is_zero or other.is_zero:
            return ZERO
        for total, factor in ((self, other), (other, self)):  # one level deep, which keeps the graph small
            if total.operation == "add" and len(factor.terms) == 1 and all(a._factors()[0] for a in total.arguments):
                return total.arguments[0] * factor + total.arguments[1] * factor
        # Products of sums are not multiplied out: (1 - r)^10 would lose its digits.
        if self.operation == other.operation == "powers" and 1 in (len(self.terms), len(other.terms)):
            pairs = ((a, b) for a in self.terms.items() for b in other.terms.items())
            return _powers({(p + s, q + t): c * d for ((p, q), c), ((s, t), d) in pairs})
        # Powers are drawn to the front of a product, where they merge: the r of a derivative meets 1/r^2.
        (a, rest), (b, others) = self._factors(), other._factors()
        if a is not None and b is not None and 1 in (len(a.terms), len(b.terms)):
            return Expression("multiply", a * b, rest * others if rest and others else rest or others or ZERO)
        if (front := b if a is None else a if b is None else None) is not None and rest and others:
            return Expression("multiply", front, Expression("multiply", rest, others))
        return Expression("multiply", *((other, self) if other.operation == "powers" else (self, other)))

    def _factors(self) -> tuple[Expression | None, Expression | None]:
        """Its leading sum of powers, and the rest."""
        if self.operation == "powers":
            return self, None
        if self.operation == "multiply" and self.arguments[0].operation == "powers":
            return self.arguments[0], self.arguments[1]
        return None, self

    def __pow__(self, exponent: Any) -> Expression:
        if isinstance(exponent, Expression) or np.ptp(exponent) != 0:
            return exp(exponent * log(self))
        power = float(np.ravel(exponent)[0])
        if len(self.terms) == 1:
            [((p, q), c)] = self.terms.items()
            return _powers({(p * power, q * power): np.power(c, power)})
        if abs(power) > LARGEST_INTEGER_POWER or 2 * power % 1:
            return exp(power * log(self))
        if power < 0:
            return Expression("reciprocal", self) ** -power
        if power in (0, 1):
            return self if power else lift(1.0)
        return Expression("half_power", self, twice=int(2 * power))

    def __rpow__(self, base: Any) -> Expression:
        return exp(self * np.log(base))

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Any) -> Expression:
        return self + -other

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    def __truediv__(self, other: Any) -> Expression:
        return self * lift(other) ** -1

    def __rtruediv__(self, other: Any) -> Expression:
        return self**-1 * other

    __radd__, __rmul__ = __add__, __mul__

    @property
    def is_zero(self) -> bool:
        return self.operation == "powers" and not self.terms

    def nodes(self) -> Iterator[Expression]:
        """Every node once, each after its arguments."""
        seen, stack = set(), [(self, False)]
        while stack:
            node, ready = stack.pop()
            if ready:
                yield node
            elif node not in seen:
                seen.add(node)
                stack += [(node, True), *((argument, False) for argument in node.arguments)]

    def log_derivative(self, by_r: float = 0.0, by_v: float = 0.0) -> Expression:
        """(by_r r d/dr + by_v v d/dv) of this expression."""
        slopes: dict[Expression, Expression] = {}
        for node in self.nodes():
            if node.operation == "powers":
                weights = {(p, q): by_r * p + by_v * q for p, q in node.terms}
                slopes[node] = _powers({key: w * node.terms[key] for key, w in weights.items() if w})
            else:
                chain = zip(_partials(node), node.arguments, strict=True)
                slopes[node] = sum((_times(partial, slopes[each]) for partial, each in chain), ZERO)
        return slopes[self]

    def at(self, r: Any) -> Expression:
        """This expression at a fixed distance: a function of v alone."""
        fixed: dict[Expression, Expression] = {}
        for node in self.nodes():
            if node.operation == "powers":
                fixed[node] = sum((_powers({(0, q): c * r**p}) for (p, q), c in node.terms.items()), ZERO)
            else:
                arguments = [fixed[argument] for argument in node.arguments]
                fixed[node] = Expression(node.operation, *arguments, **node.options)
                constant = (each.operation == "powers" and set(each.terms) <= {(0, 0)} for each in arguments)
                if arguments and all(constant):
                    fixed[node] = lift(fixed[node](r, 1.0))
        return fixed[self]

    def __call__(self, r: Any, v: float) -> np.ndarray:
        """The value, by NumPy. Two last axes of r, if it has them, are those of the pairs of species."""
        values: dict[Expression, Any] = {}
        r = np.asarray(r, float)
        with np.errstate(all="ignore"):
            for node in self.nodes():
                if node.operation == "powers":
                    terms = (c * r**p * np.power(v, q) for (p, q), c in node.terms.items())
                    values[node] = sum(terms, np.zeros_like(r))
                else:
                    values[node] = _NUMPY[node.operation](*(values[a] for a in node.arguments), **node.options)
        return values[self]


def _powers(terms: dict[Any, Any]) -> Expression:
    return Expression("powers", terms=terms)


def lift(value: Any) -> Expression:
    """A constant as an expression."""
    return value if isinstance(value, Expression) else _powers({(0, 0): np.asarray(value, float)})


ZERO = _powers({})
R = _powers({(1, 0): 1.0})
V = _powers({(0, 1): 1.0})
WEIGHT = Expression("weight")  # a number that the pair loop supplies for each pair, constant under derivatives


def _times(partial: Expression | None, slope: Expression) -> Expression:
    return slope if partial is None else partial * slope


def _partials(node: Expression) -> tuple[Expression | None, ...]:
    """The derivatives of a node by its arguments; None stands for 1."""
    if not node.arguments:
        return ()
    x = node.arguments[0]
    match node.operation:
        case "add":
            return None, None
        case "multiply":
            return node.arguments[1], x
        case "reciprocal":
            return (-(node * node),)
        case "half_power":
            twice = node.options["twice"]
            return (twice / 2 * (x ** (twice / 2 - 1) if twice > 1 else 1 / node),)
        case "exp":
            return (node,)
        case "log":
            return (1 / x,)
        case "sin":
            return (cos(x),)
        case "cos":
            return (-sin(x),)
        case "erf" | "erfc":
            return ((2 if node.operation == "erf" else -2) / math.sqrt(math.pi) * exp(-(x * x)),)
    return (ZERO,)  # "floor" and "fetch" are piecewise constant


def _fetch(index: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table[np.fmin(np.fmax(index, 0), len(table) - 1).astype(int)]


# exp saturates here, so that tanh and Fermi functions keep finite derivatives, and its cube is not denormal.
EXP_RANGE = (-200.0, 300.0)
_NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "multiply": np.multiply,
    "reciprocal": lambda x: 1 / x,
    "half_power": lambda x, twice: np.power(x, twice / 2),
    "exp": lambda x: np.exp(np.clip(x, *EXP_RANGE)),
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "erf": special.erf,
    "erfc": special.erfc,
    "floor": lambda x, last: np.clip(np.floor(x), 0, last),
    "fetch": _fetch,
}


def _function(name: str) -> Callable[[Any], Any]:
    return lambda x: Expression(name, x) if isinstance(x, Expression) else _NUMPY[name](x)


exp, log, sin, cos, erf, erfc = map(_function, ("exp", "log", "sin", "cos", "erf", "erfc"))

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": exp,
    "log": log,
    "sqrt": lambda x: x**0.5,
    "sin": sin,
    "cos": cos,
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
    "erf": erf,
    "erfc": erfc,
}
