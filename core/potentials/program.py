"""Expressions as straight-line programs in s = r^2, from which the pair loops are compiled.

The instructions hold no parameter's value, so one compiled loop serves every potential of the same form.
"""

import json
from typing import Any, NamedTuple

import numpy as np

from ..kernels.lanes import WIDEST
from .expression import Expression


class Program(NamedTuple):
    code: str  # JSON: the instructions, the registers that are results, and the number of species
    coefficients: np.ndarray  # (species, coefficient, partner species padded to whole Lanes), then tables


class Term(NamedTuple):
    """An expression that counts only at inner <= r < outer; `inner` may be None."""

    expression: Expression
    inner: Any
    outer: Any


class _Assembler:
    """Each instruction is (operation, registers, immediate) and defines the next register."""

    def __init__(self, species: int, v: float) -> None:
        self.shape, self.v = (species, species), v
        self.registers: dict[tuple[str, tuple[int, ...], Any], int] = {}
        self.nodes: dict[Expression, int] = {}
        self.coefficients: list[np.ndarray] = []
        self.limits: dict[int, int] = {}
        self.tables: list[np.ndarray] = []
        self.s = self.emit("s")

    def emit(self, operation: str, *registers: int, immediate: Any = None) -> int:
        return self.registers.setdefault((operation, registers, immediate), len(self.registers))

    def coefficient(self, value: Any) -> int:
        self.coefficients.append(np.broadcast_to(value, self.shape))
        return self.emit("coefficient", immediate=len(self.coefficients) - 1)

    def integer_power(self, base: int, n: int) -> int:
        if n == 1:
            return base
        return self.emit("multiply", self.integer_power(base, n // 2), self.integer_power(base, n - n // 2))

    def half_power(self, base: int, twice: int) -> int:
        """base^(twice / 2), for a positive integer `twice`."""
        if twice % 2 == 0:
            return self.integer_power(base, twice // 2)
        root = self.emit("sqrt", base)
        return root if twice == 1 else self.emit("multiply", root, self.integer_power(base, twice // 2))

    def r_power(self, p: float) -> int:
        if p % 1 or abs(p) > 1024:
            return self.emit("exp", self.emit("multiply", self.coefficient(p / 2), self.emit("log", self.s)))
        if p > 0:
            return self.half_power(self.s, int(p))
        even = self.integer_power(self.emit("reciprocal", self.s), (1 - int(p)) // 2)
        return self.emit("multiply", even, self.r_power(1)) if p % 2 else even

    def powers(self, terms: dict[Any, Any]) -> int:
        """Horner's rule, in 1/r for the negative powers and in r for the others."""
        by_power: dict[float, Any] = {}
        for (p, q), c in terms.items():
            by_power[p] = by_power.get(p, 0.0) + c * np.power(self.v, q)
        by_power = by_power or {0: 0.0}
        parts = []
        for side in ([p for p in by_power if p < 0], [p for p in by_power if p >= 0]):
            side.sort(key=abs, reverse=True)
            result = None
            for p, lower in zip(side, [*side[1:], 0], strict=False):
                term = self.coefficient(by_power[p])
                result = term if result is None else self.emit("add", result, term)
                if p != lower:
                    result = self.emit("multiply", result, self.r_power(p - lower))
            parts += [] if result is None else [result]
        return parts[0] if len(parts) == 1 else self.emit("add", *parts)

    def table_offset(self, table: np.ndarray) -> int:
        if not any(table is known for known in self.tables):
            self.tables.append(table)
        before = next(k for k, known in enumerate(self.tables) if known is table)
        return sum(map(len, self.tables[:before]))

    def register(self, expression: Expression) -> int:
        for node in expression.nodes():
            if node not in self.nodes:
                self.nodes[node] = self.instruction(node, [self.nodes[each] for each in node.arguments])
        return self.nodes[expression]

    def sum(self, terms: list[Term]) -> int:
        total = None
        for expression, inner, outer in (term for term in terms if not term.expression.is_zero):
            register = self.register(expression)
            for operation, radius in (("outside", inner), ("inside", outer)):
                if radius is not None:
                    if id(radius) not in self.limits:
                        self.limits[id(radius)] = self.coefficient(np.square(radius))
                    register = self.emit(operation, register, self.s, self.limits[id(radius)])
            total = register if total is None else self.emit("add", total, register)
        return self.coefficient(0.0) if total is None else total

    def instruction(self, node: Expression, arguments: list[int]) -> int:
        match node.operation:
            case "powers":
                return self.powers(node.terms)
            case "half_power":
                return self.half_power(arguments[0], node.options["twice"])
            case "floor":
                return self.emit("floor", *arguments, immediate=node.options["last"])
            case "fetch":
                table = node.options["table"]
                return self.emit("fetch", *arguments, immediate=(self.table_offset(table), len(table)))
        return self.emit(node.operation, *arguments)


def assemble(results: list[list[Term]], species: int, v: float) -> Program:
    """A program whose results are sums of terms. `v` is the volume per particle."""
    assembler = _Assembler(species, v)
    registers = [assembler.sum(terms) for terms in results]
    padded = np.zeros((species, len(assembler.coefficients), species + -species % WIDEST))
    padded[:, :, :species] = np.stack(assembler.coefficients, axis=1)
    code = {"instructions": list(assembler.registers), "results": registers, "shape": padded.shape}
    return Program(json.dumps(code), np.concatenate([padded.ravel(), *assembler.tables]))
