"""Owns python-flint's process-wide precision, and raises it until a ball is tight."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import TypeVar

from flint import acb, arb, ctx, fmpq

from psfast.errors import CertificationError

# The limits under "Precision and limits" in docs/certified.md.
MAX_DIGITS = 10_000
MAX_BITS = 2**17
MAX_NODES = 400_000

Ball = TypeVar("Ball", bound=arb | acb)
Result = TypeVar("Result")

_lock = threading.RLock()


def _renew_lock() -> None:
    # The thread that held the lock does not exist in a forked child.
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def working(bits: int, series_terms: int | None = None) -> Iterator[None]:
    """Hold the lock, and restore `ctx.prec` and `ctx.cap` however the block ends."""
    with _lock:
        saved = ctx.prec, ctx.cap
        try:
            ctx.prec = bits
            if series_terms is not None:
                ctx.cap = series_terms
            yield
        finally:
            ctx.prec, ctx.cap = saved


def call_at(bits: int, work: Callable[..., Result], *arguments: object) -> Result:
    """As a block of `working`, at a third of its cost. It is for what is done at every point."""
    with _lock:
        saved = ctx.prec
        try:
            ctx.prec = bits
            return work(*arguments)
        finally:
            ctx.prec = saved


def precisions(first: int) -> Iterator[int]:
    """Doubling precisions up to the cap. Asking for one more is the error."""
    bits = min(first, MAX_BITS)
    yield bits
    while bits < MAX_BITS:
        bits = min(2 * bits, MAX_BITS)
        yield bits
    raise CertificationError(
        f"the value cannot be proven within the cap of {MAX_BITS} bits; ask for fewer digits"
    )


def tighten(attempt: Callable[[], Ball], good_bits: int, guard_bits: int) -> Ball:
    """The first ball from `attempt` whose relative radius is at most 2^-good_bits."""
    for bits in precisions(good_bits + guard_bits):
        result = call_at(bits, attempt)
        if result.is_exact() or (result.is_finite() and result.rel_accuracy_bits() > good_bits):
            break
    return result


def check_nodes(nodes: arb) -> None:
    if not nodes < MAX_NODES:
        raise CertificationError(
            f"the quadrature needs more than its limit of {MAX_NODES} nodes; ask for fewer "
            "digits, or for a less extreme point"
        )


def rational(value: Fraction) -> fmpq:
    return fmpq(*value.as_integer_ratio())


def ball(value: Fraction) -> arb:
    return arb(fmpq(*value.as_integer_ratio()))


def fraction(point: arb) -> Fraction:
    """The midpoint of a ball, exactly."""
    mantissa, exponent = point.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def widen(value: arb, error: arb) -> arb:
    """`value` with |error| added to its radius."""
    return value + arb(0, error.abs_upper()) if error.is_finite() else arb("nan")


def widen_complex(value: acb, error: arb) -> acb:
    return acb(widen(value.real, error), widen(value.imag, error))


def unit_roundoff() -> arb:
    return arb(2) ** -ctx.prec


def bits_for(digits: int) -> int:
    """A ball that is good to these has a relative radius below 10^-digits / 2."""
    return math.ceil(digits * math.log2(10)) + 4


def precision_in_nats() -> float:
    """A little over, since it only aims the truncations."""
    return 0.6932 * ctx.prec
