"""Capacity planning: the largest load, and the fewest servers, that meet a deadline."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from psfast.arguments import Numbers, Values, broadcast_shape, require
from psfast.errors import (
    AccuracyWarning,
    DeadlineWarning,
    EstimateWarning,
    NotSupportedError,
    UnstableError,
    collected,
    warn,
)
from psfast.labels import labelled
from psfast.laws.base import Law
from psfast.laws.reading import read_law
from psfast.model.family import STATE_DEPENDENT
from psfast.model.methods import MAX_SECONDS
from psfast.model.occupancy import most_states
from psfast.model.patience import Proportional
from psfast.model.sharing import CHECKED_RATES, MOST_JOBS
from psfast.progress import Progress, guessed_share, part_of, reporting
from psfast.queue import Queue
from psfast.sojourn import Sojourn
from psfast.solvers.table import find_solver

if TYPE_CHECKING:
    from psfast.simulation.replications import Effort
    from psfast.simulation.streams import Rng

# The keywords of a queue that a search understands.
_FEATURES = STATE_DEPENDENT | {
    "interarrival",
    "arrivals",
    "patience",
    "concurrency",
    "weights",
    "job_class",
}
# A load is found to this many times the tolerance of the tail.
_LOAD_TOLERANCE = 10
# A search runs in t: the logit of the load over its limit, or else the log of the load for each
# server. Its ends are near the least double, and at a load of about 1e12 where there is no limit.
_LOWEST, _HIGHEST = -700.0, 28.0
# At 99.5% of the limit. A simulation cannot tell loads much nearer to it apart.
_HIGHEST_SIMULATED = math.log(199)
# A search starts at most here: at 99.9% of the limit, or at 73% if heavy queues are slow to solve.
_HIGHEST_START, _HIGHEST_COSTLY_START = 7, 1
# Queues at the edge of what can be solved are slow, so that edge is sought only this closely in t:
# below a limit of the load, and without one.
_EDGE_WIDTH, _EDGE_WIDTH_UNLIMITED = 1.0, 0.01
# The last bracket is this share of the tolerance, which leaves the rest to the tail's errors.
_BRACKET_SHARE = 1 / 20
# Two margins give a slope if they differ by this many times their errors.
_CLEAR_FALL = 8
# A simulated load with a wider relative interval may be off.
_WIDEST_SPREAD = 0.5
# Of a simulated share of misses. The load moves several times less than that share.
_SIMULATED_RTOL = 0.02
# Of narrowing a bracket, which takes about ten.
_MAX_STEPS = 100
# About as many queues as a search tries.
_USUAL_TRIES = 12
# The relative error of a probability that has been rounded a few times.
_PROBABILITY_ERROR = 1e-15
# A wider tie could hide one value of the longest trace.
_WIDEST_TIE = 2e-9


class _Margin(NamedTuple):
    """Not negative where the deadline is met. It is -inf for a queue that cannot be solved."""

    value: float
    error: float
    is_simulated: bool = False

    @property
    def is_met(self) -> bool:
        return self.value >= 0


def _quietly(V: Sojourn, measure: str, point: Any) -> tuple[float, float]:
    """A value and its error, in place of any warning."""
    with collected():
        value, error = getattr(V, measure)(point, return_error=True)
    return float(value), float(error)


class _Tries:
    """Counts the queues that one search tries, which is all that it knows of its progress."""

    def __init__(self, report: Progress) -> None:
        self._report, self.count = report, 0

    def report(self, share_of_next: float = 0) -> None:
        self._report(guessed_share(self.count + share_of_next, _USUAL_TRIES))


@dataclass(frozen=True)
class _ServiceLevel:
    """The goal P(V <= deadline) >= probability, for a job in the `idle` queue at other loads."""

    idle: Queue
    size: Fraction | None
    deadline: float
    probability: Fraction
    job_class: Hashable | None
    effort: Callable[[], Effort]
    tries: _Tries

    @property
    def least_depth(self) -> float:
        """The goal for the depth of the tail at the deadline, -log sf."""
        p = self.probability
        return -math.log1p(-p) if p < 0.5 else -math.log(1 - p)

    @property
    def tie(self) -> float:
        """A margin within this of 0 is none: 99 values of 100 meet 0.99, however it was rounded."""
        p = self.probability
        return min(_PROBABILITY_ERROR * float(p) / self.least_depth / float(1 - p), _WIDEST_TIE)

    def sojourn(self, load: float, servers: int | None = None) -> Sojourn:
        queue = self.idle._at_load(load, servers or self.idle.servers)
        return queue.sojourn(self.size, job_class=self.job_class)

    def alone(self) -> tuple[Sojourn, float]:
        """A job's size, as a stay in an idle queue, and the time that a unit of size takes it."""
        family = self.sojourn(0)._family
        pace, patience = 1 / float(family.sharing.each(range(1, 2))[0]), family.sharing.patience
        pace = min(pace, patience.theta) if isinstance(patience, Proportional) else pace
        size = None if family.size is None else family.size.at()
        return Queue(family.tagged_law, load=0).sojourn(size), pace

    def least_deadline(self) -> float:
        """For an empty server, if no job gives up at a random time."""
        size, pace = self.alone()
        return pace * _quietly(size, "ppf", float(self.probability))[0]

    def margin(self, load: float, servers: int | None = None) -> _Margin:
        """The log of the depth over its goal, which is nearly straight in the logit of the load."""
        try:
            V, pace = (self.sojourn(load, servers), 1.0) if load else self.alone()
            is_simulated = not find_solver(V._family)
            depth, error = (
                self._simulated(V) if is_simulated else self._solved(V, self.deadline / pace)
            )
        except (UnstableError, NotSupportedError):
            return _Margin(-math.inf, math.inf)
        finally:
            self.tries.count += 1
        self.tries.report()
        if not load and isinstance(patience := self.idle._sharing.patience, Law):
            # Alone, a job stays past the deadline only if its size and its patience both do.
            depth += self._solved(Queue(patience, load=0).sojourn(), self.deadline)[0]
        if not depth > 0:
            return _Margin(-math.inf, 0.0 if depth == 0 else math.inf, is_simulated)
        error = error / depth if depth < math.inf or error == math.inf else 0.0
        value = math.log(depth) - math.log(self.least_depth)
        return _Margin(value, math.inf if math.isnan(error) else error, is_simulated)

    def _solved(self, V: Sojourn, deadline: float) -> tuple[float, float]:
        """-log sf, and its error."""
        if self.probability >= 0.5:
            value, error = _quietly(V, "logsf", deadline)
            return -value, error
        value, error = _quietly(V, "cdf", deadline)
        # The goal's sf is over 1/2. Far below that the deadline is clearly met, whatever the error.
        return -math.log1p(-value) if value < 1 else math.inf, error / max(1 - value, 1 / 4)

    def _simulated(self, V: Sojourn) -> tuple[float, float]:
        """The same, with half of a 95% interval for the error."""
        from psfast.simulation.deadline import share_missing

        target = float(1 - self.probability)
        effort = replace(self.effort(), progress=self.tries.report)
        share, stderr = share_missing(V._family, self.deadline, target, effort)
        return -math.log(share) if share else math.inf, 2 * stderr / (share or 1)


