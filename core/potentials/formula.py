"""A user's formula, read as arithmetic. Python's parser gives the tree; nothing of it is ever run."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from .expression import FUNCTIONS, Expression, lift

LONGEST, DEEPEST = 2000, 100
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_ALLOWED = f"A formula holds numbers, names, + - * / **, brackets and {', '.join(FUNCTIONS)}."


class Formula:
    """`key` names the formula in messages."""

    def __init__(self, text: str, key: str) -> None:
        self.key = key
        if len(text) > LONGEST:
            raise InputError(f"{key}: {len(text)} characters is past the limit of {LONGEST}. Use a table.")
        blanked = "".join(" " if character.isspace() else character for character in text)
        self.text = blanked.strip()
        self.indent = len(blanked) - len(blanked.lstrip())
        for column, character in enumerate(self.text):
            if character == "#" or not (character.isascii() and character.isprintable()):
                self._refuse(column, f"{character!r} is not arithmetic. {_ALLOWED}")
        try:
            with warnings.catch_warnings(action="ignore"):
                self.tree = ast.parse(self.text, mode="eval").body
        except SyntaxError as error:
            self._refuse((error.offset or len(self.text) + 1) - 1, f"{error.msg}. {_ALLOWED}")
        except (RecursionError, MemoryError):
            self._refuse(0, f"nested deeper than {DEEPEST} operations. Use a table.")
        self.names = {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)}

    def _refuse(self, column: int, reason: str) -> NoReturn:
        excerpt = self.text[max(0, column - 10) : column + 20]
        raise InputError(f"{self.key}, at character {self.indent + column + 1} (near {excerpt!r}): {reason}")

    def __call__(self, values: Mapping[str, Any]) -> Expression:
        """The formula with these values, constants or expressions, for its names."""
        with np.errstate(all="ignore"):
            return lift(self._value(self.tree, {"pi": math.pi, **values}, 0))

    def _value(self, node: ast.expr, names: Mapping[str, Any], depth: int) -> Any:
        at = node.col_offset
        if depth > DEEPEST:
            self._refuse(at, f"nested deeper than {DEEPEST} operations. Use a table.")
        result: Any
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                result = np.float64(number if abs(number) < 1e308 else math.inf)
            case ast.Name(id=name) if name in names:
                result = names[name] if isinstance(names[name], Expression) else np.asarray(names[name], float)
            case ast.Name(id=name):
                near = get_close_matches(name, names, 1)
                hint = f"Did you mean {near[0]!r}?" if near else "Give its value in potential.parameters."
                self._refuse(at, f"{name!r} is not one of {', '.join(names)}. {hint}")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                result = self._value(operand, names, depth + 1)
                result = -result if isinstance(sign, ast.USub) else result
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                a, b = (self._value(side, names, depth + 1) for side in (left, right))
                result = _OPERATORS[type(sign)](a, b)
            case ast.BinOp(left=left, op=ast.BitXor()):
                self._refuse(self.text.index("^", left.end_col_offset), "write a power with **, not ^.")
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
                result = FUNCTIONS[name](self._value(argument, names, depth + 1))
            case _:
                self._refuse(at, f"this is not arithmetic. {_ALLOWED}")
        numbers = [result]
        if isinstance(result, Expression):
            numbers = [*result.terms, *result.terms.values()]
        if not all(np.isfinite(each).all() for each in numbers):
            self._refuse(at, "this part is not a finite number.")
        return result
