"""Which decay rate a discipline has, and when a theorem says so (Mandjes and Zwart)."""

from __future__ import annotations

import math
import sys
from typing import Literal

import numpy as np

from psfast.arguments import Exact, Floats, require
from psfast.asymptotics import exponents, md1_rates
from psfast.asymptotics.cumulant import Cumulant, Gamma, cumulant_of
from psfast.asymptotics.regime import Setting
from psfast.errors import AccuracyWarning, NotSupportedError, underflow_warning, warn
from psfast.laws.base import Law
from psfast.model.family import STATE_DEPENDENT, Family

DISCIPLINES = ("ps", "fcfs", "lcfs", "srpt", "fb", "ros", "busy-period")
# From this many M/D/1 loads on, array operations beat the kernel.
_MANY = 1024
# A tail counts as a Weibull one, whatever its trend, up to this shape.
_GENTLE_SHAPE = 2.5
# Past that, it is too light if its shape still grows by this factor.
_SHAPE_GROWTH = 1.05
_FEATURES = STATE_DEPENDENT | {"interarrival", "patience"}
_BRACKET = 'it lies between those of "busy-period" and "fcfs"'


def decay_rate(setting: Setting, discipline: str) -> Floats:
    """The limit of -log P(V > x) / x. Only "ps" may come with a size."""
    family = setting.family
    family.require_only(_FEATURES, "the decay rate")
    _require_discipline(family, discipline)
    bounded = family.size is not None or family.law._is_bounded
    if not bounded and family.law._is_heavy and not isinstance(family.sharing.patience, Law):
        return _of_heavy_tail(family, "the decay rate")
    if bounded and family.sharing.capacity is not None:
        return np.full(family.shape, np.inf)
    if family.is_birth_death:
        return setting.exact("decay_rate")
    _require_one_server(family, "the decay rate of a light tail")
    if _never_overlap(family) and _fits_a_gap(family):
        return np.full(family.shape, np.inf)
    if discipline == "ps" and bounded and family.is_poisson:
        is_sweep = family.is_md1 and family.traffic.load.size >= _MANY
        return _exponent(setting, "md1") if is_sweep else setting.exact("decay_rate")
    if discipline == "fcfs":
        return _exponent(setting, "fcfs")
    if family.traffic.load.any():
        _require_busy_period_rate(setting, discipline)
    return _exponent(setting, "rate")


def optimal_tilt(setting: Setting) -> Floats:
    family = setting.family
    _require_one_server(family, "the optimal tilt")
    if family.law._is_heavy:
        return _of_heavy_tail(family, "the tilt")
    return np.full(family.shape, np.inf) if _never_overlap(family) else _exponent(setting, "tilt")


def heavy_traffic_decay_rate(setting: Setting, discipline: str) -> Floats:
    family = setting.family
    _require_discipline(family, discipline)
    _require_one_server(family, "the decay rate in heavy traffic")
    load, slack, mean = family.traffic.load, family.traffic.slack, family.law.mean
    require("load", load, load > 0, "positive for an asymptote")
    if family.law._is_heavy:
        return _of_heavy_tail(family, "the decay rate")
    if _never_overlap(family):
        return np.full(family.shape, np.inf)
    if discipline == "ps" and family.is_poisson and family.law._exact_constant is not None:
        return load * slack / mean
    if discipline != "fcfs":
        _require_busy_period_rate(setting, discipline)
    with np.errstate(all="ignore"):
        spread = sum(law.variance for law in _cumulants(setting))
        if spread == math.inf:
            raise NotSupportedError(
                "the heavy-traffic expansion needs gaps of finite variance; use decay_rate"
            )
        leading = 2 * slack if discipline == "fcfs" else slack * slack / (2 * load)
        return np.asarray(leading / spread / mean)


def optimum(setting: Setting) -> exponents.Optimum:
    """For light tails and positive loads, at mean size 1, in the shape of the load."""
    traffic = setting.family.traffic
    found = exponents.busy_period(*_cumulants(setting), traffic.load.ravel(), traffic.slack.ravel())
    warn_of_misses(setting.family, "the decay rate", found.rate, found.rate_error)
    return exponents.Optimum(*(part.reshape(traffic.load.shape) for part in found[:3]))


def is_too_light(setting: Setting) -> bool:
    """Whether the tail is like exp(-exp(x)), which Assumption 3.2 rules out.

    Then log(-log density) keeps getting steeper in log x, while a Weibull tail's settles.
    """
    law = setting.family.law
    if law._chain is not None or law._is_bounded:
        return False
    profile = law._profile
    if profile.tail_rate < math.inf:
        return False
    places = np.arange(-12, 28, 1 / 64)
    depths = -profile.log_density(profile.bottom + np.exp(places))
    depths = np.minimum.accumulate(depths[::-1])[::-1].clip(1, 1e300)
    # The steps in log x over which -log density grows a hundredfold: log(100) over the shape.
    marks = np.interp(np.log([1e3, 1e5, 1e7, 1e9]), np.log(depths), places)
    early, late = np.diff(marks)[::2]
    return bool(late < math.log(100) / _GENTLE_SHAPE and early > _SHAPE_GROWTH * late)


