"""Quantiles, by a search on the log of the smaller tail that ends in a certificate.

The tail is monotone. So if it is surely short of p at one time and surely past p at another, the
quantile lies between them, whatever jumps or plateaus there are. Only those two times need digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from psfast.arguments import Floats
from psfast.numerics.logs import ULP, Logs
from psfast.solvers.plan import Quantiles

# Takes rising times, the error that is enough there, and the log of the value that is sought.
Tail: TypeAlias = Callable[[Floats, float, float], Logs]

# Gives some of the places between two times at which the tail may jump.
Jumps: TypeAlias = Callable[[float, float], list[float]]

# A time this much below a jump, relatively, is surely before it.
_JUMP_WIDTH = 1.2e-14
# The solver's range of times.
_LARGEST, _SMALLEST = 1e280, 1e-280
# While it homes in, the search takes any value that has this error.
_ROUGH = 0.3
# Its first times, as multiples of the guess.
_FIRST_SPREAD = np.geomspace(0.7, 1.3, 12).tolist()
# Around each estimate it looks at these distances, in tolerances.
_CLUSTER = [-2000, -200, -30, -5, -0.9, -0.1, 0, 0.1, 0.9, 5, 30, 200, 2000]
# And at these shares of a bracket that shrinks slowly, or that holds a jump.
_INNER = [k / 8 for k in range(1, 8)]
# No tail is asked for less error than this.
_FINEST = 2e-13
_MOST_ROUNDS = 120


class _Probe(NamedTuple):
    """The surplus is the log of the tail over p, signed to rise through 0 at the quantile."""

    time: float
    surplus: float
    error: float


def find_quantiles(
    tail: Tail,
    upper: bool,
    log_p: Floats,
    start: float,
    guesses: Floats,
    tolerance: float,
    jumps_between: Jumps,
) -> Quantiles:
    """None of them is at `start`, where the support begins."""
    sign, answers, correction = -1 if upper else 1, [], 1.0

    def evaluate(times: list[float], enough: float, target: float) -> list[_Probe]:
        rising = sorted({min(max(time, start), _LARGEST) for time in times})
        logs, errors = tail(np.array(rising), enough, target)
        return [
            # An upper bound below p still tells the side.
            _Probe(time, sign * (log - target), error if error < math.inf else 0.0)
            for time, log, error in zip(rising, logs.tolist(), errors.tolist(), strict=True)
            if error < math.inf or log < target
        ]

    for target, guess in zip(log_p.tolist(), guesses.tolist(), strict=True):
        ask = partial(evaluate, target=target)
        answers.append(_search(ask, start, (guess - start) * correction, tolerance, jumps_between))
        if answers[-1][0] > start:
            # The next guess is likely to be off in the same way.
            correction = ((answers[-1][0] - start) / (guess - start)) ** (1 - 1 / len(log_p))
    times, errors, at_jump = np.array(answers).T
    return Quantiles(times, errors, at_jump > 0)


def _search(
    ask: Callable[[list[float], float], list[_Probe]],
    start: float,
    lag: float,
    tolerance: float,
    jumps_between: Jumps,
) -> tuple[float, float, bool]:
    """The time, its relative error, and whether it is at a jump. `lag` is a guess from `start`."""
    points, stride = ask([start + lag * share for share in _FIRST_SPREAD], _ROUGH), 1.5
    enough, reachable, width = _ROUGH, _FINEST, math.inf
    best = math.nan, math.inf, False
    for _ in range(_MOST_ROUNDS):
        if not points:
            break
        k = next((k for k, point in enumerate(points) if point.surplus >= 0), len(points))
        if k == len(points) or (k == 0 and points[0].time - start > 8 * ULP * start):
            if not (points[0].time > _SMALLEST and points[-1].time < _LARGEST):
                break
            further = ask(_outward(points, k == 0, start, stride), _ROUGH)
            points, stride = (
                sorted({*further, *points[:: len(points) - 1 or 1]} if further else ()),
                stride**1.7,
            )
            continue
        low, high = points[max(k - 1, 0)], points[k]
        gap, rise = high.time - low.time, high.surplus - low.surplus
        is_narrow, is_jump = gap <= 1.1 * _JUMP_WIDTH * high.time, _is_jump(points, k)
        estimate = high.time if is_narrow else _interpolate(points, k)
        below = max((p.time for p in points if p.surplus < -p.error), default=start)
        above = min((p.time for p in points if p.surplus >= p.error), default=math.inf)
        error = max(max(estimate - below, above - estimate) / estimate, 8 * ULP)
        best = estimate, error, is_narrow and rise > 2 * (low.error + high.error)
        is_located = is_narrow or (gap <= tolerance * estimate and not is_jump)
        if is_located and error <= tolerance:
            break
        # The certificate needs the tail to about half of its change over the tolerance.
        sides = [p for p in points if 0.5 < abs(p.time / estimate - 1) / tolerance < 1]
        unsure = [abs(p.surplus) for p in sides if abs(p.surplus) <= p.error]
        if is_located and unsure:
            if enough <= reachable:
                break
            enough = max(min(0.7 * min(unsure), enough / 2), enough / 30)
        elif enough == _ROUGH:
            enough = min(
                0.7 * tolerance * estimate * rise / gap if gap else 0,
                3 * tolerance * (1 + abs(high.surplus)) * 3,
            )
            enough = max(enough, 0.02 * tolerance)
        enough = max(enough, reachable)
        times = [estimate * (1 + distance * tolerance) for distance in _CLUSTER]
        times = [time for time in times if below < time < above]
        if gap > width / 30 or is_jump:
            times += [low.time + gap * share for share in _INNER]
            for place in jumps_between(low.time, high.time):
                times += [place * (1 - _JUMP_WIDTH), place]
        if high.time - start > 4 * (low.time - start) > 0:
            ratio = (high.time - start) / (low.time - start)
            times += [start + (low.time - start) * ratio**share for share in _INNER]
        if not (fresh := ask(times or [estimate], enough)):
            break
        worst = max((p.error for p in fresh if abs(p.surplus) <= p.error), default=0.0)
        if worst > enough:
            # The tail cannot be had more closely here.
            enough = reachable = 2 * worst
        asked = {point.time for point in fresh}
        is_good = [abs(p.surplus) > p.error or p.error <= enough for p in points]
        points = sorted(
            [
                *fresh,
                *(
                    p
                    for p, good in zip(points, is_good, strict=True)
                    if good and p.time not in asked
                ),
            ]
        )
        width = gap
    return best


def _outward(points: list[_Probe], downward: bool, start: float, stride: float) -> list[float]:
    """Further times, where the surplus is a line in the log of the lag from the start."""
    near, far = (points[0], points[-1]) if downward else (points[-1], points[0])
    lag, factor = near.time - start, abs(stride)
    if (
        math.isfinite(near.surplus - far.surplus)
        and near.surplus != far.surplus
        and far.time > start
    ):
        slope = (near.surplus - far.surplus) / math.log(lag / (far.time - start))
        if slope > 0:
            factor = min(max(math.exp(min(abs(near.surplus) / slope, 50)), factor**0.3), factor**3)
    lag = lag / factor if downward else lag * factor
    return [start + max(lag * spread, 4 * ULP * start) for spread in _FIRST_SPREAD]


def _interpolate(points: list[_Probe], k: int) -> float:
    """The time as a polynomial in the surplus, by Neville's rule, if that stays in the bracket."""
    low, high = points[max(k - 1, 0)], points[k]
    rise, width = high.surplus - low.surplus, high.time - low.time
    if not 0 < rise < math.inf:
        return low.time + width / 2
    linear = low.time - low.surplus / rise * width
    near = [
        p
        for p in points[max(k - 4, 0) : k + 4]
        if abs(p.time - linear) < 6 * width and p.error <= 30 * max(low.error, high.error)
    ]
    if len(near) < 3:
        return linear
    if not all(0 < b.surplus - a.surplus < math.inf for a, b in pairwise(near)):
        return linear
    times = [point.time for point in near]
    for step in range(1, len(near)):
        for i in range(len(near) - step):
            a, b = near[i].surplus, near[i + step].surplus
            times[i] = (b * times[i] - a * times[i + 1]) / (b - a)
    return times[0] if low.time <= times[0] <= high.time else linear


def _is_jump(points: list[_Probe], k: int) -> bool:
    """Whether the bracket rises by more than its errors, and far more steeply than its sides."""
    low, high = points[max(k - 1, 0)], points[k]
    rise, width = high.surplus - low.surplus, high.time - low.time
    if not rise > 2 * (low.error + high.error):
        return False
    sides = [(points[j], points[j + 1]) for j in (k - 2, k) if 0 <= j < len(points) - 1]
    return all((b.surplus - a.surplus) * width < rise * (b.time - a.time) / 3 for a, b in sides)
