"""Arguments that are a pandas Series or an xarray DataArray: broadcast by name, and labelled back.

The work itself sees plain arrays. A new dimension goes in front of those so far, where NumPy's
broadcasting leaves the earlier arrays as they are.
"""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from psfast.errors import warn

Method = TypeVar("Method", bound=Callable[..., Any])

# Set while a labelled call is at work, so that the calls it makes get plain arrays back.
_IS_INSIDE: ContextVar[bool] = ContextVar("is_inside", default=False)
# The commonest arguments, which are let through at once.
_PLAIN = float, int, np.ndarray, list


def _is_a(value: object, module: str, kind: str) -> bool:
    """Neither package is imported here. Until it is, no such object exists."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def is_labelled(value: object) -> bool:
    if isinstance(value, _PLAIN):
        return False
    return _is_a(value, "pandas", "Series") or _is_a(value, "xarray", "DataArray")


class Dimensions(NamedTuple):
    """Of the labelled arguments so far. A Series has one, named as its index."""

    # In the order in which they came, and in that of the plain arrays.
    lengths: dict[Hashable, int]
    layout: tuple[Hashable, ...]
    indexes: dict[Hashable, Any]
    # The coordinates of the DataArrays, or None if all were Series.
    coordinates: dict[Hashable, Any] | None

    @classmethod
    def none(cls) -> Dimensions:
        return cls({}, (), {}, None)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.lengths[dimension] for dimension in self.layout)

    def join(self, name: str, value: Any) -> tuple[Dimensions, Any]:
        """With those of `value`, which comes back as a plain array laid out along them."""
        if not is_labelled(value):
            return self, value
        coordinates = self.coordinates
        if _is_a(value, "pandas", "Series"):
            own = ("index" if value.index.name is None else value.index.name,)
            indexes = {own[0]: value.index}
        else:
            own, coordinates = value.dims, {**(coordinates or {}), **value.coords}
            indexes = {key: index for key, index in value.indexes.items() if key in own}
        lengths = dict(zip(own, value.shape, strict=True))
        for key in self.lengths.keys() & lengths:
            has_both = key in indexes and key in self.indexes
            if lengths[key] != self.lengths[key] or (
                has_both and not indexes[key].equals(self.indexes[key])
            ):
                message = (
                    f"{name} does not have the same labels along {key!r} as the arguments before "
                    "it, so it is taken by position; give its dimension another name to get every "
                    "combination, or pass a plain array"
                )
                warn(UserWarning(message))
                return self, np.asarray(value)
        layout = (*(key for key in own if key not in self.lengths), *self.layout)
        plain = np.asarray(value).transpose([own.index(key) for key in layout if key in own])
        joined = Dimensions(self.lengths | lengths, layout, self.indexes | indexes, coordinates)
        return joined, plain.reshape([lengths.get(key, 1) for key in layout])

    def attach(self, found: Any) -> Any:
        """An array that plain arguments have given further dimensions stays plain."""
        if isinstance(found, tuple):
            return getattr(found, "_make", tuple)(map(self.attach, found))
        if not self.layout or np.shape(found) != self.shape:
            return found
        values = np.transpose(found, [self.layout.index(key) for key in self.lengths])
        if self.coordinates is not None:
            coordinates = self.indexes | self.coordinates
            return sys.modules["xarray"].DataArray(values, coordinates, list(self.lengths))
        pandas, (index, *others) = sys.modules["pandas"], list(self.indexes.values())
        if others:
            levels = [level.to_flat_index() for level in (index, *others)]
            index = pandas.MultiIndex.from_product(levels)
        return pandas.Series(values.ravel(), index)


def labelled(*names: str) -> Callable[[Method], Method]:
    """The arguments with these names broadcast by name, also with the `_dimensions` of `self`."""

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)

        @functools.wraps(method)
        def call(*arguments: Any, **keywords: Any) -> Any:
            own = getattr(arguments[0], "_dimensions", None) if arguments else None
            given = (*arguments[1:], *keywords.values())
            if (own is None and not any(map(is_labelled, given))) or _IS_INSIDE.get():
                return method(*arguments, **keywords)
            bound, dimensions = signature.bind(*arguments, **keywords), own or Dimensions.none()
            for name in filter(bound.arguments.__contains__, names):
                dimensions, bound.arguments[name] = dimensions.join(name, bound.arguments[name])
            token = _IS_INSIDE.set(True)
            try:
                return dimensions.attach(method(*bound.args, **bound.kwargs))
            finally:
                _IS_INSIDE.reset(token)

        return cast(Method, call)

    return decorate
