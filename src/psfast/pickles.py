"""Keeps pickles loadable while modules move.

A pickle names the module of each class in it. New pickles of laws, queues and their views name only
this module, and go through the public constructors. Those of psfast 0.1.0 name modules that are
gone, for which stand-ins are put in `sys.modules`.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from psfast.arguments import Numbers

# Where the internal names that pickles hold are now. Any other name is public.
_INTERNAL = {
    "Chain": "laws.chain",
    "Effort": "simulation.replications",
    "Numbers": "arguments",
    "Recipe": "laws.from_scipy.names",
    "_from_ratios": "arguments",
    "_restore": "laws.from_scipy.law",
    "_unwatched": "progress",
}
# The modules of 0.1.0 that are gone, with the names that its pickles look up in each.
_GONE = {
    "model.continuous": ["_restore"],
    "model.empirical": ["Empirical"],
    "model.errors": [
        "AccuracyWarning",
        "CertificationError",
        "NotSupportedError",
        "UnderflowWarning",
    ],
    "model.laws": ["Deterministic", "Exponential"],
    "model.numbers": ["Numbers", "_from_ratios"],
    "model.phase_type": ["Chain", "Erlang", "Hyperexponential", "PhaseType"],
    "model.scipy_names": ["Recipe"],
    "simulation.crew": ["_unwatched"],
    "simulation.lanes": ["Effort"],
    "traces": [],
    "traces.reader": ["read_trace"],
}
# 0.1.0 stored these laws as their fields, of which these are the constructor's arguments.
_FIELDS = {
    "Deterministic": ["_mean"],
    "Erlang": ["shape", "_mean"],
    "Exponential": ["_mean"],
    "Hyperexponential": ["_probs", "_means"],
    "PhaseType": ["_initial", "_generator"],
}


def by_name(name: str, *arguments: object, **keywords: object) -> tuple[Any, ...]:
    """What `__reduce__` returns to have the object rebuilt by psfast.name(...)."""
    return build, (name, _plain(arguments), {key: _plain(v) for key, v in keywords.items()})


def by_method(owner: object, name: str, *arguments: object, **keywords: object) -> tuple[Any, ...]:
    """What `__reduce__` returns to have the object rebuilt by owner.name(...)."""
    return call, (owner, name, _plain(arguments), *([keywords] if keywords else []))


def build(name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Stored pickles call this, so its name and arguments must stay."""
    return _find(name)(*arguments, **keywords)


def call(owner: object, name: str, arguments: tuple[Any, ...], keywords: Any = None) -> Any:
    """Stored pickles call this, so its name and arguments must stay."""
    return getattr(owner, name)(*arguments, **(keywords or {}))


def _plain(value: Any) -> Any:
    """As a user could pass it, with its exact value."""
    if type(value) is tuple:
        return tuple(map(_plain, value))
    if not isinstance(value, Numbers):
        return value
    return value.doubles if value.fractions is None else value.fractions


def _find(name: str) -> Any:
    return getattr(
        import_module(f"psfast.{_INTERNAL[name]}" if name in _INTERNAL else "psfast"), name
    )


def add_released_modules() -> None:
    for path, names in _GONE.items():
        module = ModuleType(f"psfast.{path}", "Stands in for a module that old pickles name.")
        vars(module)["__getattr__"] = partial(_released, names)
        sys.modules.setdefault(module.__name__, module)


def _released(names: list[str], name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    kind = _find(name)
    if name not in _FIELDS:
        return kind

    def construct(law: Any, fields: dict[str, Any]) -> None:
        """The pickle already refers to this object, so it becomes the law in place."""
        object.__setattr__(law, "__class__", kind)
        kind.__init__(law, *(_plain(fields[key]) for key in _FIELDS[name]))

    return type(f"Stored{name}", (kind,), {"__setstate__": construct})


def ignoring(name: str) -> Callable[[str], None]:
    """A module's `__getattr__`, for a deleted name that old pickles hold but never use."""

    def find(asked: str) -> None:
        if asked != name:
            raise AttributeError(f"no attribute {asked!r} in this module of psfast")

    return find


def current_family(family: Any, queue: Any, size: object) -> Any:
    """One from 0.1.0 has a name, and may be the wrong model: it compared rounded sizes."""
    return queue.sojourn(_plain(size))._family if hasattr(family, "name") else family
