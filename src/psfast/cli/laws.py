"""Reads a service law spelled as in Python. The text is parsed, never evaluated."""

from __future__ import annotations

import ast
from fractions import Fraction

from psfast.model.laws import Deterministic, Exponential, Law
from psfast.model.numbers import Exact, nearest_double, read_exact

_LAWS: dict[str, tuple[type[Deterministic | Exponential], str]] = {
    "Deterministic": (Deterministic, "value"),
    "Exponential": (Exponential, "mean"),
}
_MAX_LENGTH = 20_000


def parse_law(text: str, *, exact: bool) -> Law:
    """With `exact`, a decimal keeps its value; otherwise it becomes the nearest double."""
    text = text.strip()
    spellings = " or ".join(f"{name}({keyword})" for name, (_, keyword) in _LAWS.items())
    refusal = ValueError(f"--service must be {spellings}, got {text[:80]!r}")
    try:
        call = ast.parse(text, mode="eval").body if len(text) <= _MAX_LENGTH else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal from None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise refusal
    if call.func.id not in _LAWS:
        raise refusal
    law, keyword = _LAWS[call.func.id]
    given = [*call.args, *(item.value for item in call.keywords)]
    if len(given) != 1 or any(item.arg != keyword for item in call.keywords):
        raise refusal
    value = _read_number(keyword, given[0], text)
    return law(value if exact else nearest_double(value))


def _read_number(name: str, node: ast.expr, text: str) -> Exact:
    """A literal, a quoted number, or a ratio of two such."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        top, bottom = (_read_literal(name, side, text) for side in (node.left, node.right))
        if isinstance(top, Fraction) and isinstance(bottom, Fraction) and bottom:
            return top / bottom
    return _read_literal(name, node, text)


def _read_literal(name: str, node: ast.expr, text: str) -> Exact:
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return read_exact(name, node.value)
    return read_exact(name, ast.get_source_segment(text, node))
