"""The jobs of a log, with their arrival times."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats, Numbers, Scalar
from psfast.kept import cached_property
from psfast.laws.empirical import Empirical
from psfast.laws.mixture import Mixture
from psfast.replaying import replay_jobs
from psfast.simulation.events import Simulation
from psfast.simulation.jobs import JobClasses

# The longest window behind `burstiness` is the log's length over this.
_FEWEST_WINDOWS = 100
# With more windows, a double could not number them.
_MOST_HALVINGS = 45


@dataclass(frozen=True, repr=False, eq=False)
class Log:
    """The jobs that `read_log` found, in order of arrival. All times are in `unit`.

    Attributes
    ----------
    unit : str or None
        None if neither the file nor the call named one.
    servers : int
        The cores that the jobs ran on.

    Examples
    --------
    >>> import psfast as ps
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"at": [0, 40, 100], "cpu": [30, 30, 15]})
    >>> log = ps.read_log(rows, time="at", size="cpu", unit="ms")
    >>> log.arrival_rate, log.service.mean
    (0.02, 25.0)
    """

    unit: str | None
    servers: int
    _arrival: Floats
    _size: Floats
    _latency: Floats | None
    _classes: JobClasses | None
    # The first and the last timestamp. Between them, every arrival is in the log.
    _span: tuple[float, float]

    def __repr__(self) -> str:
        count = len(self._classes.labels) if self._classes else 0
        classes = f" in {count} class{'es' * (count > 1)}" if count else ""
        length = f"{self._span[1] - self._span[0]:.6g} {self.unit or 'units of time'}"
        return f"<Log of {self._size.size} jobs{classes}, over {length}>"

    @property
    def arrival(self) -> Floats:
        """When each job came, from 0."""
        return _read_only(self._arrival)

    @property
    def size(self) -> Floats:
        """Each job's time alone on the server: as logged, or recovered from its latency."""
        return _read_only(self._size)

    @property
    def latency(self) -> Floats | None:
        """Each job's time under load, if that is what was logged."""
        return None if self._latency is None else _read_only(self._latency)

    @property
    def job_class(self) -> NDArray[Any] | None:
        """The label of each job's class, or None without `by`."""
        return None if self._classes is None else self._classes.of_each_job

    @property
    def cut_off(self) -> NDArray[np.bool_]:
        """Whether a job may have shared the server with one that the log's ends leave out.

        Such a job ran within the longest latency of an end, and its recovered size is an upper
        bound. Sizes that were logged as such are never in doubt.
        """
        if self._latency is None:
            return np.zeros(self._size.size, bool)
        (first, last), longest = self._span, self._latency.max()
        is_early = self._arrival < first + longest
        return np.asarray(is_early | (self._arrival + self._latency > last - longest))

    @cached_property
    def service(self) -> Empirical | Mixture:
        """The law of the sizes: with classes, a `Mixture` of one `Empirical` for each."""
        if self._classes is None:
            return Empirical(self._size)
        labels, codes = self._classes.labels, self._classes.codes
        counts = np.bincount(codes, minlength=len(labels))
        # NumPy sorts 16-bit keys in linear time.
        order = np.argsort(codes.astype(np.int16), kind="stable")
        groups = dict(zip(labels, np.split(self._size[order], counts.cumsum()[:-1]), strict=True))
        for label, sizes in groups.items():
            if not sizes.any():
                raise ValueError(
                    f"every job of the class {label!r} has size 0, which makes no law; leave it "
                    "out with where, or take Empirical(log.size) for all classes together"
                )
        laws = {label: Empirical(sizes) for label, sizes in groups.items()}
        return Mixture(laws, counts / counts.sum())

    @property
    def arrival_rate(self) -> float:
        """Jobs per `unit`: one over the mean gap between timestamps."""
        return (self._size.size - 1) / (self._span[1] - self._span[0])

    @cached_property
    def burstiness(self) -> float:
        """The largest variance-to-mean ratio of the counts of arrivals in windows of one length.

        The lengths halve from a hundredth of the log down to a mean size. Poisson arrivals give
        under 1.5 or so. Above that, results for Poisson arrivals are too low; use `replay`.
        """
        first, last = self._span
        longest = (last - first) / _FEWEST_WINDOWS
        halvings = min(max(math.floor(math.log2(longest / self._size.mean())), 0), _MOST_HALVINGS)
        total = _FEWEST_WINDOWS << halvings
        times = self._arrival[self._arrival.searchsorted(first) :]
        # Only the windows that hold an arrival are listed, since most may be empty.
        windows = np.minimum((times - first) * (total / (last - first)), total - 1).astype(np.int64)
        counts, ratios = np.ones(times.size), []
        while total >= _FEWEST_WINDOWS and times.size:
            starts = np.flatnonzero(np.diff(windows, prepend=-1))
            counts, mean = np.add.reduceat(counts, starts), times.size / total
            ratios.append(float(counts @ counts - total * mean**2) / (total - 1) / mean)
            windows, total = windows[starts] >> 1, total >> 1
        return max(ratios, default=math.nan)

    def replay(self, traffic: Scalar = 1, **sharing: Any) -> Simulation:
        """Run these jobs through the simulator, from an empty queue.

        Parameters
        ----------
        traffic : float
            The same jobs come this many times as fast: every arrival time is divided by it. So a
            burst keeps its jobs and grows denser, and the log grows shorter.
        **sharing
            The keywords of `psfast.replay`. Without `servers` or `rates`, it has the log's servers.

        Returns
        -------
        Simulation

        Examples
        --------
        >>> import psfast as ps
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"at": [0, 40, 100], "cpu": [30, 30, 15]})
        >>> log = ps.read_log(rows, time="at", size="cpu", unit="ms")
        >>> log.replay(traffic=2).sojourn.tolist()
        [40.0, 50.0, 25.0]
        """
        factor = float(Numbers.read_one_positive("traffic", traffic).doubles)
        rng = sharing.pop("rng", None)
        if sharing.get("rates") is None:
            sharing.setdefault("servers", self.servers)
        with np.errstate(over="ignore"):
            arrival = self._arrival if factor == 1 else self._arrival / factor
        return replay_jobs(arrival, self._size, self._classes, rng, sharing)


def _read_only(values: Floats) -> Floats:
    return np.broadcast_to(values, values.shape)
