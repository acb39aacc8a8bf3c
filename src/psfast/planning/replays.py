"""One path of jobs, replayed at any traffic on any number of cores, and searches over both."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from psfast.arguments import Floats
from psfast.planning.resampling import Blocks, Uncertain, quantile_of
from psfast.planning.workload import Jobs
from psfast.replaying import replay_jobs

# No path is long enough to tell what happens on busier cores.
MOST_UTILISATION = 0.99
# A search goes down to this share of today's traffic, or of the most that the cores can take.
_LEAST_TRAFFIC = 1e-3
# In the logit of the utilisation: how near a search comes to the most traffic, and to an end of its
# interval, which is then interpolated; and its longest step beyond the traffics it has tried.
_TOLERANCE, _END_TOLERANCE, _LONGEST_STEP = 0.01, 0.08, 1.5
# After so many steps by the secant, every other one halves the bracket.
_QUICK_STEPS = 3
# It is added to a ratio of shares late, so that no late job at all still has a logarithm.
_LEAST_RATIO = 0.01
# The fields of an `Uncertain`, each of which has a search of its own.
_VALUE, _LOW, _HIGH = range(3)
# A stay is kept to 37 bits, so one that is this close to the deadline meets it.
_TIE = 1 + 2.0**-35
OVERLOADED = Uncertain(math.inf, math.inf, math.inf)


class Objective(NamedTuple):
    """A share `p` of the jobs should take at most `deadline`."""

    deadline: float
    p: float

    @property
    def allowed(self) -> float:
        """The share that may be late. Rounding may leave 1 - p just short of the one meant."""
        return 1 - self.p + 2.0**-51


class _Run(NamedTuple):
    """Of one replay: the share of the jobs that miss the deadline, and the asked percentile."""

    late: Uncertain
    percentile: float


class _Trial(NamedTuple):
    """A point of a search. Its `excess` is nearly straight in its `place`.

    `place` is the logit of the utilisation. `excess` is log(share late / share allowed).
    """

    place: float
    excess: float
    traffic: float


def _secant(first: tuple[float, ...], second: tuple[float, ...]) -> float:
    """Where the line through two points (x, y, ...) crosses 0. It is NaN unless the line rises."""
    run, rise = second[0] - first[0], second[1] - first[1]
    return first[0] - first[1] * run / rise if rise * run > 0 else math.nan


def _beyond(outermost: list[_Trial], is_upward: bool) -> float:
    """The next place past the last of one or two points, a little further than they point."""
    last = outermost[-1]
    distance = abs(_secant(outermost[0], last) - last.place) + _END_TOLERANCE / 2
    step = distance if distance < _LONGEST_STEP else _LONGEST_STEP
    return last.place + (step if is_upward else -step)


class Replays:
    """`load` is that of the jobs as they are. `on_run` is called after each replay."""

    def __init__(
        self, jobs: Jobs, blocks: Blocks, load: float, goal: Objective, on_run: Callable[[], None]
    ) -> None:
        self._jobs, self._blocks, self._load, self._goal = jobs, blocks, load, goal
        self._on_run = on_run
        self._runs: dict[tuple[float, int], _Run] = {}
        # With a core for each job.
        self._alone = self._summary(jobs.size, math.inf)
        self._members: dict[int, NDArray[np.intp]] = {}
        self.correlation = 0.0

    def tried(self, servers: int) -> list[float]:
        """The traffics that have been replayed on these cores."""
        return sorted(traffic for traffic, cores in self._runs if cores == servers)

    def percentile(self, traffic: float, servers: int, most_jobs: int | None = None) -> float:
        """Without an interval. If it needs a new replay, that is of the first `most_jobs`."""
        if (traffic, servers) in self._runs or traffic * self._load >= servers:
            return self._run(traffic, servers).percentile
        return quantile_of(self._stays(traffic, servers, most_jobs), self._goal.p)

    def quantiles(
        self, traffic: float, servers: int, levels: list[float], classes: int
    ) -> list[list[Uncertain]]:
        """A row for all jobs, then one for each class."""
        if traffic * self._load >= servers:
            return [[OVERLOADED] * len(levels)] * (1 + classes)
        stays = self._stays(traffic, servers)
        self._runs[traffic, servers] = self._summary(stays, servers / traffic)
        self.correlation = max(self.correlation, self._blocks.correlation(stays))
        return self.quantiles_of(stays, levels, classes, servers / traffic)

    def quantiles_of(
        self, stays: Floats, levels: list[float], classes: int, most_load: float = math.inf
    ) -> list[list[Uncertain]]:
        for code in range(len(self._members), classes):
            self._members[code] = np.flatnonzero(self._jobs.codes == code)
        groups: list[NDArray[np.intp] | slice] = [slice(None), *self._members.values()]
        return [self._blocks.quantiles(stays, group, levels, most_load) for group in groups]

    def most_traffic(self, servers: int) -> Uncertain:
        """The ends are where the ends of the share late reach what is allowed."""
        value, high, low = (self._most_traffic(servers, side) for side in (_VALUE, _LOW, _HIGH))
        return Uncertain(value, min(low, value), max(high, value))

    def fewest_servers(self, traffic: float) -> Uncertain:
        value, low, high = (self._fewest_servers(traffic, side) for side in (_VALUE, _LOW, _HIGH))
        return Uncertain(value, min(low, value), max(high, value))

    def _most_traffic(self, servers: int, side: int) -> float:
        """Where this `side` of the share late is just allowed. It starts from earlier replays."""
        if self._alone.late[side] > self._goal.allowed:
            return 0.0
        full, jobs = servers / self._load, self._jobs.size.size
        bottom, top = _LEAST_TRAFFIC * min(full, 1), MOST_UTILISATION * full
        # Half-way between two counts of late jobs, so that the search does not rest on a step.
        allowed = (math.floor(self._goal.allowed * jobs) + 0.5) / jobs

        def point(traffic: float) -> _Trial:
            late = self._run(traffic, servers).late[side] / allowed
            excess = math.log((late + _LEAST_RATIO) / (1 + _LEAST_RATIO))
            return _Trial(float(logit(traffic / full)), excess, traffic)

        tolerance = _TOLERANCE if side == _VALUE else _END_TOLERANCE
        steps = 0
        while True:
            steps += 1
            points = [point(t) for t in self.tried(servers) if t <= top] or [point(full / 2)]
            met = list(itertools.takewhile(lambda found: found.excess <= 0, points))
            # A new place is of use only between these.
            least = met[-1].place + tolerance if met else -math.inf
            most = points[len(met)].place if len(met) < len(points) else math.inf
            if not met or len(met) == len(points):
                last = points[-1] if met else points[0]
                if last.traffic >= top if met else last.traffic <= bottom:
                    return top if met else 0.0
                place = _beyond(points[-2:] if met else points[1::-1], bool(met))
            else:
                low, high = met[-1], points[len(met)]
                root = _secant(low, high)
                if side != _VALUE and min(root - low.place, high.place - root) < tolerance:
                    return full * float(expit(root))
                if root - low.place < tolerance:
                    return low.traffic
                nearest = _secant(*sorted(points, key=lambda found: abs(found.excess))[:2])
                # Just short of the root, so that the deadline is met there.
                place = (nearest if least < nearest < most else root) - _TOLERANCE / 2
                if steps > _QUICK_STEPS and steps % 2:
                    place = (low.place + high.place) / 2
            if side == _VALUE and steps <= _QUICK_STEPS:
                guess = self._place_of_deadline(points, servers)
                place = guess - _TOLERANCE / 2 if least < guess < most else place
            point(min(max(full * float(expit(place)), bottom), top))

    def _place_of_deadline(self, points: list[_Trial], servers: int) -> float:
        """A guess from the two percentiles nearest to the deadline, or NaN.

        Like the mean stay, a percentile is nearly straight in the odds u / (1 - u) of the
        utilisation, even where no job is late.
        """
        deadline = self._goal.deadline
        line = [
            (math.exp(point.place), self._run(point.traffic, servers).percentile - deadline)
            for point in points
        ]
        nearest = sorted(line, key=lambda pair: abs(pair[1]))[:2]
        odds = _secant(nearest[0], nearest[-1])
        return math.log(odds) if odds > 0 else math.nan

    def _fewest_servers(self, traffic: float, side: int) -> float:
        def is_enough(servers: int) -> bool:
            return self._run(traffic, servers).late[side] <= self._goal.allowed

        if self._alone.late[side] > self._goal.allowed:
            return math.inf
        too_few, step = math.floor(traffic * self._load), 1
        while not is_enough(too_few + step):
            if step > self._jobs.size.size:
                return math.inf
            too_few, step = too_few + step, 2 * step
        return too_few + 1 + bisect_left(range(too_few + 1, too_few + step), True, key=is_enough)

    def _run(self, traffic: float, servers: int) -> _Run:
        if traffic * self._load >= servers:
            return _Run(Uncertain(1, 1, 1), math.inf)
        if (traffic, servers) not in self._runs:
            stays = self._stays(traffic, servers)
            self._runs[traffic, servers] = self._summary(stays, servers / traffic)
        return self._runs[traffic, servers]

    def _stays(self, traffic: float, servers: int, most_jobs: int | None = None) -> Floats:
        arrival, size = self._jobs.arrival[:most_jobs], self._jobs.size[:most_jobs]
        sharing = {"servers": min(servers, size.size)}
        stays = replay_jobs(arrival / traffic, size, None, 0, sharing).sojourn
        self._on_run()
        return stays

    def _summary(self, stays: Floats, most_load: float) -> _Run:
        deadline, p = self._goal
        return _Run(*self._blocks.share_late(stays, deadline * _TIE, p, most_load))
