"""One queue, in the tables that the simulator's kernels read."""

from __future__ import annotations

import math

import numpy as np

from psfast.arguments import Floats
from psfast.errors import NotSupportedError
from psfast.kept import cached_property
from psfast.laws.base import Law
from psfast.model.arrivals import Phases
from psfast.model.family import STATE_DEPENDENT, Family
from psfast.model.occupancy import steady_log_weights
from psfast.model.patience import Proportional
from psfast.simulation.hazard import Hazard, hazard_of
from psfast.simulation.pieces import exponential_pieces, geometric

# With these, all jobs are served alike and arrivals ignore the queue.
EQUAL_FEATURES = STATE_DEPENDENT | {"interarrival", "patience"}
FEATURES = EQUAL_FEATURES | {"arrivals", "concurrency", "weights", "job_class", "slowdown"}
# Each move of the phase is drawn, so one arrival would then take milliseconds.
_MOST_MOVES_A_GAP = 1e6
# In jobs. Between these, a warm-up lasts for this many times the queue's memory.
_LEAST_WARM_UP, _MOST_WARM_UP, _MEMORIES = 10_000, 10**8, 10
# A warm-up may be too short to meet the sizes that bring this share of the load.
_WARM_UP_MISSES = 0.01
# A sample shows the sizes that it is expected to hold this many of.
_FEWEST_DRAWS = 8
# Past these means, the clocks or the tables overflow.
_SIZE_RANGE, _GAP_RANGE = (1e-280, 1e280), (1e-305, 1e305)


class SimulatedModel:
    """`counts` is the law of the number of jobs that an arrival finds, if that is known."""

    def __init__(self, family: Family, load: float, slack: float, *, admitted: bool) -> None:
        family.require_only(FEATURES, "a simulation")
        self.sharing, self.load, self.slack = family.sharing, load, slack
        self.is_poisson, self.is_heavy = family.is_poisson, family.law._is_heavy
        _require_scale("size", family.law.mean, _SIZE_RANGE)
        if load:
            _require_scale("gap between arrivals", family.law.mean / load, _GAP_RANGE)
        self.sizes = hazard_of(family.law)
        if family.gaps is None:
            self.gaps = Hazard.exponential(self.sizes.mean / load if load else math.inf)
        else:
            self.gaps = _gaps_at(family.gaps, self.sizes.mean / load if load else math.inf)
        self._family, self.users, self.is_slowdown = family, family.users, family.slowdown
        self.needs_station = bool(self.users or self.sharing.concurrency or self.sharing.weights)
        self._process = None
        if load and family.arrivals is not None and family.phases is not None:
            self._process = family.phases.at_rate(1 / self.gaps.mean)
        self.phases = None if self._process is None else phase_table(self._process)
        classes = family.law._classes
        self.class_shares = np.ones(1) if classes is None else classes.shares
        # -1 where the tagged job's class matters, and is drawn with its size.
        self.tagged_class = family.job_class or 0
        if self.sharing.weights and family.job_class is None:
            self.tagged_class = -1
        patience = self.sharing.patience
        self.theta = patience.theta if isinstance(patience, Proportional) else 0.0
        self.patiences = hazard_of(patience) if isinstance(patience, Law) else None
        is_known = not load or (self.is_poisson and patience is None and not self.needs_station)
        self.counts = self._steady_counts(admitted) if is_known else None

    @cached_property
    def own(self) -> Hazard:
        """The law of the tagged job's size, unless that is given."""
        return hazard_of(self._family.tagged_law)

    @cached_property
    def mixture(self) -> list[tuple[int, float, Hazard]]:
        """The place, the share and the sizes of each class that arrives."""
        if (classes := self._family.law._classes) is None:
            return []
        parts = enumerate(zip(classes.shares.tolist(), classes.laws, strict=True))
        return [(place, share, hazard_of(law)) for place, (share, law) in parts if share]

    @cached_property
    def warm_up(self) -> float:
        jobs = _LEAST_WARM_UP + _MEMORIES * self.memory
        # Heavy tails are redrawn from the residual law instead.
        while (
            not self.is_heavy and jobs < _MOST_WARM_UP and self.missed_load(jobs) > _WARM_UP_MISSES
        ):
            jobs *= 2
        return min(jobs, _MOST_WARM_UP)

    @cached_property
    def first_rates(self) -> Floats:
        """Each job's rate with 1, 2, ... jobs present, as far as those are checked and reached."""
        return self.sharing.first_rates()[: None if self.load else 1]

    @property
    def slowest_rate(self) -> float:
        """No job is ever served more slowly."""
        is_all = not self.load or self.first_rates.size == self.sharing.capacity
        return float(self.first_rates.min()) if is_all else 0.0

    @property
    def steepest_drop(self) -> float:
        """The most that one more job divides the rate by, and at least 2."""
        with np.errstate(over="ignore"):
            return float((self.first_rates[:-1] / self.first_rates[1:]).max(initial=2))

    @property
    def arrivals_per_admission(self) -> float:
        """Roughly, from how fast a full queue makes room."""
        if (room := self.sharing.capacity) is None:
            return 1.0
        served = self.sharing.most_served
        exits = served * float(self.sharing.each(range(served, served + 1))[0]) / self.sizes.mean
        exits += room / self._mean_patience
        return max(1 / self.gaps.mean / max(exits, math.ulp(0)), 1)

    def missed_work(self, jobs: float) -> float:
        """The share of the work that lies in sizes too rare to show among this many jobs."""
        rarity = max(jobs / _FEWEST_DRAWS, 1)
        excess = math.exp(self.sizes.log_excess(float(self.sizes.size_at(np.log(rarity)))))
        most = self.patiences.mean * float(self.first_rates.max()) if self.patiences else math.inf
        return min(excess, most / rarity) / (min(self.sizes.mean, most) or 1)

    def missed_load(self, jobs: float) -> float:
        """The same, as it weighs on the other jobs."""
        return self.missed_work(jobs) * min(self.load / float(self.first_rates[0]), 1)

    @cached_property
    def memory(self) -> float:
        """Roughly how many admissions it takes the queue to forget its state, by diffusion."""
        sharing, spread = self.sharing, 1 + self.sizes.variability + self.gaps.variability
        first = sharing.first_rates()
        speed: float = min(sharing.servers, sharing.most_served)
        if sharing.rates is not None:
            speed = float(first[-1]) * first.size
        bursts, lifetime = (0.0, 0.0) if self._process is None else _bursts(self._process)
        spread += bursts
        drift = max(abs(1 - self.load / speed), 1e-9)
        limits = [spread / drift / drift] if self.load < speed else []
        if room := sharing.capacity:
            limits.append(min(room * room, (room + spread / drift) / drift))
        if sharing.patience is not None:
            limits.append(self._mean_patience / self.gaps.mean)
        if self.users:
            limits.append(spread * self.users)
        return float(min(limits, default=0)) + lifetime

    @property
    def _mean_patience(self) -> float:
        return self.patiences.mean if self.patiences else self.theta * self.sizes.mean or math.inf

    def _steady_counts(self, admitted: bool) -> Floats:
        if not self.load:
            return geometric(-math.inf)
        if self.sharing.is_plain:
            return geometric(math.log(self.load) if self.load < 0.5 else math.log1p(-self.slack))
        logs = steady_log_weights(self.sharing, self.load, admitted)
        ones = np.ones(logs.size)
        return exponential_pieces(np.arange(float(logs.size)), ones, logs, 0 * ones).table


