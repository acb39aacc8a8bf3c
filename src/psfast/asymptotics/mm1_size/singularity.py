"""The density's exponential tail, from the dominant singularity, and its expansions."""

from __future__ import annotations

import math

import numpy as np

from psfast.asymptotics.mm1_size.job import Job, density_regime, exponential_density
from psfast.asymptotics.regime import Formula

# In powers of L², with L = log(load):
# (cosh(L/2) - sinh(L/2)/(L/2))/L², and (L² + L sinh L - 4 cosh L + 4)/L⁶.
_CONSTANT_SERIES = [2 * k / (4**k * math.factorial(2 * k + 1)) for k in range(12, 0, -1)]
_LINEAR_SERIES = [(2 * k - 4) / math.factorial(2 * k) for k in range(14, 2, -1)]


def _dominant(job: Job) -> Formula:
    """The derivative of the sf's pole term. The paper's form of it is 0/0 at the critical size."""
    rate = job.setting.exact("decay_rate")
    log_coefficient = job.setting.exact("log_coefficient") + np.log(rate)
    log, constants = exponential_density(log_coefficient, rate)
    return Formula(log, {**constants, "critical_size": job.mean / (job.load.q * job.load.skew)})


def _large(job: Job) -> Formula:
    load, u = job.load, job.u
    log_cubic = np.log(2 * np.pi**2 * load.skew) - load.log_rho - 3 * np.log(u)
    rate = load.rise**2 + np.pi**2 / (load.q * u * u) - np.exp(log_cubic)
    return exponential_density(log_cubic + load.rise * u - np.log(job.mean), rate / job.mean)


def _small(job: Job) -> Formula:
    """The paper expands the rate alone, so the coefficient is the exact one."""
    rho, eps, log = job.load.rho, job.load.eps, job.load.log_rho
    # The closed forms cancel to order L² and L⁶ as the load nears 1.
    constant = np.where(
        log > -2,
        2 * job.load.q * log**2 * np.polyval(_CONSTANT_SERIES, log**2),
        1 + rho + 2 * eps / log,
    )
    linear = np.where(
        log > -2,
        2 * rho * log**3 * np.polyval(_LINEAR_SERIES, log**2),
        (2 * rho * log**2 - eps * (1 + rho) * log - 4 * eps**2) / log**3,
    )
    rate = constant - log / job.u - linear * job.u
    return exponential_density(_dominant(job).constants["log_coefficient"], rate / job.mean)


REGIMES = [
    density_regime("density-tail", "(2.8) to (2.10)", "x → ∞ at a fixed load and size", _dominant),
    density_regime(
        "large-job-tail",
        "(2.11) and (2.13)",
        "size → ∞ with size² ≪ x ≪ size⁴, in mean sizes",
        _large,
    ),
    density_regime(
        "small-job-tail",
        "(2.12), with the coefficient of (2.8)",
        "size → 0 with 1 ≪ x ≪ 1/size², in mean sizes",
        _small,
    ),
]
