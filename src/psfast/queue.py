"""A processor-sharing queue."""

from __future__ import annotations

import copy
import math
import operator
import reprlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import astuple, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from psfast.arguments import Floats, Numbers, Values, read_integer
from psfast.asymptotics import decay, reduced_rate
from psfast.errors import NotSupportedError
from psfast.labels import Dimensions, is_labelled, labelled
from psfast.laws.base import Law
from psfast.laws.reading import read_law
from psfast.model.arrivals import MAP, Users
from psfast.model.classes import Weights, class_labels, find_class
from psfast.model.family import Family
from psfast.model.methods import read_workers
from psfast.model.occupancy import require_stable
from psfast.model.patience import Proportional
from psfast.model.sharing import MOST_JOBS, Sharing
from psfast.model.traffic import Traffic
from psfast.pickles import by_name
from psfast.slowdown import Slowdown
from psfast.sojourn import Sojourn

if TYPE_CHECKING:
    from psfast.occupancy import Occupancy
    from psfast.progress import Progress
    from psfast.simulation.estimate import Estimate
    from psfast.simulation.events import Simulation
    from psfast.simulation.impatience import AdmissionLimits
    from psfast.simulation.streams import Rng

# The keywords that say how jobs arrive.
TRAFFIC = "load", "arrival_rate", "interarrival", "arrivals"
# Most queues have this one, and so share what follows from it.
_PLAIN_SHARING = Sharing()
_PLAIN_RULE = astuple(_PLAIN_SHARING)