class _Answer(NamedTuple):
    """A simulated one has a `spread`: half of its 95% interval, relatively, or 0 for a count."""

    value: float
    is_sure: bool = True
    spread: float | None = None


@labelled("deadline", "probability", "size")
def max_load(
    service: Any,
    deadline: Values,
    probability: Values,
    *,
    size: Values | None = None,
    job_class: Hashable | None = None,
    rng: Rng = 0,
    max_seconds: float | None = MAX_SECONDS,
    progress: Progress | bool | None = None,
    **queue_options: Any,
) -> Any:
    """The largest load with P(V <= deadline) >= probability.

    Parameters
    ----------
    service : law
        The job sizes.
    deadline, probability : array_like
        They broadcast with each other and with `size`.
    size, job_class : optional
        The job that must meet the deadline, as in `Queue.sojourn`. By default, any job.
    rng, max_seconds : optional
        The seed, and the budget for each load that is tried, if the queue must be simulated.
    progress : bool or callable, optional
        True shows a bar. A function is called with the share that is done.
    **queue_options
        Any keywords of `Queue` but `load` and `arrival_rate`. `arrivals` or `interarrival` give the
        shape of the traffic, which is run faster or slower. The load of `Users` is then their
        count times the mean size over the time they think.

    Returns
    -------
    float or ndarray
        Within ten times the tolerance of the tail, or with a warning. A simulated one always warns
        that it is an estimate. With a `capacity` it may be inf. If even an empty server misses the
        deadline, that is a ValueError; in an array it is NaN, with a warning.

    Notes
    -----
    A search takes about ten tails. `rates` must not rise with the number of jobs. They are known up
    to 2**20 jobs, so if the slowest of those meets the deadline, the result is a safe load with a
    warning. A search among queues of 1e5 jobs or more can take a minute.

    Examples
    --------
    >>> from psfast import Deterministic, max_load
    >>> print(f"{max_load(Deterministic(1), 10, 0.99):.3f}")
    0.633
    """
    if given := [key for key in ("load", "arrival_rate") if key in queue_options]:
        raise ValueError(f"{given[0]} must be left out: the traffic is what is looked for")
    idle, _ = _idle_queue(service, queue_options)
    tagged, effort = (size, job_class), _lazy_effort(rng, max_seconds)
    with reporting(progress) as report:
        return _solve(
            idle,
            deadline,
            probability,
            tagged,
            effort,
            0.0,
            lambda goal, _: _largest_load(goal),
            report,
        )