def warn_of_misses(family: Family, what: str, values: Floats, errors: Floats | float) -> None:
    laws = [family.law] if family.gaps is None else [family.law, family.gaps]
    rtol = max(law._rtol for law in laws)
    if missed := int(np.count_nonzero(~(np.asarray(errors) <= rtol) | np.isnan(values))):
        message = f"{what} may miss rtol={rtol:g} at {missed} of {values.size} points"
        warn(AccuracyWarning(message))
    elif tiny := int(np.count_nonzero(values < sys.float_info.min)):
        warn(underflow_warning(what, tiny, values.size))


def _of_heavy_tail(family: Family, what: str) -> Floats:
    zeros = np.zeros(family.shape)
    if family.law._extrapolation.rate_error(0.0):
        warn_of_misses(family, what, zeros, np.ones(family.shape))
    return zeros


def _exponent(setting: Setting, kind: Literal["rate", "tilt", "fcfs", "md1"]) -> Floats:
    family = setting.family
    busy = family.traffic.load > 0
    load, slack = family.traffic.load[busy], family.traffic.slack[busy]
    with np.errstate(all="ignore"):
        sizes, gaps = _cumulants(setting)
        if kind == "fcfs":
            found, errors = exponents.workload(sizes, gaps, load, slack)
        elif kind == "md1":
            found, errors = md1_rates.ps_rate(load, slack), 0.0
        elif kind == "rate":
            found, _, _, errors, _ = exponents.busy_period(sizes, gaps, load, slack)
        else:
            _, found, _, _, errors = exponents.busy_period(sizes, gaps, load, slack)
        if doubt := family.load_error:
            errors = errors + 2 * doubt * load / slack
        found = found / family.law.mean
        if (found == np.inf).any():
            errors = np.where(found == np.inf, np.inf, errors)
    # With no other jobs, the stay is the size.
    values = np.full(family.shape, sizes.end / family.law.mean)
    doubts = np.full(family.shape, family.law._extrapolation.rate_error(sizes.end))
    values[busy], doubts[busy] = found, errors
    warn_of_misses(family, "the tilt" if kind == "tilt" else "the decay rate", values, doubts)
    return values


def _cumulants(setting: Setting) -> tuple[Cumulant, Cumulant]:
    family = setting.family
    sizes = cumulant_of(family.law)
    if family.gaps is None:
        return sizes, Gamma(1)
    return sizes, cumulant_of(family.gaps, 1 / float(family.traffic.load))


def _never_overlap(family: Family) -> bool:
    return family.gaps is not None and _exact_end(family.law, 1) <= _exact_end(family.gaps, 0)


def _fits_a_gap(family: Family) -> bool:
    """A tagged job that is larger than the others may still meet them."""
    if (size := family.size) is None:
        return True
    largest = _exact_end(family.law, 1)
    return all(size.at(index) <= largest for index in np.ndindex(size.shape))


def _exact_end(law: Law, side: int) -> Exact:
    """Of the support. Two ends that round to one double may still be in either order."""
    return law._exact_constant or law._support[side]


def _require_discipline(family: Family, discipline: str) -> None:
    if not isinstance(discipline, str) or discipline not in DISCIPLINES:
        listed = ", ".join(map(repr, DISCIPLINES))
        raise ValueError(f"discipline must be one of {listed}, got {discipline!r}")
    if discipline != "ps":
        _require_one_server(family, f"the decay rate of {discipline!r}")


def _require_one_server(family: Family, what: str) -> None:
    if not family.features <= {"interarrival"}:
        raise NotSupportedError(
            f"no theorem gives {what} with {family.spell_features()}; it is known "
            "for one server with unlimited room: Queue(service, load=...)"
        )


def _require_busy_period_rate(setting: Setting, discipline: str) -> None:
    family, law = setting.family, setting.family.law
    if discipline == "ps" and family.size is not None and not law._is_bounded:
        raise NotSupportedError(
            "no theorem gives the decay rate given the size unless arrivals are Poisson; "
            "sojourn().decay_rate() is that of any job"
        )
    if discipline in ("ps", "srpt", "fb") and law._is_bounded:
        case = "bounded sizes"
        if discipline == "ps":
            case += ", but for decay_rate() with Poisson arrivals"
    elif discipline == "ps" and is_too_light(setting):
        case = "a tail as light as exp(-exp(x))"
    elif discipline == "ros" and law._erlang_shape != 1:
        case = "light-tailed sizes other than Exponential(mean)"
    else:
        return
    raise NotSupportedError(f"no theorem gives this rate of {discipline!r} for {case}; {_BRACKET}")