@dataclass(frozen=True, init=False, repr=False)
class Queue:
    """A processor-sharing queue: by default one server, with Poisson arrivals.

    Give one of `load`, `arrival_rate`, `interarrival` and `arrivals`. A float is its exact binary
    value, and an int, a Fraction, a Decimal or a string such as "0.4" is exact too.

    Parameters
    ----------
    service : law
        The job sizes: one of psfast's laws, or a continuous scipy.stats law on [0, inf) with a
        finite mean.
    load : array_like, optional
        The arrival rate times the mean size. Without `capacity` or `patience` it must be below
        `servers` and `concurrency`, or below n rates(n) for large n.
    arrival_rate : array_like, optional
        Jobs per unit of time, which is the unit of the sizes.
    interarrival : law, optional
        The law of independent gaps between arrivals.
    arrivals : MMPP, MAP or Users, optional
        A process of arrivals. With `Users`, the load and the arrival rate result from the waiting,
        and are known with `servers` or `rates` alone.
    servers : int
        Each of n jobs is served at the rate min(1, servers / n).
    rates : callable, optional
        In place of `servers`, each of n jobs is served at rates(n) > 0. A lambda does not pickle.
    capacity : int, optional
        An arrival that finds this many jobs is lost.
    patience : law or Proportional, optional
        A job leaves unfinished when its stay reaches this, unless it is done just then.
    concurrency : int, optional
        At most this many jobs are in service, and the rest wait in order of arrival.
    weights : dict or list, optional
        A number for each class of a `Mixture`. The jobs in service share in proportion to their
        weights, but none gets more than one server.

    Examples
    --------
    The p99 of requests that take 10 ms alone on average, at 60 a second:

    >>> import psfast as ps
    >>> queue = ps.Queue(ps.Exponential(10), arrival_rate=0.06)
    >>> print(f"{queue.sojourn().ppf(0.99):.0f} ms")
    165 ms
    """

    _law: Law
    _traffic: Traffic
    _gaps: Law | None
    _sharing: Sharing
    _arrivals: MAP | Users | None = None
    # A load or an arrival rate that came as a Series or a DataArray.
    _labelled_traffic: Any = field(default=None, compare=False)

    def __init__(
        self,
        service: Law | Any,
        *,
        load: Values | None = None,
        arrival_rate: Values | None = None,
        interarrival: Law | Any | None = None,
        arrivals: MAP | Users | None = None,
        servers: int = 1,
        rates: Callable[[int], float] | None = None,
        capacity: int | None = None,
        patience: Law | Proportional | Any | None = None,
        concurrency: int | None = None,
        weights: Mapping[Any, float] | Values | None = None,
    ) -> None:
        law = read_law("service", service)
        sources = zip(TRAFFIC, (load, arrival_rate, interarrival, arrivals), strict=True)
        given = [name for name, value in sources if value is not None]
        if len(given) != 1:
            raise ValueError(
                "give exactly one of load, arrival_rate and interarrival, or else arrivals; got "
                + (" and ".join(given) or "none")
            )
        if patience is not None and not isinstance(patience, Proportional):
            patience = read_law("patience", patience)
        by_class = None if weights is None else Weights(class_labels("weights", law), weights)
        rule = servers, rates, capacity, patience, concurrency, by_class
        is_plain = all(map(operator.is_, rule, _PLAIN_RULE))
        sharing = _PLAIN_SHARING if is_plain else Sharing.read(*rule)
        gaps = None if interarrival is None else read_law("interarrival", interarrival)
        if load is not None:
            traffic = Traffic.from_load(load, law._mean, sharing.load_limit)
        elif arrival_rate is not None:
            traffic = Traffic.from_arrival_rate(arrival_rate, law._mean, sharing.load_limit)
        elif gaps is not None:
            traffic = Traffic.from_gaps(gaps._mean, law._mean, sharing.load_limit)
            if gaps._is_exponential:
                rate = 1 / gaps._mean.at()
                traffic = Traffic.from_arrival_rate(rate, law._mean, sharing.load_limit)
        elif isinstance(arrivals, MAP):
            traffic = Traffic.from_process(arrivals.rate, law._mean, sharing.load_limit)
            if arrivals.phases == 1:
                rate = arrivals._first_rate
                traffic = Traffic.from_arrival_rate(rate, law._mean, sharing.load_limit)
        elif isinstance(arrivals, Users):
            traffic = Traffic.from_process(arrivals.count / arrivals.think, law._mean, math.inf)
        else:
            raise ValueError(
                f"arrivals must be a MAP, an MMPP or Users, got {reprlib.repr(arrivals)}; a law of "
                "gaps goes in interarrival"
            )
        if not isinstance(arrivals, Users):
            require_stable(sharing, traffic.load)
        vars(self).update(
            _law=law, _traffic=traffic, _gaps=gaps, _sharing=sharing, _arrivals=arrivals
        )
        if is_labelled(numbers := arrival_rate if load is None else load):
            vars(self)["_labelled_traffic"] = copy.deepcopy(numbers)

    @property
    def service(self) -> Any:
        """The law of the job sizes, as given."""
        return _as_given(self._law)

    @property
    def interarrival(self) -> Any:
        """The law of the gaps between arrivals, as given, or None."""
        return _as_given(self._gaps)

    @property
    def arrivals(self) -> MAP | Users | None:
        """The process of arrivals, as given, or None."""
        return self._arrivals

    @property
    def concurrency(self) -> int | None:
        """The most jobs in service at once, or None if none waits."""
        return self._sharing.concurrency

    @property
    def weights(self) -> dict[Any, float] | None:
        """The weight of each class, or None."""
        return None if self._sharing.weights is None else dict(self._sharing.weights)

    @property
    def servers(self) -> int:
        """The number of servers."""
        return self._sharing.servers

    @property
    def rates(self) -> Callable[[int], float] | None:
        """Each job's rate as a function of the number of jobs, as given, or None."""
        return self._sharing.rates

    @property
    def capacity(self) -> int | None:
        """The most jobs present at once, or None for unlimited room."""
        return self._sharing.capacity

    @property
    def patience(self) -> Any:
        """How long a job will stay, as given, or None if it stays until it is done."""
        return _as_given(self._sharing.patience)

    @property
    def load(self) -> float | Floats:
        """The arrival rate times the mean job size."""
        if isinstance(self._arrivals, Users):
            return self.arrival_rate * self._law.mean
        return _shown(self._traffic.load)

    @property
    def arrival_rate(self) -> float | Floats:
        """Jobs per unit of time. That of `Users` depends on how long their jobs stay."""
        if isinstance(users := self._arrivals, Users):
            if not self.sojourn()._family.features <= {"arrivals", "servers", "rates"}:
                raise NotSupportedError(
                    "the arrival rate of Users is covered with servers or rates only; "
                    "simulate(jobs) has the times of arrival"
                )
            return users.count / (users.think + float(self.sojourn().mean()))
        if isinstance(self._arrivals, MAP):
            return self._arrivals.rate
        if self._gaps is not None:
            return 1 / self._gaps.mean
        traffic = self._traffic
        given_as_rate = traffic.keyword == "arrival_rate"
        return _shown(traffic.given.doubles if given_as_rate else traffic.load / self._law.mean)

    def sojourn(self, size: Values | None = None, *, job_class: Hashable | None = None) -> Sojourn:
        """The law of a job's time in the system, which is its latency.

        Parameters
        ----------
        size : array_like, optional
            The job's own size, within 1e±100 times the mean. By default it is drawn from `service`.
        job_class : label or int, optional
            One class of a `Mixture`: its label, or its place from 0 unless some label is a number.

        Returns
        -------
        Sojourn

        Notes
        -----
        A class has no decay rate, asymptotes or certified values unless it has one constant size.
        A class of probability 0 is only simulated. With `servers`, `rates` or `capacity`, only the
        mean of a class is exact.

        Examples
        --------
        >>> import psfast as ps
        >>> ps.Queue(ps.Exponential(1), load=0.5).sojourn(size=[1, 10]).mean().tolist()
        [2.0, 20.0]
        """
        dimensions, labelled_size = self._dimensions, None
        if is_labelled(size):
            labelled_size = copy.deepcopy(size)
            dimensions, size = (dimensions or Dimensions.none()).join("size", size)
        sizes = None if size is None else Numbers.read_positive("size", size)
        law, place = self._law, None
        if job_class is not None:
            labels = class_labels("job_class", law)
            job_class = labels[place := find_class("job_class", labels, job_class)]
        elif sizes is not None and (weights := self._sharing.weights) and not weights.are_equal:
            raise ValueError("job_class must be given beside a size, since there are weights")
        gaps, arrivals = self._gaps, self._arrivals
        family = Family.of(law, self._traffic, sizes, gaps, self._sharing, arrivals, place)
        if dimensions is not None and dimensions.shape != family.shape:
            # A plain array has added a dimension that has no name.
            dimensions = None
        return Sojourn(self, sizes, family, job_class, dimensions, labelled_size)

    def slowdown(
        self, size: Values | None = None, *, job_class: Hashable | None = None
    ) -> Slowdown:
        """The law of a job's time in the system over its size.

        Parameters
        ----------
        size, job_class : optional
            As in `sojourn`.

        Returns
        -------
        Slowdown

        Examples
        --------
        >>> import psfast as ps
        >>> print(ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=3).mean())
        2.0
        """
        return Slowdown.of(self.sojourn(size, job_class=job_class))

    def _at_load(self, load: float, servers: int) -> Queue:
        """With the same arrivals run faster or slower. Its repr does not tell that."""
        sharing, queue = replace(self._sharing, servers=servers), object.__new__(Queue)
        is_closed = isinstance(self._arrivals, Users)
        limit = math.inf if is_closed else sharing.load_limit
        traffic = Traffic.from_load(load, self._law._mean, limit)
        if not is_closed:
            require_stable(sharing, traffic.load)
        vars(queue).update(vars(self), _traffic=traffic, _sharing=sharing)
        return queue

    def occupancy(self) -> Occupancy:
        """The number of jobs present in the steady state, for any law of sizes.

        Returns
        -------
        Occupancy

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=0.25)
        >>> queue.occupancy().pmf([0, 1, 2]).round(4).tolist()
        [0.75, 0.1875, 0.0469]
        """
        from psfast.occupancy import Occupancy

        return Occupancy(self, self.sojourn()._family)

    @labelled()
    def blocking_probability(self) -> Any:
        """The share of arrivals that find `capacity` jobs and are lost.

        Returns
        -------
        float or ndarray
            It is 0 without a capacity.

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=1, capacity=4)
        >>> print(f"{queue.blocking_probability():.4f}")
        0.2000
        """
        return self.occupancy()._evaluate("pmf", self.capacity or np.inf, "blocking_probability")

    @labelled()
    def decay_rate(self, discipline: str = "ps") -> Any:
        """The limit of -log P(V > x) / x if the jobs were served under `discipline`.

        Parameters
        ----------
        discipline : {"ps", "fcfs", "lcfs", "srpt", "fb", "ros", "busy-period"}
            Processor sharing, first or last come first served, shortest remaining time, foreground-
            background or random order; or the length of a busy period in place of V.

        Returns
        -------
        float or ndarray
            A heavy tail gives 0, and a bounded stay infinity.

        Raises
        ------
        NotSupportedError
            Where no theorem applies.

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=0.25)
        >>> print(f"{queue.decay_rate():.4f} {queue.decay_rate('fcfs'):.4f}")
        0.2500 0.7500
        """
        return decay.decay_rate(self.sojourn()._setting(), discipline)[()]

    @labelled()
    def optimal_tilt(self) -> Any:
        """The v for which sizes tilted by exp(v B) make a long busy period typical.

        Returns
        -------
        float or ndarray
            It brings the load to 1, or is the end of E exp(v B) if that comes first.

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=0.25)
        >>> print(f"{queue.optimal_tilt():.4f}")
        0.5000
        """
        return decay.optimal_tilt(self.sojourn()._setting())[()]

    @labelled()
    def heavy_traffic_decay_rate(self, discipline: str = "ps") -> Any:
        """The leading term of `decay_rate(discipline)` as the load tends to 1.

        Parameters
        ----------
        discipline : str
            As in `decay_rate`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=0.9)
        >>> print(f"{queue.heavy_traffic_decay_rate():.5f} {queue.decay_rate():.5f}")
        0.00278 0.00263
        """
        return decay.heavy_traffic_decay_rate(self.sojourn()._setting(), discipline)[()]

    @labelled()
    def reduced_rate(self, permanent: int = 1, *, rtol: float | None = None, **effort: Any) -> Any:
        """The long-run rate of service of each of some jobs that stay for good.

        Parameters
        ----------
        permanent : int
            The number of those jobs.
        rtol : float, optional
            Of the simulation, with `patience`: 0.001, or 0.01 for sizes of infinite variance.
        **effort
            `rng`, `max_runs`, `max_seconds`, `workers` and `progress`, as in `Sojourn.simulated`.

        Returns
        -------
        float, ndarray or Estimate
            An `Estimate` with `patience`.

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=0.25)
        >>> print(queue.reduced_rate(), queue.reduced_rate(permanent=3))
        0.75 0.25
        """
        from psfast.simulation import impatience, replications

        count = read_integer("permanent", permanent, 1, self.capacity or MOST_JOBS)
        family = self.sojourn()._family
        budget = replications.Effort.read(
            impatience.rate_rtol(family) if rtol is None else rtol, **effort
        )
        if self.patience is None:
            family.warn_of_inexact_load("the reduced rate")
            return reduced_rate.reduced_rate(family, count)[()]
        return impatience.estimate_reduced_rate(family, budget, count)

    @labelled("rate")
    def jobs_to_slow(self, rate: Values, **effort: Any) -> Any:
        """How many other large jobs it takes to push a large job's rate below `rate`.

        With `patience` the rates are simulated.

        Parameters
        ----------
        rate : array_like
            A share of one server.
        **effort
            `rng`, `max_runs`, `max_seconds`, `workers` and `progress`, as in `Sojourn.simulated`.

        Returns
        -------
        float or ndarray
            Infinite if the capacity does not hold enough of them.

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=0.25)
        >>> print(queue.jobs_to_slow(0.2))
        3.0
        """
        from psfast.simulation import impatience, replications

        target, family = Numbers.read_positive("rate", rate), self.sojourn()._family
        judge = impatience.Judge(family, replications.Effort.read(**effort))
        is_slower = None if self.patience is None else judge.is_slower
        return reduced_rate.jobs_to_slow(family, target, is_slower)[()]

    @labelled("size")
    def reneging_probability(
        self, size: Values | None = None, *, rtol: float = 0.01, **effort: Any
    ) -> Estimate:
        """The chance that an admitted job gives up, by simulation.

        Parameters
        ----------
        size : array_like, optional
            The job's own size. By default it is drawn from `service`.
        rtol : float
            The standard error that is aimed at, over the value.
        **effort
            `rng`, `max_runs`, `max_seconds`, `workers` and `progress`, as in `Sojourn.simulated`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=0.5, patience=ps.Proportional(2))
        >>> print(f"{queue.reneging_probability(rng=1).value:.1f}")
        0.3
        """
        from psfast.simulation import impatience, replications

        family = self.sojourn(size)._family
        return impatience.reneging_probability(family, replications.Effort.read(rtol, **effort))

    def reneging_exponent(self, **effort: Any) -> Any:
        """The k for which a job of size x gives up with a chance of O(P(residual size > x)^k).

        It is for `Proportional` patience and regularly varying sizes.

        Parameters
        ----------
        **effort
            `rng`, `max_runs`, `max_seconds`, `workers` and `progress`, as in `Sojourn.simulated`.

        Returns
        -------
        float or ndarray
            It is ``jobs_to_slow(1 / theta)``.

        Examples
        --------
        >>> import psfast as ps
        >>> from scipy.stats import pareto
        >>> queue = ps.Queue(pareto(2.5), load=0.5, patience=ps.Proportional(4.5))
        >>> print(queue.reneging_exponent(rng=1))
        2.0
        """
        from psfast.simulation import impatience

        patience = impatience.proportional(self._sharing, "reneging_exponent")
        return self.jobs_to_slow(1 / patience._theta.at(), **effort)

    def admission_limits(self, **effort: Any) -> AdmissionLimits:
        """The largest capacity at which large jobs still finish, and that at which none gives up.

        It is for `Proportional` patience.

        Parameters
        ----------
        **effort
            `rng`, `max_runs`, `max_seconds`, `workers` and `progress`, as in `Sojourn.simulated`.

        Returns
        -------
        large_jobs_finish, none_reneges : float or ndarray
            A named tuple. Each is 0 if there is no such capacity, and inf if unlimited room will
            do.

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=0.5, patience=ps.Proportional(3.5))
        >>> print(*queue.admission_limits(rng=1))
        inf 3.0
        """
        from psfast.simulation import impatience, replications

        judge = impatience.Judge(self.sojourn()._family, replications.Effort.read(**effort))
        return impatience.admission_limits(judge)

    def simulate(
        self,
        jobs: int,
        *,
        rng: Rng = None,
        keep: bool = True,
        x: Values = (),
        workers: int = 1,
        progress: Progress | bool | None = None,
    ) -> Simulation:
        """Simulate consecutive arrivals in the steady state.

        Parameters
        ----------
        jobs : int
            The number of arrivals.
        rng : optional
            A seed, or anything that numpy.random.default_rng takes.
        keep : bool
            If false there are no arrays, quantiles, classes or slowdown, and memory does not grow
            with `jobs`.
        x : array_like
            With ``keep=False``, up to 10,000 times at which the tail is estimated.
        workers : int
            The number of threads, which does not change the result.
        progress : bool or callable, optional
            True shows a bar. A function is called with the share that is done.

        Returns
        -------
        Simulation

        Examples
        --------
        >>> import psfast as ps
        >>> path = ps.Queue(ps.Deterministic(1), load=0.5).simulate(100_000, rng=1)
        >>> print(f"{path.mean().value:.1f}")
        2.0
        """
        from psfast.simulation.events import simulate

        family = self.sojourn()._family
        return simulate(family, jobs, rng, x, keep, read_workers(workers), progress)

    def __repr__(self) -> str:
        ((keyword, source),) = self._source.items()
        parts = [repr(self._law), f"{keyword}={source!r}", *self._sharing.keywords()]
        return f"Queue({', '.join(parts)})"

    def __reduce__(self) -> tuple[Any, ...]:
        if self.rates is not None:
            # The constructor calls it, but its owner may hold this queue and not be loaded yet.
            return object.__new__, (Queue,), vars(self)
        weights = {} if self.weights is None else {"weights": self.weights}
        source = self._source
        if self._labelled_traffic is not None:
            source = dict.fromkeys(source, self._labelled_traffic)
        return by_name("Queue", self._law, **source, **(self._sharing.given | weights))

    @property
    def _dimensions(self) -> Dimensions | None:
        traffic = self._labelled_traffic
        return None if traffic is None else Dimensions.none().join("load", traffic)[0]

    @property
    def _source(self) -> dict[str, object]:
        """The keyword that says how jobs arrive."""
        if self._gaps is not None:
            return {"interarrival": self._gaps}
        if self._arrivals is not None:
            return {"arrivals": self._arrivals}
        return {self._traffic.keyword: self._traffic.given}


def _as_given(law: Law | Proportional | None) -> Any:
    return law._as_given if isinstance(law, Law) else law


def _shown(values: Floats) -> float | Floats:
    """A float, or a read-only view."""
    return np.broadcast_to(values, values.shape) if values.shape else float(values)