@labelled("deadline", "probability", "size", "arrival_rate")
def min_servers(
    service: Any,
    deadline: Values,
    probability: Values,
    *,
    arrival_rate: Values | None = None,
    size: Values | None = None,
    job_class: Hashable | None = None,
    pooled: bool = True,
    rng: Rng = 0,
    max_seconds: float | None = MAX_SECONDS,
    progress: Progress | bool | None = None,
    **queue_options: Any,
) -> Any:
    """The fewest servers with P(V <= deadline) >= probability.

    Parameters
    ----------
    service, deadline, probability, size, job_class, rng, max_seconds, progress
        As for `max_load`.
    arrival_rate : array_like
        Of Poisson arrivals. Give `arrivals` or `interarrival` in its place for others.
    pooled : bool
        Whether the servers share one queue, as in `Queue(servers=)`. Otherwise each Poisson arrival
        goes to one of them at random.
    **queue_options
        Any keywords of `Queue` but `load`, `servers` and `rates`.

    Returns
    -------
    float or ndarray
        It is inf if no number is enough, as behind a low `concurrency`. Warnings, and deadlines
        that an empty server misses, are as for `max_load`.

    Notes
    -----
    A count of separate servers has the relative tolerance of `max_load`, so for a trace one in the
    thousands may be a few too high.

    Examples
    --------
    >>> from psfast import Exponential, min_servers
    >>> float(min_servers(Exponential(1), 5, 0.99, arrival_rate=20))
    25.0
    """
    if given := [key for key in ("load", "servers", "rates") if key in queue_options]:
        raise TypeError(
            f"min_servers takes no {given[0]}: it finds the servers for a given traffic"
        )
    idle, load = _idle_queue(service, queue_options)
    if (load is None) == (arrival_rate is None):
        raise ValueError("give exactly one of arrival_rate, interarrival and arrivals")
    if not pooled and not idle.sojourn()._family.is_poisson:
        raise NotSupportedError(
            "separate servers are covered for Poisson arrivals only, since a random share of other "
            "arrivals has another shape; pooled=True covers them all"
        )
    if arrival_rate is not None:
        rate = Numbers.read("arrival_rate", arrival_rate).doubles
        with np.errstate(over="ignore"):
            load = rate * idle._law.mean
        allowed = "at least 0, with a finite load"
        require("arrival_rate", rate, (rate >= 0) & (load < np.inf), allowed)
    search = _fewest_pooled if pooled else _fewest_separate
    tagged, effort = (size, job_class), _lazy_effort(rng, max_seconds)
    with reporting(progress) as report:
        return _solve(idle, deadline, probability, tagged, effort, load, search, report)


def _lazy_effort(rng: Rng, max_seconds: float | None) -> Callable[[], Effort]:
    """The simulator is slow to load, so its budget is read when it is first needed, and once."""

    @cache
    def read() -> Effort:
        from psfast.simulation.replications import Effort

        return Effort.read(_SIMULATED_RTOL, rng, max_seconds=max_seconds)

    return read


