"""The function of X = eps u and Theta = eps² t in (2.20) to (2.24), without its factor eps²."""

from __future__ import annotations

import numpy as np

from psfast.arguments import Floats

# Below this Theta/X², the second image is exp(-40) of the first. Above it, the thirteenth pole
# is exp(-60) of the first, and the poles lose two digits to cancellation at most.
_SWITCH = 0.05
POLES = 12
# Of the continued fraction in `by_first_image`, which converges to rounding for z > 3.
_FRACTION_TERMS = 60


def pole(big_x: Floats, n: int) -> tuple[Floats, Floats]:
    """v_n, the root of X v + 2 atan(2 v) = n pi, and log |H_n| - X/2."""
    # The equation is concave, so Newton's method climbs to the root from these lower bounds.
    v = (n - 1) * np.pi / big_x if n > 1 else 4 / (big_x + np.sqrt(big_x * (big_x + 16)))
    for _ in range(30):
        excess = big_x * v - 2 * np.arctan(0.5 / v) - (n - 1) * np.pi
        step = excess / (big_x + 4 / (1 + 4 * v * v))
        v = v - step
        if np.all(np.abs(step) < 1e-9 * v):
            break
    return v, np.log(8 * v * v) - np.log((4 * v * v + 1) * big_x + 4)


def by_poles(big_x: Floats, poles: list[tuple[Floats, Floats]], theta: Floats) -> Floats:
    """The sum in (2.22), with R_n = -(v_n² + 1/4)."""
    first, level = poles[0]
    rest = sum(
        (-1) ** n * np.exp(weight - level - (v - first) * (v + first) * theta)
        for n, (v, weight) in enumerate(poles[1:], 1)
    )
    return np.asarray(big_x / 2 + level - (first**2 + 0.25) * theta + np.log1p(rest))


def by_first_image(big_x: Floats, theta: Floats) -> Floats:
    """The term n = 0 of (2.21), for z > 3.

    The ratios r_k = k D(-k-1, z)/D(-k, z) obey r_k = k/(z + r_(k+1)). Written in them, the three
    cylinder functions no longer cancel.
    """
    b = np.sqrt(2 * theta)
    z = (big_x + theta) / b
    second = np.zeros(np.shape(z))
    for k in range(_FRACTION_TERMS, 1, -1):
        second = k / (z + second)
    first, deviation = 1 / (z + second), (big_x - theta) / b
    bracket = 4 * ((big_x / b) ** 2 + 1 + deviation * second) * first / (z + first)
    return np.asarray(np.log(bracket / (b * np.sqrt(2 * np.pi))) - deviation**2 / 2)


def log_diffusion(big_x: Floats, poles: list[tuple[Floats, Floats]], theta: Floats) -> Floats:
    early = theta < _SWITCH * big_x**2
    return np.where(early, by_first_image(big_x, theta), by_poles(big_x, poles, theta))
