"""Labels the laws of a sweep, and records them without their bulk."""

from __future__ import annotations

import ast
import reprlib
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from psfast.errors import NotSupportedError
from psfast.kept import cached_property
from psfast.laws.base import Law
from psfast.laws.deterministic import Deterministic
from psfast.laws.exponential import Exponential
from psfast.laws.from_scipy.components import is_scipy_law
from psfast.laws.from_scipy.names import spell
from psfast.laws.mixture import Mixture
from psfast.laws.phase_type import Erlang, Hyperexponential, PhaseType
from psfast.laws.reading import read_law
from psfast.laws.spelling import MOST_IN_LABEL, abridged, digest
from psfast.model.sharing import rounded_rate
from psfast.sweeps.text import storable

_CERTIFIABLE = {
    kind.__name__: kind
    for kind in (Deterministic, Exponential, Erlang, Hyperexponential, PhaseType, Mixture)
}
# As far as a queue's solver ever asks.
_RECORDED_RATES = 2**20


@dataclass(frozen=True)
class LabelledLaw:
    """`law` is None if `refusal` says why there is none."""

    label: str
    law: Law | None
    refusal: Exception | None = None

    @cached_property
    def record(self) -> dict[str, str]:
        found = {"law": str(self.refusal)} if self.law is None else record_law(self.law)
        return {"label": self.label, **found}


def read_services(service: Any) -> list[LabelledLaw]:
    if isinstance(service, Mapping):
        labels: list[str | None] = [storable(str(label)) for label in service]
        laws = list(service.values())
        if len(set(labels)) < len(labels):
            raise ValueError(f"service must have distinct labels, got {reprlib.repr(labels)}")
    else:
        laws = list(service) if isinstance(service, list | tuple) else [service]
        labels = [None] * len(laws)
    if not laws:
        raise ValueError("service must hold at least one law, got none")
    services: list[LabelledLaw] = []
    seen: Counter[str] = Counter()
    for label, given in zip(labels, laws, strict=True):
        law, refusal = None, None
        try:
            law = read_law("service", given)
        except (ValueError, NotSupportedError) as error:
            if not is_scipy_law(given):
                raise
            refusal = error
        if label is None:
            label = storable(abridged(spell(given) if law is None else law._label))
            seen[label] += 1
            label += f" #{seen[label]}" * (seen[label] > 1)
        services.append(LabelledLaw(label, law, refusal))
    return services


def record_law(law: object) -> dict[str, str]:
    """Of a law, or of a patience that is none."""
    return law._record if isinstance(law, Law) else {"law": repr(law)}


def record_rates(rates: Callable[[int], float], capacity: int | None) -> dict[str, Any]:
    """A function is known by its values."""
    values = []
    with suppress(ArithmeticError, LookupError, TypeError, ValueError):
        for n in range(1, min(capacity or _RECORDED_RATES, _RECORDED_RATES) + 1):
            values.append(rounded_rate(n, rates(n)))
    return {"first": values[:MOST_IN_LABEL], "sha256": digest(values)}


def rebuild_law(record: dict[str, str]) -> Law | None:
    """A law that the certified path covers, from its record, which is parsed and never run."""
    # A user's class may have the name of one of psfast's, but it has a digest too.
    if "sha256" in record:
        return None
    try:
        law: Law = _rebuild(ast.parse(record["law"], mode="eval").body)
    except (KeyError, SyntaxError, ValueError):
        return None
    is_certifiable = isinstance(law, Law) and (law._chain or law._exact_constant)
    return law if is_certifiable else None


def _rebuild(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return _CERTIFIABLE[node.func.id](*map(_rebuild, node.args))
    if isinstance(node, ast.List | ast.Dict):
        # The labels of a mixture do not change its values.
        return [
            _rebuild(item) for item in (node.elts if isinstance(node, ast.List) else node.values)
        ]
    return ast.literal_eval(node)