def _idle_queue(service: Any, options: dict[str, Any]) -> tuple[Queue, Any]:
    """Also the load of the traffic that the options give, which may be unstable, or None."""
    sharing, law = dict(options), read_law("service", service)
    traffic = {key: sharing.pop(key, None) for key in ("interarrival", "arrivals")}
    idle, load = Queue(law, load=0, **sharing), None
    if any(source is not None for source in traffic.values()):
        # A capacity lets Queue read any traffic.
        busy = Queue(law, capacity=1, **traffic)
        vars(idle).update(_gaps=busy._gaps, _arrivals=busy._arrivals)
        load = busy._traffic.load
    if (np.diff(idle._sharing.first_rates()) > 0).any():
        raise NotSupportedError(
            "rates that rise with the number of jobs can meet a deadline at one load and miss it "
            "at a lower one; pass an array of loads to Queue, and look at sf(deadline)"
        )
    return idle, load


def _solve(
    idle: Queue,
    deadline: Values,
    probability: Values,
    tagged: tuple[Values | None, Hashable | None],
    effort: Callable[[], Effort],
    load: Any,
    search: Callable[[_ServiceLevel, float], _Answer],
    report: Progress,
) -> Any:
    """Runs `search` at each point of the broadcast arguments, and warns once of each doubt."""
    size, job_class = tagged
    idle.sojourn(size, job_class=job_class)._family.require_only(_FEATURES, "a search")
    deadlines = Numbers.read_positive("deadline", deadline)
    levels = Numbers.read("probability", probability)
    inside = (levels.doubles > 0) & (1 - levels.doubles - levels.rounding_errors() > 0)
    require("probability", levels.doubles, inside, "in (0, 1)")
    sizes = None if size is None else Numbers.read_positive("size", size)
    shape = broadcast_shape(
        deadline=deadlines.shape,
        probability=levels.shape,
        size=sizes.shape if sizes else (),
        arrival_rate=np.shape(load),
    )
    found, missed, unsure = np.full(shape, np.nan), [], 0
    estimates: list[_Answer] = []
    for place, index in enumerate(np.ndindex(shape)):
        tries = _Tries(part_of(report, place / found.size, (place + 1) / found.size))
        own = None if sizes is None else sizes.at(index)
        goal = _ServiceLevel(
            idle, own, float(deadlines.at(index)), levels.at(index), job_class, effort, tries
        )
        if goal.margin(0).value < -goal.tie:
            missed.append(goal)
            continue
        answer = search(goal, float(np.broadcast_to(load, shape)[index]))
        found[index] = answer.value
        if answer.spread is None:
            unsure += not answer.is_sure
        else:
            estimates.append(answer)
    if missed:
        goal = missed[0]
        least = goal.least_deadline()
        cause = f"even an empty server misses deadline={goal.deadline:g}"
        remedy = f"it must be at least {least:.6g} for probability={float(goal.probability)}"
        if not shape:
            raise ValueError(f"{cause}: {remedy}")
        message = f"{len(missed)} of {found.size} results are NaN, since {cause}: {remedy}"
        warn(DeadlineWarning(message))
    if unsure:
        message = (
            f"{unsure} of {found.size} results may miss their tolerance: the tail barely moves "
            "with the load there, or the queue is too large or too near its limit to be solved"
        )
        warn(AccuracyWarning(message))
    if estimates:
        warn(_estimate_warning(estimates, found.size, effort().seed))
    return found[()]


def _estimate_warning(estimates: list[_Answer], total: int, seed: int) -> EstimateWarning:
    what = (
        "the result is an estimate" if total == 1 else f"{len(estimates)} of {total} are estimates"
    )
    message = f"{what}, found by simulation with rng={seed}"
    if spread := max((e.spread for e in estimates if e.is_sure and e.spread), default=0):
        message += f"; with 95% confidence a load is within {100 * spread:.2g}%"
    if unsure := sum(not estimate.is_sure for estimate in estimates):
        message += (
            f"; {unsure} of them may be off, since the deadline is too close to call or "
            "max_seconds ran out"
        )
    return EstimateWarning(message)


