"""Numeric arguments, read once as doubles and as the exact values they stand for."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from functools import reduce
from itertools import chain
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psfast.kept import cached_property

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Scalar: TypeAlias = float | Fraction | Decimal | str
Values: TypeAlias = ArrayLike | Scalar
Exact: TypeAlias = float | Fraction

# "1e999999999" as a Fraction would fill the memory.
_MAX_DECIMAL_EXPONENT = 1000
# Of one array: 32 GB of doubles.
_MOST_POINTS = 4 * 10**9
# NumPy's limit, which also ends the walk through a list that holds itself.
_MOST_DIMENSIONS = 64


def _unwrap(value: object) -> object:
    return value[()] if isinstance(value, np.ndarray) and not value.shape else value


def either(**names: Any) -> Any:
    """The one that is given, of an argument's own name and SciPy's."""
    given = [value for value in names.values() if value is not None]
    if len(given) != 1:
        raise TypeError(f"give exactly one of {' and '.join(names)}, which mean the same")
    return given[0]


def read_exact(name: str, value: object) -> Exact:
    """One real number without rounding: floats stay floats, the rest become Fractions.

    A string may be a decimal, a ratio or a percentage.
    """
    if type(value) is int:
        return Fraction(value)
    if type(value) is float:
        return value
    value = _unwrap(value)
    try:
        if isinstance(value, str) and value.endswith("%") and value.count("%") == 1:
            return read_exact(name, value[:-1]) / 100
        if isinstance(value, str):
            value = Fraction(value) if "/" in value else Decimal(value)
    except (ArithmeticError, ValueError):
        raise ValueError(f"{name} must be a real number, got {value!r}") from None
    if isinstance(value, float | np.float32 | np.float16):
        return float(value)
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, np.floating):
        return Fraction(*value.as_integer_ratio()) if np.isfinite(value) else float(value)
    if not isinstance(value, Decimal):
        raise ValueError(f"{name} must be a real number, got {value!r}")
    if not value.is_finite():
        return math.nan if value.is_nan() else float(value)
    if abs(value.adjusted()) > _MAX_DECIMAL_EXPONENT:
        raise ValueError(
            f"{name} must have a decimal exponent within ±{_MAX_DECIMAL_EXPONENT}, got {value}"
        )
    return Fraction(value)


def read_integer(name: str, value: object, least: int, most: int) -> int:
    if type(value) is int and least <= value <= most:
        return value
    value = _unwrap(value)
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if not is_whole or isinstance(value, bool) or not least <= cast(int, value) <= most:
        raise ValueError(f"{name} must be an integer in [{least}, {most}], got {value!r}")
    return int(cast(int, value))


def nearest_double(value: Exact) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def product_error(a: Floats, b: Floats) -> Floats:
    """a b - fl(a b), by Dekker's splitting of the mantissas."""

    def split(mantissa: Floats) -> tuple[Floats, Floats]:
        scaled = mantissa * (2.0**27 + 1)
        high = scaled - (scaled - mantissa)
        return high, mantissa - high

    (a, a_exponent), (b, b_exponent) = np.frexp(a), np.frexp(b)
    (a_high, a_low), (b_high, b_low) = split(a), split(b)
    error = ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low
    return np.asarray(np.ldexp(error, a_exponent + b_exponent))


def require_probabilities(values: NDArray[Any]) -> None:
    """NaN passes."""
    if values.dtype == object:
        require("p", values, [not (p < 0 or p > 1) for p in values.flat], "in [0, 1]")
    elif not values.shape:
        require("p", values, np.bool_(not (values[()] < 0 or values[()] > 1)), "in [0, 1]")
    # Two reductions, so that valid input allocates nothing.
    elif values.size and (np.fmin.reduce(values, None) < 0 or np.fmax.reduce(values, None) > 1):
        require("p", values, ~((values < 0) | (values > 1)), "in [0, 1]")


def _require_room(name: str, count: int) -> None:
    if count > _MOST_POINTS:
        raise ValueError(
            f"{name} must make at most {_MOST_POINTS:.0e} points, got {count}; go in parts"
        )


