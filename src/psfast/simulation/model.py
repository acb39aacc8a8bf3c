"""One queue, in the tables that the simulator's kernels read."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from psfast.model.family import Family
from psfast.model.laws import Law
from psfast.model.numbers import Floats
from psfast.model.occupancy import steady_log_weights
from psfast.model.patience import Proportional
from psfast.model.profile import Profile
from psfast.model.tails import is_heavy
from psfast.simulation.hazard import Hazard, hazard_of
from psfast.simulation.pieces import exponential_pieces, geometric

Profiles: TypeAlias = Callable[[Law], Profile]

_LEAST_WARM_UP, _MOST_WARM_UP = 10_000, 10**8


class Model:
    """`counts` is the law of the number of jobs that an arrival finds, if that is known."""

    def __init__(
        self, family: Family, load: float, slack: float, profile_of: Profiles, *, admitted: bool
    ) -> None:
        self.sharing, self.load, self.slack = family.sharing, load, slack
        self.is_poisson, self.is_heavy = family.is_poisson, is_heavy(family.law)
        self.sizes = hazard_of(family.law, profile_of)
        if family.gaps is None:
            self.gaps = Hazard.exponential(self.sizes.mean / load if load else math.inf)
        else:
            self.gaps = hazard_of(family.gaps, profile_of)
        patience = self.sharing.patience
        self.theta = patience.theta if isinstance(patience, Proportional) else 0.0
        self.patiences = hazard_of(patience, profile_of) if isinstance(patience, Law) else None
        is_known = self.is_poisson and (patience is None or not load)
        self.counts = self._steady_counts(admitted) if is_known else None

    @property
    def warm_up(self) -> float:
        return min(_LEAST_WARM_UP + 10 * self.memory, _MOST_WARM_UP)

    @cached_property
    def memory(self) -> float:
        """Roughly how many admissions it takes the queue to forget its state, by diffusion."""
        sharing, spread = self.sharing, 1 + self.sizes.variability + self.gaps.variability
        first = sharing.first_rates()
        speed = sharing.servers if sharing.rates is None else first[-1] * first.size
        drift = max(abs(1 - self.load / speed), 1e-9)
        limits = [spread / drift**2] if self.load < speed else []
        if room := sharing.capacity:
            limits.append(min(room * room, room / drift + spread / drift**2))
        if sharing.patience is not None:
            stay = self.patiences.mean if self.patiences else self.theta * self.sizes.mean
            limits.append(stay / self.gaps.mean)
        return float(min(limits, default=0))

    def _steady_counts(self, admitted: bool) -> Floats:
        if not self.load:
            return geometric(-math.inf)
        if self.sharing.is_plain:
            return geometric(math.log(self.load) if self.load < 0.5 else math.log1p(-self.slack))
        logs = steady_log_weights(self.sharing, self.load, admitted)
        ones = np.ones(logs.size)
        return exponential_pieces(np.arange(float(logs.size)), ones, logs, 0 * ones).table
