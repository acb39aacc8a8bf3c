"""The busy period's decay rate, which is V's for unbounded sizes (Mandjes and Zwart)."""

from __future__ import annotations

import math

import numpy as np

from psfast.solvers.general.server import ULP, Server


class BusyPeriod:
    """`rate` is the largest v - load (E exp(v B) - 1), and `tilt` the v that gives it."""

    def __init__(self, server: Server) -> None:
        profile, self._server = server.profile, server
        self.rate = self.tilt = self.rate_error = 0.0
        if profile.tail_rate == 0:
            return
        scale = 1 / min(profile.tail_rate, 1)
        edges = np.append(0, 2 ** np.arange(-8, math.log2(scale) + 40, 0.5))
        self._sizes, self._log_masses = profile.nodes(edges, 20)
        low, high = 0.0, min(profile.tail_rate, 1.0)
        while high < profile.tail_rate and self._surplus(high) < 0:
            low, high = high, min(2 * high, profile.tail_rate)
        while high - low > 4 * ULP * high:
            middle = (low + high) / 2
            low, high = (middle, high) if self._surplus(middle) < 0 else (low, middle)
        z = low * self._sizes
        # exp(z) - 1 - z, without cancellation.
        series = z * z * np.polyval([1 / math.factorial(k) for k in range(12, 1, -1)], z)
        masses = np.exp(self._log_masses)
        curved = np.where(z < 0.2, masses * series, np.exp(self._log_masses + z) - masses * (1 + z))
        self.tilt, self.rate = low, low * server.slack - server.load * float(curved.sum())
        self.rate_error = 4 * (profile.accuracy + 8 * ULP)

    def log_bound(self, size: float) -> float:
        """P(V > x, B > size) is at most exp(this - rate x): V ends with the busy period."""
        if not self.rate:
            return self._server.profile.log_moment_beyond(0, size)
        sizes, log_masses = self._server.profile.nodes(size * 2 ** (np.arange(81) / 2), 16)
        tilted = np.logaddexp.reduce(np.append(log_masses + self.tilt * sizes, -np.inf))
        return float(tilted) + math.log(self._server.slack * self.tilt / self.rate) + 3

    def _surplus(self, v: float) -> float:
        """load E[B exp(v B)] - 1."""
        z = v * self._sizes
        terms = self._sizes * np.exp(self._log_masses + z) * -np.expm1(-z)
        return self._server.load * float(terms.sum()) - self._server.slack