def _gaps_at(law: Law, mean: float) -> Hazard:
    """A search over the load runs the same gaps faster or slower."""
    if mean == math.inf:
        return Hazard.exponential(mean)
    return (
        hazard_of(law) if math.isclose(mean, law.mean) else hazard_of(law).scaled(mean / law.mean)
    )


def phase_table(process: Phases) -> Floats:
    """A row for each phase: its mean stay, the chance that an arrival leaves an earlier phase, and
    for each move, quiet ones first, the chance of an earlier move.
    """

    def below(weights: Floats) -> Floats:
        shares = (weights.cumsum(axis=-1) - weights) / weights.sum(axis=-1, keepdims=True)
        is_past_the_last = ~np.logical_or.accumulate(weights[..., ::-1] > 0, axis=-1)[..., ::-1]
        return np.where(is_past_the_last, np.inf, shares)

    moves, steady = np.hstack([process.quiet, process.arriving]), process.steady()
    if (each := steady @ moves.sum(axis=1) / process.rate) > _MOST_MOVES_A_GAP:
        raise NotSupportedError(
            f"a simulation of a phase that moves {each:.0e} times for each arrival is not covered; "
            "such arrivals are all but Poisson: Queue(service, arrival_rate=...)"
        )
    return np.column_stack([1 / moves.sum(axis=1), below(steady @ process.arriving), below(moves)])


def _bursts(process: Phases) -> tuple[float, float]:
    """How far the counts' index of dispersion is above 1, and the arrivals that a phase lasts."""
    steady, rate, generator = process.steady(), process.rate, process.generator()
    excess = np.linalg.solve(rate * steady - generator, process.arriving.sum(axis=1) - rate)
    slowest = np.sort(-np.linalg.eigvals(generator).real)[1]
    dispersion = float(2 * steady @ process.arriving @ excess / rate)
    return max(dispersion, 0), rate / max(slowest, 1e-16 * rate)


def _require_scale(what: str, mean: float, limits: tuple[float, float]) -> None:
    if not limits[0] <= mean <= limits[1]:
        raise NotSupportedError(
            f"a simulation needs a mean {what} from {limits[0]:g} to {limits[1]:g}, got {mean:g}; "
            "change the unit of time or the load"
        )
