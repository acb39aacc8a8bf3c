"""M/M/1-PS, any job. Equation numbers are Zhen and Knessl's (2007)."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.asymptotics.regime import Formula, Regime, Setting
from psfast.model.family import Family
from psfast.model.traffic import Traffic, log_load

# The constants of (3.21) that do not depend on the load: of t^(1/3), and of the whole.
_STRETCH = 3 * (math.pi / 2) ** (2 / 3)
_LOG_FLATTO = math.log(2 ** (2 / 3) * math.pi ** (5 / 6) / math.sqrt(3))


class Load(NamedTuple):
    """Functions of the load rho, which keep their digits as it nears 1."""

    rho: Floats
    log_rho: Floats
    eps: Floats  # 1 - rho
    q: Floats  # sqrt(rho)
    rise: Floats  # 1 - q, whose square is the decay rate for any job
    skew: Floats  # K = (1 + q)/(1 - q)

    @classmethod
    def of(cls, traffic: Traffic) -> Load:
        rho, eps = traffic.load, traffic.slack
        q, log_rho = np.sqrt(rho), log_load(rho, eps)
        return cls(rho, log_rho, eps, q, eps / (1 + q), (1 + q) ** 2 / eps)


def _stretched(log_coefficient: Floats, rate: Floats, stretch: Floats, mean: Floats) -> Formula:
    """coefficient t^(-5/6) exp(-rate t - stretch t^(1/3)), rewritten for x = mean t."""
    log_coefficient = log_coefficient + 5 / 6 * np.log(mean)
    rate, stretch = rate / mean, stretch / np.cbrt(mean)

    def log(x: Floats) -> Floats:
        logs = log_coefficient - 5 / 6 * np.log(x) - rate * x - stretch * np.cbrt(x)
        return np.where(x > 0, logs, np.nan)

    return Formula(log, {"rate": rate, "stretch": stretch, "log_coefficient": log_coefficient})


def _flatto(setting: Setting, *, density: bool) -> Formula:
    traffic = setting.family.traffic
    load, mean = Load.of(traffic), traffic.mean_size.doubles
    log_coefficient = _LOG_FLATTO - 5 / 12 * load.log_rho + np.log(load.skew) + load.skew
    log_coefficient = log_coefficient - np.log(mean if density else load.rise**2)
    return _stretched(log_coefficient, load.rise**2, _STRETCH * np.cbrt(load.q), mean)


def _far_tail(setting: Setting) -> Formula:
    """The rate stays exact: cut to eps²/4 + eps³/8, it fails before the shape starts to hold."""
    traffic = setting.family.traffic
    load = Load.of(traffic)
    log_coefficient = _LOG_FLATTO + math.log(16) - 3 * np.log(load.eps) + 4 / load.eps - 2
    stretch = _STRETCH * (1 - load.eps / 6)
    return _stretched(log_coefficient, load.rise**2, stretch, traffic.mean_size.doubles)


def _saddle(log_sigma: Floats) -> Floats:
    """y = tan(psi/2), where sigma = 4 y³ (psi + sin psi).

    log sigma is concave in log y with a slope from 4 to 3, and Newton starts on its asymptotes.
    """
    log_y = np.maximum((log_sigma - math.log(16)) / 4, (log_sigma - math.log(4 * math.pi)) / 3)
    for _ in range(5):
        y = np.exp(log_y)
        sine = 2 / (y + 1 / y)
        arc = 2 * np.arctan(y) + sine
        slope = 3 + 2 * sine / ((1 + y * y) * arc)
        log_y = log_y - (3 * log_y + np.log(4 * arc) - log_sigma) / slope
    return np.asarray(np.exp(log_y))


def _morrison(setting: Setting, *, density: bool) -> Formula:
    traffic = setting.family.traffic
    eps, mean = traffic.slack, traffic.mean_size.doubles
    rate, log_eps = eps**2 / 4 * (1 + eps / 2) / mean, np.log(eps)

    def log(x: Floats) -> Floats:
        y = _saddle(3 * log_eps + np.log(x) - np.log(mean))
        psi, sine = 2 * np.arctan(y), 2 / (y + 1 / y)
        # F0/eps + F1, with the part that is linear in x taken out of both.
        exponent = rate * x + y * ((3 * psi + sine) / eps + (sine - psi) / 2)
        log_f2 = np.logaddexp(math.log(2), np.log(1.5 * (psi + sine) / y) + 2 * np.log1p(y * y))
        if density:
            front = 1.5 * log_eps - np.log(y) - np.log(mean)
        else:
            front = np.log(2 * sine) - log_eps / 2
        return np.asarray(front + (math.log(2 * math.pi) - log_f2) / 2 - exponent)

    return Formula(log, {"rate": rate})


def _covers(family: Family) -> bool:
    return family.is_mm1 and family.size is None


_FLATTO = "Flatto's theorem, as in Zhen and Knessl (3.21)"
_FLATTO_RANGE = "x → ∞ at a fixed load; at a high one, x/mean ≫ (1 - load)^(-9/2)"
_MORRISON = "Morrison's theorem, as in Zhen and Knessl (4.22)"
_MORRISON_RANGE = "load → 1 with x/mean of order (1 - load)^-3"

REGIMES = [
    Regime("tail", "sf", _FLATTO, _FLATTO_RANGE, _covers, partial(_flatto, density=False)),
    Regime("density-tail", "pdf", _FLATTO, _FLATTO_RANGE, _covers, partial(_flatto, density=True)),
    Regime(
        "heavy-traffic",
        "sf",
        _MORRISON,
        _MORRISON_RANGE,
        _covers,
        partial(_morrison, density=False),
    ),
    Regime(
        "heavy-traffic-density",
        "pdf",
        _MORRISON,
        _MORRISON_RANGE,
        _covers,
        partial(_morrison, density=True),
    ),
    Regime(
        "heavy-traffic-far-tail",
        "sf",
        "Zhen and Knessl (4.25), with the exact decay rate in place of its expansion",
        "load → 1 with (1 - load)^(-9/2) ≪ x/mean ≪ (1 - load)^-6",
        _covers,
        _far_tail,
    ),
]
