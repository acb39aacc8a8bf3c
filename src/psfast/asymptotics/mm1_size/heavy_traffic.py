"""A load near 1, with eps = 1 - load: Theorem 2.2."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from psfast.arguments import Floats
from psfast.asymptotics.mm1_size.bessel import log_first_arrivals, log_saturated
from psfast.asymptotics.mm1_size.diffusion import POLES, log_diffusion, pole
from psfast.asymptotics.mm1_size.job import Job, density_regime, exponential_density
from psfast.asymptotics.mm1_size.theta import log_plateau
from psfast.asymptotics.regime import Formula


def _short_wait(job: Job) -> Formula:
    front = np.log(job.load.eps) - np.log(job.mean)

    def log(x: Floats) -> Floats:
        # Dividing in the user's unit is exact, which puts x on the right side of every jump.
        count, remainder = np.divmod(x, job.size)
        return np.asarray(front + log_saturated(job.u, count, remainder / job.size))

    return Formula(log, {})


def _two_terms(job: Job) -> Formula:
    eps, u = job.load.eps, job.u

    def log(t: Floats, _: Floats) -> Floats:
        scaled = eps * t / u
        logs = np.log(eps / u) - scaled + np.log1p(eps * (u + 3) * (2 - scaled) / 6)
        return np.where(t > 0, logs, np.nan)

    return job.density(log, rate=eps / job.size)


def _medium_job(job: Job) -> Formula:
    return job.density(lambda t, _: np.log(job.load.eps / job.u) + log_plateau(t / job.u**2))


def _large_short_wait(job: Job) -> Formula:
    front = np.log(job.load.eps) - job.load.rho * job.u
    return job.density(lambda _, wait: front + log_first_arrivals(np.log(job.u), wait))


def _saddle_point(job: Job) -> Formula:
    eps, front = job.load.eps, np.log(job.load.eps / (2 * math.sqrt(math.pi)))

    def log(t: Floats, wait: Floats) -> Floats:
        total = np.sqrt(t) + np.sqrt(wait)
        difference = job.u / total
        powers = 2 * np.log(total) - 0.75 * (np.log(t) + np.log(wait))
        logs = front + powers + difference * (eps * np.sqrt(t) - difference)
        return np.where(wait > 0, logs, np.nan)

    return job.density(log)


def _diffusion(job: Job, *, second_order: bool) -> Formula:
    """The factor 1 + eps/2 in every exponent of (2.22) is (2.20) on a faster clock."""
    eps, big_x = job.load.eps, job.load.eps * job.u
    clock = eps**2 * (1 + eps / 2) if second_order else eps**2
    poles = [pole(big_x, n) for n in range(1, POLES + 1)]
    root = poles[0][0]
    return job.density(
        lambda t, _: 2 * np.log(eps) + log_diffusion(big_x, poles, clock * t),
        rate=(root**2 + 0.25) * clock / job.mean,
        root=root,
    )


def _first_pole(job: Job) -> Formula:
    eps, big_x = job.load.eps, job.load.eps * job.u
    root, level = pole(big_x, 1)
    log, constants = exponential_density(
        2 * np.log(eps) + big_x / 2 + level - np.log(job.mean),
        (root**2 + 0.25) * eps**2 * (1 + eps / 2) / job.mean,
    )
    return Formula(log, {**constants, "root": root})


def _orders(size: str, time: str) -> str:
    return f"eps = 1 - load → 0 with size of order {size} and {time}, in mean sizes"


REGIMES = [
    density_regime("heavy-traffic", "(2.15)", _orders("1", "x > 0 of order 1/eps"), _two_terms),
    density_regime("heavy-traffic-short-wait", "(2.14)", _orders("1", "x of order 1"), _short_wait),
    density_regime(
        "heavy-traffic-medium-job",
        "(2.18) and (2.19), corrected",
        _orders("1/√eps", "x of order 1/eps"),
        _medium_job,
    ),
    density_regime(
        "heavy-traffic-large-job-short-wait",
        "(2.16), corrected",
        _orders("1/eps", "x - size ≥ 0 of order eps"),
        _large_short_wait,
    ),
    density_regime(
        "heavy-traffic-large-job", "(2.17)", _orders("1/eps", "x/size > 1 fixed"), _saddle_point
    ),
    density_regime(
        "heavy-traffic-large-job-long-wait",
        "(2.20) and (2.21)",
        _orders("1/eps", "x of order 1/eps²"),
        partial(_diffusion, second_order=False),
    ),
    density_regime(
        "heavy-traffic-large-job-spectral",
        "(2.22) and (2.23)",
        _orders("1/eps", "x of order 1/eps² to 1/eps³"),
        partial(_diffusion, second_order=True),
    ),
    density_regime(
        "heavy-traffic-large-job-tail",
        "(2.24)",
        _orders("1/eps", "x of order 1/eps³"),
        _first_pole,
    ),
]
