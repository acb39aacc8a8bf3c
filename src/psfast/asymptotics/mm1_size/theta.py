"""Two theta functions, each a sum over images for a small tau and over modes for a large one.

The passage is the density of a long wait at a fixed load, (2.6). The plateau is that of a medium
job in heavy traffic, (2.18), which rises to 1.
"""

from __future__ import annotations

import numpy as np

from psfast.arguments import Floats

# On its side of the switch, neither sum cancels and each omits less than exp(-60) of itself.
_SWITCH = 0.2
_ODD = (3, 5, 7)
_MODES = (2, 3, 4, 5)


def passage_by_images(tau: Floats) -> Floats:
    """(2.6): log of sum((k² - 2 tau) exp(-k²/(4 tau)), k odd)/(2 sqrt(pi) tau^(5/2))."""
    rest = sum((k * k - 2 * tau) * np.exp((1 - k * k) / (4 * tau)) for k in _ODD)
    total = (1 - 2 * tau + rest) / (2 * np.sqrt(np.pi))
    return np.asarray(np.log(total) - 2.5 * np.log(tau) - 1 / (4 * tau))


def passage_by_modes(tau: Floats) -> Floats:
    """(2.7): log of 2 pi² sum((-1)^(m + 1) m² exp(-pi² m² tau))."""
    rest = sum((-1) ** (m + 1) * m * m * np.exp((1 - m * m) * np.pi**2 * tau) for m in _MODES)
    return np.asarray(np.log(2 * np.pi**2 * (1 + rest)) - np.pi**2 * tau)


def log_passage(tau: Floats) -> Floats:
    return np.where(tau < _SWITCH, passage_by_images(tau), passage_by_modes(tau))


def plateau_by_images(tau: Floats) -> Floats:
    """(2.18): log of 2 sum(exp(-k²/(4 tau)), k odd)/sqrt(pi tau)."""
    rest = sum(np.exp((1 - k * k) / (4 * tau)) for k in _ODD)
    return np.asarray(np.log(2 * (1 + rest) / np.sqrt(np.pi * tau)) - 1 / (4 * tau))


def plateau_by_modes(tau: Floats) -> Floats:
    """(2.19): log of 1 + 2 sum((-1)^m exp(-pi² m² tau))."""
    rest = sum((-1) ** m * np.exp(-m * m * np.pi**2 * tau) for m in (1, *_MODES))
    return np.asarray(np.log1p(2 * rest))


def log_plateau(tau: Floats) -> Floats:
    return np.where(tau < _SWITCH, plateau_by_images(tau), plateau_by_modes(tau))