def _largest_load(goal: _ServiceLevel) -> _Answer:
    """Bounds settle the extreme cases. Otherwise it brackets the load in t, and narrows that."""
    sharing, idle = goal.idle._sharing, goal.sojourn(0)
    family, is_solved = idle._family, bool(find_solver(idle._family))
    limit = math.inf if family.users else sharing.load_limit
    tolerance = _LOAD_TOLERANCE * family.rtol if is_solved else 2 * _SIMULATED_RTOL
    # There the load is within half the tolerance of its limit.
    highest = math.log(2 / tolerance) if limit < math.inf else _HIGHEST
    if not is_solved:
        highest = _HIGHEST_SIMULATED + (0 if limit < math.inf else math.log(family.users or 1))
    # These have Poisson arrivals, and are solved about as quickly at any load.
    is_simple = is_solved and family.features <= STATE_DEPENDENT | {"job_class"}

    def load_at(t: float) -> float:
        return limit / (1 + math.exp(-t)) if limit < math.inf else sharing.servers * math.exp(t)

    if not sharing.concurrency and replace(goal, deadline=0.0).margin(0).value >= -goal.tie:
        # Enough jobs have size 0, and those leave at once whatever the load.
        return _Answer(load_at(highest))
    if not goal.margin(0).value > goal.tie:
        return _Answer(0.0)
    if sharing.rates is None and (most := sharing.capacity or family.users) and not is_solved:
        # A simulation cannot try every load, but it need not if a full queue is fast enough.
        slowed = replace(goal, deadline=goal.deadline * min(sharing.servers / most, 1)).margin(0)
        if slowed.value > slowed.error and not (sharing.concurrency or sharing.weights):
            return _Answer(math.inf)
    if is_simple and sharing.rates is not None and (found := _met_at_the_slowest_rate(goal)):
        return found
    # In heavy traffic a stay is about the size over the slack, times an exponential, whose 95th
    # percentile is 3. The start is no lower than a third of the limit.
    alone = goal.least_deadline() or goal.idle._law.mean
    start = math.log(max(goal.deadline / alone / 3, 1 / 2)) if sharing.capacity is None else 0.0
    if is_simple and sharing.rates is None and sharing.capacity is None:
        # If Markov's inequality meets the deadline at the highest load, nothing need be solved.
        stay = float(family.tagged_mean) * (1 + 1 / (limit - load_at(highest)))
        if stay <= goal.deadline * float(1 - goal.probability):
            return _Answer(load_at(highest))
    # The last point that met the deadline, and the last that missed it.
    ends: dict[bool, tuple[float, _Margin]] = {}
    t, step = min(start, highest, _HIGHEST_START if is_simple else _HIGHEST_COSTLY_START), 1.0
    while len(ends) < 2:
        margin = goal.margin(load_at(t))
        ends[margin.is_met] = t, margin
        if len(ends) < 2 and t == (highest if margin.is_met else _LOWEST):
            beyond = load_at(t) if limit < math.inf else math.inf
            is_sure = abs(margin.value) > margin.error
            if not is_solved:
                return _Answer(load_at(t) if margin.is_met else 0.0, False, math.inf)
            return _Answer(beyond if margin.is_met else 0.0, is_sure)
        # A heavier queue may cost far more, and the margin falls by about 1/2 for each unit of t.
        # So the next step goes only a little past where that puts the root.
        rise = step if is_simple else min(step, 2 * margin.value + step / 8)
        t = min(t + rise, highest) if margin.is_met else max(t - step, _LOWEST)
        step *= 2
    edge = _EDGE_WIDTH if limit < math.inf else _EDGE_WIDTH_UNLIMITED
    t, doubt = _narrow(lambda t: goal.margin(load_at(t)), ends[True], ends[False], tolerance, edge)
    # From a distance in t to a relative one in the load.
    doubt *= 1 - load_at(t) / limit
    if not is_solved:
        return _Answer(load_at(t), doubt < _WIDEST_SPREAD, doubt)
    return _Answer(load_at(t), doubt <= tolerance)


