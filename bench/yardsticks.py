"""What psfast is compared with: textbook inversion of the M/D/1 tail transform."""

import math
import time

import mpmath
import numpy as np

YARDSTICK_POINTS = np.linspace(20, 400, 100_000)


def tail_transform(s, load, exp):
    p = s + load
    denominator = s * s * exp(p) + load * ((2 - load) * s + load * (1 - load))
    return (1 - (1 - load) * p * p / denominator) / s


def numpy_talbot(x=YARDSTICK_POINTS, load=0.4, nodes=24):
    """Abate and Valko's fixed Talbot rule."""
    angle = np.arange(1, nodes) * np.pi / nodes
    cot = 1 / np.tan(angle)
    contour = 0.4 * nodes * np.r_[1, angle * (cot + 1j)]
    weights = np.exp(contour) * np.r_[0.5, 1 + 1j * (angle * (1 + cot**2) - cot)]
    terms = tail_transform(contour / x[:, None], load, np.exp) * weights
    return 0.4 / x * terms.real.sum(axis=1)


def numpy_euler(x=YARDSTICK_POINTS, load=0.4, order=18):
    """Abate and Whitt's Euler rule, on 2 order + 1 nodes."""
    k = np.arange(2 * order + 1)
    binomial = np.array([math.comb(order, j) / 2**order for j in range(order)])
    shares = np.r_[0.5, np.ones(order), np.cumsum(binomial)[::-1]]
    line = order * math.log(10) / 3 + 1j * np.pi * k
    values = tail_transform(line / x[:, None], load, np.exp)
    return 10 ** (order / 3) / x * (values.real * ((-1) ** k * shares)).sum(axis=1)


def mpmath_talbot(x, load="0.4", digits=50):
    with mpmath.workdps(digits):
        rho = mpmath.mpf(load)
        return [
            mpmath.invertlaplace(lambda s: tail_transform(s, rho, mpmath.exp), t, method="talbot")
            for t in x
        ]


def best_time(work, rounds):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
