"""The answers to one question, from a log's own arrivals or from Poisson ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from psfast.capacity import max_load
from psfast.errors import NotSupportedError
from psfast.planning.replays import MOST_UTILISATION, Objective, Replays
from psfast.planning.resampling import Blocks, Uncertain
from psfast.planning.result import Curve, Figure, Forecast, Latency
from psfast.planning.workload import Workload
from psfast.queue import Queue

# Each point of a curve costs a replay.
_TRAFFIC_POINTS, _SERVER_POINTS = 7, 6
# A simulated point of a curve needs no more of the path than has this many jobs beyond it.
_CURVE_LATE_JOBS = 2500
# A curve against traffic starts at this share of its end.
_CURVE_START = 0.02
# Curves reach this far past the most traffic, and the most cores, that are of interest.
_CURVE_MARGIN, _SPARE_SERVERS = 1.2, 1
# Figures are printed to three digits.
_RTOL = 1e-3


class Scenario(NamedTuple):
    goal: Objective
    traffic: float
    servers: int

    @property
    def levels(self) -> list[float]:
        return sorted({0.5, self.goal.p})

    @property
    def traffics(self) -> list[float]:
        return list(dict.fromkeys([1.0, self.traffic]))


class Replayed:
    """Answers from the replays of one path."""

    method = "replayed"

    def __init__(self, workload: Workload, question: Scenario, replays: Replays) -> None:
        self._workload, self._question, self.replays = workload, question, replays
        self._labels: list[Hashable | None] = [None, *workload.counts]

    def latencies(self, traffic: float) -> list[Latency]:
        servers, levels = self._question.servers, self._question.levels
        bands = self.replays.quantiles(traffic, servers, levels, len(self._labels) - 1)
        return self._rows(traffic, bands, self.method)

    def observed(self) -> list[Latency]:
        log = self._workload.log
        if log is None or log.latency is None:
            return []
        bands = self.replays.quantiles_of(log.latency, self._question.levels, len(self._labels) - 1)
        return self._rows(1.0, bands, "observed")

    def most_traffic(self) -> Figure:
        return Figure(*self.replays.most_traffic(self._question.servers), self.method)

    def fewest_servers(self) -> Figure:
        return Figure(*self.replays.fewest_servers(self._question.traffic), self.method)

    def percentile(self, traffic: float, servers: int) -> float:
        return self.replays.percentile(traffic, servers)

    def by_traffic(self, top: float, most: float) -> Curve:
        """The replays of the searches are used again, and the gaps between them are filled."""
        servers = self._question.servers
        known = [t for t in (*self.replays.tried(servers), most) if 0 < t <= top]
        # From the top down, and closer together there, where the curve bends.
        grid = top * (1 - (1 - _CURVE_START) * np.linspace(0, 1, _TRAFFIC_POINTS) ** 2)
        for traffic in grid.tolist():
            if all(abs(traffic - other) > top / _TRAFFIC_POINTS / 2 for other in known):
                known.append(traffic)
        at = sorted(set(known))
        return Curve(tuple(at), tuple(self.percentile(t, servers) for t in at))

    def _rows(self, traffic: float, bands: list[list[Uncertain]], method: str) -> list[Latency]:
        return [
            Latency(label, traffic, p, Figure(*band, method))
            for label, row in zip(self._labels, bands, strict=True)
            for p, band in zip(self._question.levels, row, strict=True)
        ]


class Poisson(Replayed):
    """Exact on one core. A Poisson path gives the intervals, and the values on more cores."""

    method = "simulated"

    def __init__(
        self,
        workload: Workload,
        question: Scenario,
        rng: np.random.Generator,
        on_run: Callable[[], None],
    ) -> None:
        jobs = workload.poisson_jobs(rng)
        # The variances from the log's length and from the path's add up.
        logged = 1 / (1 / (workload.requests or math.inf) + 1 / jobs.size.size)
        blocks = Blocks(jobs, max(round(logged), 1), rng)
        replays = Replays(jobs, blocks, workload.load, question.goal, on_run)
        super().__init__(workload, question, replays)

    def latencies(self, traffic: float) -> list[Latency]:
        rows, levels = super().latencies(traffic), self._question.levels
        exact = {
            label: self._exact_quantiles(traffic, self._question.servers, levels, label)
            for label in self._labels
        }
        return [
            row._replace(figure=self._about(values[levels.index(row.p)], row.figure))
            if (values := exact[row.job_class])
            else row
            for row in rows
        ]

    def most_traffic(self) -> Figure:
        simulated = super().most_traffic()
        if self._question.servers > 1:
            return simulated
        goal, law = self._question.goal, self._workload.law
        # Compared as in max_load, for which a deadline that an empty server misses is an error.
        is_possible = Queue(law, load=0).sojourn().logsf(goal.deadline) <= math.log(goal.allowed)
        load = float(max_load(law, goal.deadline, repr(goal.p))) if is_possible else 0.0
        return self._about(min(load, MOST_UTILISATION) / self._workload.load, simulated)

    def fewest_servers(self) -> Figure:
        value, low, high, method = super().fewest_servers()
        goal, traffic, _ = self._question
        if not (exact := self._exact_quantiles(traffic, 1, [goal.p])):
            return Figure(value, low, high, method)
        if exact[0] <= goal.deadline:
            return Figure(1, 1, high if self._workload.requests else 1, "exact")
        return Figure(max(value, 2), low, max(high, 2), method)

    def percentile(self, traffic: float, servers: int) -> float:
        p = self._question.goal.p
        if exact := self._exact_quantiles(traffic, servers, [p]):
            return exact[0]
        return self.replays.percentile(traffic, servers, math.ceil(_CURVE_LATE_JOBS / (1 - p)))

    def _exact_quantiles(
        self, traffic: float, servers: int, levels: list[float], job_class: Hashable | None = None
    ) -> list[float]:
        """Empty where no exact method applies."""
        law, load = self._workload.law, traffic * self._workload.load
        if servers > 1 or load >= 1 or (job_class is not None and law._classes is None):
            return []
        try:
            V = Queue(law, load=load).sojourn(job_class=job_class)
            return list(V.ppf(levels, rtol=_RTOL).tolist())
        except NotSupportedError:
            return []

    def _about(self, exact: float, simulated: Figure) -> Figure:
        """The simulated interval, moved to the exact value. A law that is no sample has none."""
        value, low, high, _ = simulated
        if self._workload.requests is None:
            return Figure(exact, exact, exact, "exact")
        scale = exact / value if exact > 0 and 0 < value < math.inf else 1
        return Figure(exact, min(low * scale, exact), max(high * scale, exact), "exact")


def forecast_all(sources: list[Replayed], question: Scenario, load: float) -> list[Forecast]:
    """Each curve spans the answers of all."""
    latencies = [
        tuple(row for traffic in question.traffics for row in source.latencies(traffic))
        for source in sources
    ]
    most = [source.most_traffic() for source in sources]
    fewest = [source.fewest_servers() for source in sources]
    top = _top_traffic(question, load, [figure.value for figure in most])
    counts = _server_counts(question, load, [figure.value for figure in fewest])
    return [
        Forecast(
            most[k],
            fewest[k],
            latencies[k],
            source.by_traffic(top, most[k].value),
            Curve(counts, tuple(source.percentile(question.traffic, c) for c in counts)),
        )
        for k, source in enumerate(sources)
    ]


def _top_traffic(question: Scenario, load: float, most: list[float]) -> float:
    full, marks = question.servers / load, [*question.traffics, *most]
    highest = max((t for t in marks if 0 < t <= MOST_UTILISATION * full), default=full / 2)
    return min(_CURVE_MARGIN * highest, (highest + full) / 2, MOST_UTILISATION * full)


def _server_counts(question: Scenario, load: float, fewest: list[float]) -> tuple[int, ...]:
    least = math.floor(question.traffic * load) + 1
    marks = [int(count) for count in (question.servers, *fewest) if least <= count < math.inf]
    needed = max([least, *(count for count in fewest if count < math.inf)])
    spread = np.linspace(least, max(needed + _SPARE_SERVERS, question.servers), _SERVER_POINTS)
    return tuple(sorted({*map(round, spread.tolist()), *marks}))