def as_array(name: str, values: object) -> NDArray[Any]:
    """`values` as an array that loses no digit: of objects, if no one numeric type holds them."""
    if type(values) is float:
        return np.array(values)
    if type(values) is np.ndarray and values.dtype.kind == "f" and values.size <= _MOST_POINTS:
        return values
    if _has_masked_entries(values):
        raise ValueError(
            f"{name} must have no masked entries; pass its compressed() or filled() form"
        )
    if isinstance(values, range):
        _require_room(name, max(0, -((values.start - values.stop) // values.step)))
        # NumPy would first make a list, at five times the memory.
        if max(abs(values.start), abs(values.stop), abs(values.step)) < 2**53:
            return np.arange(values.start, values.stop, values.step)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a number or a rectangular array of numbers") from None
    _require_room(name, array.size)
    if array.dtype.kind in "mM":
        raise ValueError(
            f"{name} must be plain numbers, got {array.dtype}; divide durations by a unit, such as "
            "numpy.timedelta64(1, 'ms')"
        )
    if array.dtype.kind == "U":
        return np.asarray(values, dtype=object)
    if array.dtype.kind == "f" and isinstance(values, Sequence):
        large = np.abs(array) >= np.float64(2**53)
        if large.any():
            objects = np.asarray(values, dtype=object)
            if any(isinstance(_unwrap(value), numbers.Integral) for value in objects[large]):
                return objects
    return array


def _has_masked_entries(values: object) -> bool:
    """NumPy drops a mask in silence, also that of an array inside a list."""
    # Until numpy.ma is imported, which is slow, no masked array exists.
    if (masked := getattr(sys.modules.get("numpy.ma"), "MaskedArray", None)) is None:
        return False
    if not isinstance(values, (masked, list, tuple)):
        return False
    level = [values]
    for _ in range(_MOST_DIMENSIONS + 1):
        kinds = set(map(type, level))
        if any(issubclass(kind, masked) for kind in kinds) and any(map(np.ma.is_masked, level)):
            return True
        if not any(issubclass(kind, list | tuple) for kind in kinds):
            break
        rows = {id(row): row for row in level if isinstance(row, list | tuple)}
        level = list(chain.from_iterable(rows.values()))
    return False


def object_array(name: str, values: object) -> NDArray[Any]:
    """Each entry keeps its own type: an integer beside a float stays an integer."""
    array = as_array(name, values)
    return np.asarray(values if isinstance(values, Sequence) else array, dtype=object)


def exact_array(name: str, values: object) -> NDArray[Any]:
    """An object array of floats and Fractions."""
    array = object_array(name, values)
    exact = [read_exact(name, value) for value in array.flat]
    return np.fromiter(exact, object, len(exact)).reshape(array.shape)


def real_array(name: str, values: object) -> NDArray[Any]:
    """An array that casts to doubles. Numeric arrays pass through without a copy."""
    array = as_array(name, values)
    if array.dtype.kind in "biuf":
        return array
    return rounded_array(name, exact_array(name, array))


def rounded_array(name: str, exact: NDArray[Any]) -> Floats:
    """The doubles nearest to an object array of floats and Fractions."""
    doubles = [nearest_double(value) for value in exact.flat]
    kept = [
        isinstance(value, float) or value == double or sys.float_info.min <= abs(double) < math.inf
        for value, double in zip(exact.flat, doubles, strict=True)
    ]
    if not all(kept):
        require(name, exact, kept, "within the range of a double")
    return np.array(doubles).reshape(exact.shape)


def signed_probabilities(p: Values) -> NDArray[Any]:
    """An exact p between 1/2 and 1 goes to the kernels as p - 1, which keeps its digits."""
    array = as_array("p", p)
    if array.dtype.kind in "biuf":
        require_probabilities(array)
        return array
    exact = exact_array("p", array)
    require_probabilities(exact)
    signed = [value - 1 if 0.5 < value < 1 else value for value in exact.flat]
    return rounded_array("p", np.array(signed, dtype=object).reshape(exact.shape))


def joint_shape(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    """As `numpy.broadcast_shapes`, which takes several times as long."""
    if len(first) < len(second):
        first, second = second, first
    joint = list(first)
    for axis, length in enumerate(second, len(first) - len(second)):
        if joint[axis] == 1:
            joint[axis] = length
        elif length not in (1, joint[axis]):
            raise ValueError(f"cannot broadcast the shapes {first} and {second}")
    return tuple(joint)


def broadcast_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        joint: tuple[int, ...] = reduce(joint_shape, shapes.values(), ())
    except ValueError:
        listed = " and ".join(f"{name} of shape {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"cannot broadcast {listed}") from None
    if (count := math.prod(joint)) > _MOST_POINTS:
        _require_room(" and ".join(name for name, shape in shapes.items() if shape), count)
    return joint


def require(
    name: str,
    values: NDArray[Any],
    valid: ArrayLike,
    allowed: str,
    error: type[ValueError] = ValueError,
) -> None:
    """Raise an `error` that names the first of `values` that is not `valid`."""
    if valid is not True and valid is not np.True_ and not np.asarray(valid).all():
        first = values.flat[np.argmin(valid)]
        if isinstance(first, Fraction):
            first = Context(prec=30).divide(first.numerator, first.denominator)
        raise error(f"{name} must be {allowed}, got {first}")


@dataclass(frozen=True, eq=False)
class Numbers:
    """A read-only array of parameters. `fractions` is None where the doubles are exact."""

    doubles: Floats
    fractions: NDArray[Any] | None

    def __post_init__(self) -> None:
        self.doubles.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.fractions is None:
            return Numbers, (self.doubles, None)
        # Python 3.10 pickles a Fraction as text, which fails past 4,300 digits.
        parts = [v if isinstance(v, float) else v.as_integer_ratio() for v in self.fractions.flat]
        return _from_ratios, (self.doubles, parts)

    @classmethod
    def read(cls, name: str, values: object) -> Numbers:
        if type(values) in (float, int, str, Fraction):
            return cls._read_one(name, values)
        array = as_array(name, values)
        is_double = array.dtype.kind == "f" and array.itemsize <= 8
        if is_double or (array.dtype.kind in "iu" and (np.abs(array) <= 2**53).all()):
            return cls(array.astype(np.float64), None)
        exact = exact_array(name, array)
        doubles = rounded_array(name, exact)
        is_rounded = exact.ravel().tolist() != doubles.ravel().tolist()
        return cls(doubles, exact if is_rounded else None)

    @classmethod
    def _read_one(cls, name: str, value: object) -> Numbers:
        """Plain arithmetic is several times quicker than that of an array."""
        if isinstance(value, float) or (isinstance(value, int) and abs(value) <= 2**53):
            return cls(np.array(float(value)), None)
        exact = read_exact(name, value)
        double = nearest_double(exact)
        if isinstance(exact, Fraction) and sys.float_info.min <= abs(double) < math.inf:
            is_rounded = double.as_integer_ratio() != exact.as_integer_ratio()
            return cls(np.array(double), np.array(exact, object) if is_rounded else None)
        return cls.read(name, np.array(exact, object))

    @classmethod
    def read_positive(cls, name: str, values: object) -> Numbers:
        read = cls.read(name, values)
        doubles = read.doubles if read.shape else read.doubles.item()
        require(name, read.doubles, (doubles > 0) & (doubles < math.inf), "positive and finite")
        return read

    @classmethod
    def read_one_positive(cls, name: str, value: object) -> Numbers:
        read = cls.read_positive(name, value)
        if read.shape:
            raise ValueError(f"{name} must be a single number, got an array of shape {read.shape}")
        return read

    @property
    def shape(self) -> tuple[int, ...]:
        return self.doubles.shape

    def at(self, index: tuple[int, ...] = ()) -> Fraction:
        """The exact value at an index of any shape that this array broadcasts to."""
        if not self.doubles.ndim:
            return self._only
        own = index[len(index) - len(self.shape) :]
        own = tuple(i if n > 1 else 0 for i, n in zip(own, self.shape, strict=True))
        return Fraction((self.doubles if self.fractions is None else self.fractions)[own])

    @cached_property
    def _only(self) -> Fraction:
        value = (self.doubles if self.fractions is None else self.fractions).item()
        return value if type(value) is Fraction else Fraction(*value.as_integer_ratio())

    def equals(self, value: Fraction) -> NDArray[np.bool_]:
        """Where the exact values are `value`, which equal doubles do not prove."""
        if self.fractions is not None:
            return np.asarray(self.fractions == value, dtype=bool)
        double = nearest_double(value)
        return np.asarray((self.doubles == double) & (double == value))

    def rounding_errors(self) -> Floats:
        """Exact value minus double."""
        if self.fractions is None:
            return np.zeros(())
        return np.array(list(map(_rounding_error, self.fractions.flat))).reshape(self.shape)

    def __repr__(self) -> str:
        if self.fractions is None:
            return repr(self.doubles.tolist())
        spelled = [_spell(value) for value in self.fractions.flat]
        return repr(np.array(spelled, dtype=object).reshape(self.shape).tolist())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Numbers)
            and self.shape == other.shape
            and np.array_equal(self.doubles, other.doubles)
            and (self.fractions is None) == (other.fractions is None)
            and (self.fractions is None or bool(np.all(self.fractions == other.fractions)))
        )

    def __hash__(self) -> int:
        return hash((self.shape, (self.doubles + 0.0).tobytes()))


def _rounding_error(value: Exact) -> float:
    """In whole numbers, which spares the greatest common divisors of a Fraction."""
    (top, bottom), (near, unit) = value.as_integer_ratio(), float(value).as_integer_ratio()
    return (top * unit - near * bottom) / (bottom * unit)


def _from_ratios(doubles: Floats, parts: list[float | tuple[int, int]]) -> Numbers:
    exact = [part if isinstance(part, float) else Fraction(*part) for part in parts]
    return Numbers(doubles, np.array(exact, dtype=object).reshape(doubles.shape))


def _spell(value: Exact) -> float | str:
    """A literal that reads back as `value`: a float, a short decimal, or a ratio."""
    double = float(value)
    if double == value:
        return double
    return repr(double) if Fraction(repr(double)) == value else str(value)
