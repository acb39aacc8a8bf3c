"""`psfast.invert`: a real function from its Laplace transform."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from psfast.arguments import (
    Complexes,
    Floats,
    Scalar,
    Values,
    nearest_double,
    read_exact,
    real_array,
)
from psfast.errors import AccuracyWarning, underflow_warning, warn
from psfast.inversion.bands import InvertedBand
from psfast.inversion.callback import first_rule, invert_callable
from psfast.inversion.growth import invert_growing
from psfast.inversion.user_transform import UserTransform
from psfast.labels import labelled
from psfast.model.methods import read_tolerance

# The times of one band span this factor, and share their values of the transform.
_BAND = 2.5
# Undoing a delay at Re s = 6 / time overflows for times below about this share of it.
_LEAST_LAG = 1 / 50
# For one time, by a named method.
_MOST_NODES = 2e4
# A named method's first rule takes this many times at once, which bounds the memory.
_CHUNK = 2**12
# s F(s) tends to 0 if each of its last samples is below this share of the one before.
_FALLING = 0.9
# With few finite samples of s F(s), a last one below this has only underflowed.
_VANISHED = 1e-100
_NAMED = "talbot", "euler"
_OTHER_METHOD = "this method does not converge there, but the default does"
_TOO_FAST = "the function oscillates too fast for so late an x"
_ENDLESS = "the limit at infinity is not computed"
_TOO_LARGE = "the function is too large there for a double"
_NOISY = (
    "the transform loses digits to rounding, and the function is small there beside that noise; "
    "rewrite it so that nothing cancels"
)
_SMALL = (
    "the function is small there beside its earlier values, or is not smooth; pass shift if it "
    "decays exponentially, and delay if it starts late"
)


@labelled("x")
def invert(
    transform: Callable[[Any], Any],
    x: Values,
    *,
    method: str = "auto",
    rtol: float = 1e-8,
    shift: Scalar = 0.0,
    delay: Scalar = 0.0,
    return_error: bool = False,
) -> Any:
    """The real function f with a given Laplace transform.

    Parameters
    ----------
    transform : callable
        Gives the integral of exp(-s t) f(t), for a complex array s or for one complex number.
    x : array_like
        Where f is wanted. It is 0 before 0, and f(0) is the limit from the right.
    method : {"auto", "iseger", "talbot", "euler"}
        "auto" is Den Iseger's method, which also measures the error of the last two.
    rtol : float
        A value whose estimated relative error is above it comes with an `AccuracyWarning`.
    shift : float
        A rate at which f decays: the transform has no singularity right of Re s = -shift. If one
        is found there, the shift is lowered.
    delay : float
        f is 0 before it. The transform includes its factor exp(-s delay).
    return_error : bool
        Whether to return the estimated absolute errors too.

    Returns
    -------
    values : float or ndarray
        f(x), in the shape of `x`. It is NaN, with a warning, where the growth of f or an overflow
        of the transform leaves no digit.
    errors : float or ndarray
        Only with `return_error`.

    Examples
    --------
    >>> import psfast as ps
    >>> print(f"{ps.invert(lambda s: 1 / (s - 1), 5):.4f}")
    148.4132
    """
    tolerance = read_tolerance(method, rtol, 1e-8)
    rate, start = _read_finite("shift", shift, -math.inf), _read_finite("delay", delay, 0)
    moved, points = UserTransform(transform, rate, start), real_array("x", x).astype(float)
    times = points.ravel() - start
    values = np.where(times < 0, 0.0, np.nan)
    errors = np.where(times == np.inf, np.inf, 0.0)
    shifts = np.full(times.size, rate)
    # Each band's places, and the likely cause of a miss there.
    causes = [(np.flatnonzero(times == np.inf), _ENDLESS)]
    overflows = []
    with np.errstate(all="ignore"):
        is_open = (times >= 0) & (times < np.inf)
        if (first_times := times == 0).any() and (not start or _starts_from_zero(moved, start)):
            values[first_times], errors[first_times] = (0, 0) if start else _initial_value(moved)
            is_open &= ~first_times
        inside = np.flatnonzero(is_open)
        inside = inside[times[inside].argsort()]
        rising = np.maximum(times[inside], start * _LEAST_LAG)
        end = inside.size
        while end:
            latest = float(rising[end - 1])
            first = int(rising.searchsorted(latest / _BAND))
            where, end = inside[first:end], first
            found, band = invert_growing(moved, times[where], latest, tolerance)
            is_lost = np.isnan(band.values)
            causes.append((where[is_lost], _why_lost(band, found.shift, rate)))
            is_met = band.errors <= tolerance * np.abs(band.values)
            causes.append((where[is_met], _OTHER_METHOD if method in _NAMED else _SMALL))
            causes.append((where, _why_missed(band, found.shift, rate)))
            overflows.append(band.overflow if is_lost.all() else "")
            if method in _NAMED and not is_lost.all():
                band = _by_name(method, found, times[where], band, tolerance)
            values[where], errors[where], shifts[where] = band.values, band.errors, found.shift
            if not is_lost.all():
                moved = found
        if overflows and all(overflows):
            raise ValueError(overflows[0])
        decays = shifts * np.where((times > 0) & (times < np.inf), times, 0)
        errors += 2.0**-52 * np.abs(values * decays)
        missed = ~(errors <= tolerance * np.abs(values)) & ~np.isnan(times)
        # The decay comes in halves, since it may underflow where the product does not.
        was_zero, root = values == 0, np.exp(-decays / 2)
        values, errors = (np.where(part == 0, 0, part * root * root) for part in (values, errors))
        missed |= np.isinf(values)
    if missed.any():
        # A NaN needs its explanation most.
        is_lost = missed & np.isnan(values) & (times < np.inf)
        place = int((is_lost if is_lost.any() else missed).argmax())
        cause = next((text for where, text in causes if place in where), _SMALL)
        message = (
            f"invert with method={method!r} may miss rtol={tolerance:g} at {missed.sum()} of "
            f"{missed.size} points, the first {'NaN ' * bool(is_lost.any())}at "
            f"x = {points.flat[place]}: {_TOO_LARGE if np.isinf(values[place]) else cause}"
        )
        warn(AccuracyWarning(message))
    if tiny := int(np.count_nonzero((np.abs(values) < sys.float_info.min) & ~was_zero & ~missed)):
        warn(underflow_warning("f", tiny, values.size))
    errors = np.where(np.isnan(errors) & ~np.isnan(times), np.inf, errors)
    values, errors = values.reshape(points.shape)[()], errors.reshape(points.shape)[()]
    return (values, errors) if return_error else values


def _why_missed(band: InvertedBand, shift: float, given_shift: float) -> str:
    """The likely cause of a miss in a band that was inverted with this `shift`."""
    if band.overflow:
        return band.overflow
    if band.survey.height and np.isinf(band.errors).all():
        return _TOO_FAST
    if shift == given_shift:
        return _NOISY if band.survey.noise.levels.any() and not band.survey.height else _SMALL
    return (
        f"the transform has a singularity right of Re s = {0.0 - given_shift:g}, near "
        f"{-shift:.3g}, and the function is small there beside that growth, or is not smooth"
    )


def _why_lost(band: InvertedBand, shift: float, given_shift: float) -> str:
    """The cause of a NaN."""
    right = f"the transform has a singularity right of Re s = {0.0 - given_shift:g}"
    if shift != given_shift:
        detail = f", and {_TOO_FAST}" * bool(band.survey.height and np.isinf(band.errors).all())
        return f"{right}{detail}; no digit was found past it, so try shift={shift:.6g} or lower"
    if band.survey.is_analytic:
        return _why_missed(band, shift, given_shift)
    return (
        f"{right}, and of every line that was tried; check its branch cuts, or try as shift minus "
        "the real part of its last singularity"
    )


def _read_finite(name: str, value: Scalar, least: float) -> float:
    number = nearest_double(read_exact(name, value))
    if not (math.isfinite(number) and number >= least):
        raise ValueError(f"{name} must be finite{' and not negative' * (least == 0)}, got {value}")
    return number


def _initial_value(transform: UserTransform) -> tuple[float, float]:
    """The limit of s F(s), up to where the transform overflows or cancels to 0."""
    s = np.exp2(np.arange(0.0, 200, 2))
    if complaint := transform.not_finite(s[:1] + 1j):
        raise ValueError(complaint)
    limits = (s * transform(s + 0j)).real
    last = int(np.flatnonzero(np.append(True, np.isfinite(limits) & (limits != 0)))[-1])
    limits = limits[:last]
    if limits.size < 4:
        return 0.0, math.inf if limits.size and np.abs(limits[-1]) > _VANISHED else 0.0
    changes = np.abs(np.diff(limits[-3:])).sum()
    if (np.abs(limits[-3:] / limits[-4:-1]) < _FALLING).all():
        return 0.0, 0.0
    return float(limits[-1]), float(changes + 2.0**-52 * abs(limits[-1]))


def _starts_from_zero(transform: UserTransform, delay: float) -> bool:
    """Whether s F(s) falls to 0. A delay can be undone far up a line, but not far right."""
    # exp(300) is still a double.
    s = (1 + 1j * np.geomspace(1e15, 1e21, 7)) * 300 / delay
    sizes = np.abs(s * transform(s))
    return bool((sizes[1:] < 0.8 * sizes[:-1]).all())


def _by_name(
    method: str, transform: UserTransform, times: Floats, band: InvertedBand, rtol: float
) -> InvertedBand:
    """Its first rule on all times at once, then its own refinement. `band` measures the errors."""
    nodes, weights = first_rule(method)
    values = np.empty(times.size)
    for start in range(0, times.size, _CHUNK):
        scales = 1 / times[start : start + _CHUNK]
        terms = transform(scales[:, None] * nodes) * weights
        values[start : start + _CHUNK] = terms.real.sum(axis=1) * scales

    def scaled(s: Complexes) -> tuple[Complexes, Floats]:
        return transform(s), np.zeros(s.size)

    room = rtol * np.abs(band.values) - band.errors
    for k in np.flatnonzero(~(np.abs(values - band.values) <= room) & (room > 0) & (times > 0)):
        for height in {0.0, band.survey.height}:
            value, _, log_scale = invert_callable(
                method, scaled, times[k], 0.0, times[k], 0.0, rtol / 4, _MOST_NODES, height
            )
            value *= np.exp(log_scale)
            if np.isnan(values[k]) or abs(value - band.values[k]) < abs(values[k] - band.values[k]):
                values[k] = value
    # No contour starts at time 0, where the limit from the right stands in.
    values = np.where((times > 0) & ~np.isnan(band.values), values, band.values)
    return band._replace(values=values, errors=band.errors + np.abs(values - band.values))
