"""The Bessel functions of short waits: (2.4), (2.16), and the inverse transform in (2.14).

With S = 2 t - u and y = sqrt(S² - m²), that inverse is the sum over m = u, 3u, 5u, ... <= S of
f(m) = 2 exp(-S) (I0(y) + S I1(y)/y). The integral of f from 0 to S is 2 (1 - exp(-S)).
"""

from __future__ import annotations

import math

import numpy as np

from psfast.arguments import Floats

# Beyond this S the jumps, of order exp(-S), are lost in rounding.
_SMOOTH = 50
# Below this u the images are many, and Euler-Maclaurin's terms fall like (u/pi)^k.
_DENSE, _CORRECTIONS = 0.25, 16
# An image whose log is this far below that of the sum is lost in rounding.
_NEGLIGIBLE = -40


def _scaled_ratio(y: Floats) -> Floats:
    """2 exp(-y) I1(y)/y."""
    from scipy.special import i1e

    return np.where(y < 1e-20, 1.0, 2 * i1e(y) / y)


def log_first_arrivals(log_c: Floats, wait: Floats) -> Floats:
    """log of sqrt(c/wait) I1(2 sqrt(c wait)), with its limit c at a wait of 0."""
    y = 2 * np.exp(log_c / 2) * np.sqrt(wait)
    return np.asarray(log_c + y + np.log(_scaled_ratio(y)))


def log_saturated(u: Floats, count: Floats, part: Floats) -> Floats:
    """log of the inverse in (2.14) at t = (count + part) u, with part in [0, 1)."""
    u, count, part = np.broadcast_arrays(u, count, part)
    span = (2 * (count + part) - 1) * u
    logs = np.where(count < 1, -np.inf, np.nan)
    smooth = (span > _SMOOTH) & (span > u * u / 2)
    jumpy = (count >= 1) & ~smooth
    dense, sparse = jumpy & (u < _DENSE), jumpy & (u >= _DENSE)
    logs[smooth] = _by_modes(u[smooth], span[smooth])
    if dense.any():
        logs[dense] = _by_integral(u[dense], span[dense], part[dense])
    logs[sparse] = _by_images(u[sparse], span[sparse], count[sparse], part[sparse])
    return logs


def _by_images(u: Floats, span: Floats, count: Floats, part: Floats) -> Floats:
    """The terms are positive and fall, and at most 100 of them matter."""
    from scipy.special import i0e

    logs, live, n = np.full(u.shape, -np.inf), np.arange(u.size), 0
    while live.size:
        s, m = span[live], (2 * n + 1) * u[live]
        y = np.sqrt(2 * u[live] * (count[live] - 1 - n + part[live])) * np.sqrt(s + m)
        term = np.log(2 * i0e(y) + s * _scaled_ratio(y)) - m * m / (s + y)
        logs[live] = np.logaddexp(logs[live], term)
        n += 1
        live = live[(count[live] > n) & (term - logs[live] > _NEGLIGIBLE)]
    return logs


def _by_modes(u: Floats, span: Floats) -> Floats:
    """Poisson's summation, without the modes that fall like exp(-S)."""
    total = np.ones(u.shape)
    for m in range(1, 5):
        square = (m * np.pi / u) ** 2
        w = np.sqrt(1 - square)
        lost = -np.expm1(-2 * span * w)
        mode = np.exp(-span * square / (1 + w)) * (2 - lost + lost / w)
        total += (-1) ** m * np.where(square < 1, mode, 0)
    return np.asarray(np.log(total / u))


def _by_integral(u: Floats, span: Floats, part: Floats) -> Floats:
    """Euler-Maclaurin's formula. f is even, so only the end m = S needs corrections."""
    total, bernoulli = -np.expm1(-span) / u, np.polynomial.Polynomial([1.0])
    for k in range(_CORRECTIONS):
        bernoulli = (k + 1) * bernoulli.integ()
        bernoulli = bernoulli - bernoulli.integ()(1.0)
        # The coefficient of d^k in exp(S) f(S - d), from y²/4 = d S/2 - d²/4.
        taylor = sum(
            (2 + span / (j + 1))
            * (span / 2) ** (2 * j - k)
            * (math.comb(j, k - j) * (-0.25) ** (k - j) / math.factorial(j) ** 2)
            for j in range((k + 1) // 2, k + 1)
        )
        total = total - np.exp(-span) * (2 * u) ** k * taylor * bernoulli(part) / (k + 1)
    return np.asarray(np.log(total))
