"""Reads a service law spelled as in Python. The text is parsed, never evaluated."""

from __future__ import annotations

import ast
import inspect
from fractions import Fraction
from typing import Any

from psfast.arguments import Exact, nearest_double, read_exact
from psfast.laws.deterministic import Deterministic
from psfast.laws.empirical import Empirical
from psfast.laws.exponential import Exponential
from psfast.laws.mixture import Mixture
from psfast.laws.phase_type import Erlang, Hyperexponential, PhaseType
from psfast.laws.piecewise import Piecewise
from psfast.model.arrivals import MAP, MMPP, Users
from psfast.model.patience import Proportional

_LAWS: dict[str, Any] = {
    law.__name__: law
    for law in (
        Deterministic,
        Exponential,
        Erlang,
        Hyperexponential,
        PhaseType,
        Empirical,
        Piecewise,
        Mixture,
    )
}
_ARRIVALS: dict[str, Any] = {process.__name__: process for process in (MAP, MMPP, Users)}
# In characters. It bounds the memory that Python's parser takes.
_MAX_LENGTH = 1_000_000


def parse_law(text: str, *, exact: bool, option: str = "--service") -> Any:
    """With `exact`, a decimal keeps its value; otherwise it becomes the nearest double.

    A scipy.stats law takes doubles in either case.
    """
    # One line of ASCII, so that a node's offsets index the text.
    text = " ".join(text.split())
    return _read_call(_parse_call(text), text, exact, option)


def _read_call(call: ast.Call | None, text: str, exact: bool, option: str) -> Any:
    """`text` is the whole argument, of which `call` may be a part."""
    name = call.func.id if call and isinstance(call.func, ast.Name) else ""
    if option == "--arrivals" and name not in _ARRIVALS:
        usages = ", ".join(_usage(*pair) for pair in _ARRIVALS.items())
        raise ValueError(f"{option} must be one of {usages}, got {text[:80]!r}")
    laws = _ARRIVALS if option == "--arrivals" else _LAWS
    laws = laws | ({"Proportional": Proportional} if option == "--patience" else {})
    law = laws.get(name) or _scipy_family(name, option)
    if call is None or law is None:
        no_file = (
            ", which names no file either" if option == "--service" and "(" not in text else ""
        )
        raise ValueError(f"{option} must be {expected_laws(laws)}, got {text[:80]!r}{no_file}")
    keywords = {str(item.arg): item.value for item in call.keywords}
    try:
        given = _signature(law).bind(*call.args, **keywords).arguments
    except TypeError:
        given = None
    if given is None or len(keywords) < len(call.keywords):
        raise ValueError(f"{option} must be {_usage(name, law)}, got {text[:80]!r}")
    if name in laws:
        return law(**{key: _read_value(key, node, text, exact) for key, node in given.items()})
    numbers = {key: nearest_double(_read_number(key, node, text)) for key, node in given.items()}
    return law(*[numbers.pop(key) for key in list(numbers)[: len(call.args)]], **numbers)


def expected_laws(laws: dict[str, Any] = _LAWS) -> str:
    own = ", ".join(_usage(name, law) for name, law in laws.items())
    return f"{own} or a scipy.stats law such as lognorm(1.0)"


def names_a_law(text: str) -> bool:
    """Whether the text calls a known law, rightly or not. A bare name must need no arguments."""
    call = _parse_call(" ".join(text.split()))
    if call is None or not isinstance(call.func, ast.Name):
        return False
    if "(" in text:
        return call.func.id in _LAWS or _scipy_family(call.func.id, "--service") is not None
    try:
        family = _scipy_family(call.func.id, "--service")
    except ValueError:
        return False
    return family is not None and not family.shapes


def _parse_call(text: str) -> ast.Call | None:
    if len(text) > _MAX_LENGTH or not text.isascii():
        return None
    try:
        node = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return _as_call(node)


def _as_call(node: ast.expr) -> ast.Call | None:
    """A bare name, such as expon, counts as a call without arguments."""
    if isinstance(node, ast.Name):
        return ast.Call(node, [], [])
    return node if isinstance(node, ast.Call) else None


def _scipy_family(name: str, option: str) -> Any:
    if not name.islower():
        return None
    import scipy.stats

    family = vars(scipy.stats).get(name)
    if isinstance(family, scipy.stats.rv_discrete):
        raise ValueError(
            f"{option} must not be the discrete law {name}; list its sizes and their "
            "probabilities in Empirical(values, weights)"
        )
    return family if isinstance(family, scipy.stats.rv_continuous) else None


def _signature(law: Any) -> inspect.Signature:
    if isinstance(law, type):
        return inspect.signature(law)
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    shapes = [
        inspect.Parameter(name, kind) for name in (law.shapes or "").replace(",", " ").split()
    ]
    placing = [inspect.Parameter(n, kind, default=v) for n, v in (("loc", 0), ("scale", 1))]
    return inspect.Signature(shapes + placing)


def _usage(name: str, law: Any) -> str:
    parameters = _signature(law).parameters.values()
    spelled = (p.name if p.default is p.empty else f"{p.name}={p.default}" for p in parameters)
    return f"{name}({', '.join(spelled)})"


def _read_value(name: str, node: ast.expr, text: str, exact: bool) -> Any:
    """A number, None, a law of a mixture, or a list or a dict of those."""
    if isinstance(node, ast.List | ast.Tuple):
        return [_read_value(name, item, text, exact) for item in node.elts]
    if isinstance(node, ast.Dict) and name in ("laws", "probs"):
        labels = [key.value for key in node.keys if isinstance(key, ast.Constant)]
        if len(set(labels)) < len(node.keys):
            raise ValueError(f"{name} must have distinct labels, each a quoted name or a number")
        values = (_read_value(name, item, text, exact) for item in node.values)
        return dict(zip(labels, values, strict=True))
    if name == "laws":
        return _read_call(_as_call(node), text, exact, "each of laws")
    if isinstance(node, ast.Constant) and node.value is None:
        return None
    value = _read_number(name, node, text)
    if isinstance(value, Fraction) and value.denominator == 1 and abs(value) <= 2**53:
        return int(value)
    return value if exact and name != "shape" else nearest_double(value)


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
    return read_exact(name, text[node.col_offset : node.end_col_offset])