def _met_at_the_slowest_rate(goal: _ServiceLevel) -> _Answer | None:
    """Spares the search every huge queue, if no number of jobs makes a job too slow."""
    sharing = goal.idle._sharing
    most = min(sharing.capacity or MOST_JOBS, most_states(sharing))
    for count in (min(most, CHECKED_RATES), most):
        rates = sharing.each(range(1, count + 1))
        slowed = replace(goal, deadline=goal.deadline * rates.min() / rates[0]).margin(0)
        if not slowed.value > slowed.error:
            return None
    # At half of this speed the queue all but never holds so many. Later rates are not known.
    return _Answer(math.inf) if most == sharing.capacity else _Answer(most * rates.min() / 2, False)


def _narrow(
    margin_at: Callable[[float], _Margin],
    met: tuple[float, _Margin],
    missed: tuple[float, _Margin],
    tolerance: float,
    edge_width: float,
) -> tuple[float, float]:
    """By the Illinois rule: the last t that is met, and how far the root may be from it."""
    # An end that stays put twice running has its weight halved.
    weights, moved, slope = [1.0, 1.0], -1, 0.0
    for _ in range(_MAX_STEPS):
        (low, above), (high, below) = met, missed
        width, fall = high - low, above.value - below.value
        if fall < math.inf and (not slope or fall > _CLEAR_FALL * (above.error + below.error)):
            slope = fall / width
        narrow = _BRACKET_SHARE * tolerance if below.error < math.inf else edge_width
        # Far from 0, t itself has fewer digits to spare.
        if width <= narrow * (1 + abs(low) / 1e3):
            break
        pull = weights[0] * above.value
        share = pull / (pull - weights[1] * below.value) if fall < math.inf else 0.5
        least = min(_BRACKET_SHARE * tolerance / 2 / width, 0.5)
        t = low + width * min(max(share, least), 1 - least)
        margin = margin_at(t)
        met, missed = ((t, margin), missed) if margin.is_met else (met, (t, margin))
        side = int(not margin.is_met)
        weights[side], weights[1 - side] = 1.0, weights[1 - side] / (2 if side == moved else 1)
        moved = side
    error = max(met[1].error, missed[1].error)
    return met[0], missed[0] - met[0] + (error / slope if slope else math.inf)


def _fewest_pooled(goal: _ServiceLevel, load: float) -> _Answer:
    """Doubles its step up from the load until the servers are enough, and then bisects."""
    margins: dict[int, _Margin] = {}

    def is_enough(servers: int) -> bool:
        margins[servers] = goal.margin(load, servers) if load else _Margin(math.inf, 0.0)
        return margins[servers].is_met

    sharing, users = goal.idle._sharing, goal.sojourn(0)._family.users
    most = min(sharing.most_served, users or MOST_JOBS)
    is_always_stable = users or sharing.capacity or sharing.patience
    low, step = 0 if is_always_stable else min(math.floor(load), most), 1
    while low + step < most and not is_enough(low + step):
        low, step = low + step, 2 * step
    count = low + 1 + bisect_left(range(low + 1, min(low + step, most)), True, key=is_enough)
    if count >= MOST_JOBS:
        return _Answer(math.inf, False)
    if count > most:
        return _Answer(math.inf)
    # With a server for each job in service, only the wait behind a `concurrency` is left.
    is_short = count == sharing.concurrency and not is_enough(count)
    deciding = [margins[servers] for servers in (count - 1, count) if servers in margins]
    is_sure = all(abs(margin.value) > margin.error for margin in deciding)
    spread = 0.0 if any(margin.is_simulated for margin in deciding) else None
    return _Answer(math.inf if is_short else count, is_sure, spread)


def _fewest_separate(goal: _ServiceLevel, load: float) -> _Answer:
    """Each server has an equal share of the load."""
    each, is_sure, spread = _largest_load(goal)
    if not load or not each:
        return _Answer(math.inf if load else 1, is_sure, spread)
    if load / each > 2**52:
        # Every double so large is whole.
        return _Answer(load / each, is_sure, spread)
    # The largest load is itself rounded, so the counts around it are tried.
    count = max(math.ceil(load / each), 1)
    if count > 1 and goal.margin(load / (count - 1)).is_met:
        count -= 1
    return _Answer(count, is_sure, None if spread is None else 0.0)
