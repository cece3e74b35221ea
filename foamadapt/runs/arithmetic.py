"""The arithmetic of `#eval` in system/adaptDict."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

MAX_LENGTH = 500

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "pow": math.pow,
    "sqrt": math.sqrt,
    "min": min,
    "max": max,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
}


def evaluate(text: str) -> float | None:
    """Return the value of an expression, or None if it has none."""
    try:
        short = len(text) <= MAX_LENGTH
        return _value(ast.parse(" ".join(text.split()), mode="eval").body) if short else None
    except (SyntaxError, ValueError, TypeError, KeyError, ArithmeticError, RecursionError):
        return None


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_value(operand))
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_value(left), _value(right))
        case ast.Call(ast.Name(name), arguments, []):
            return float(FUNCTIONS[name](*map(_value, arguments)))
    raise ValueError
