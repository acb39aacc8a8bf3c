"""What `plan` returns."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple


class Figure(NamedTuple):
    """A value, its 95% interval, and how it was found.

    `method` is "observed", "replayed", "exact" or "simulated". An infinite latency means overload,
    infinite cores mean that no number is enough, and an infinite `high` that the log sets no limit.

    Examples
    --------
    >>> import psfast as ps
    >>> found = ps.plan(ps.Exponential(10), unit="ms", arrival_rate="40/s", deadline="250ms")
    >>> round(float(found.most_traffic), 2), found.most_traffic.method
    (1.8, 'exact')
    """

    value: float
    low: float
    high: float
    method: str

    def __float__(self) -> float:
        return float(self.value)


class Latency(NamedTuple):
    """The `p` quantile of one class, or of all requests if `job_class` is None."""

    job_class: Hashable | None
    traffic: float
    p: float
    figure: Figure


class Curve(NamedTuple):
    """The asked percentile of all requests, at each of some traffics or numbers of cores."""

    at: tuple[float, ...]
    latency: tuple[float, ...]


@dataclass(frozen=True)
class Forecast:
    """The answers under one account of the arrivals: the log's own, or Poisson.

    Attributes
    ----------
    most_traffic : Figure
        The largest multiple of today's traffic that meets the deadline on today's cores.
    fewest_servers : Figure
        The fewest cores that meet the deadline at the asked traffic.
    latencies : tuple of Latency
        The median and the asked percentile on today's cores, now and at the asked traffic.
    by_traffic, by_servers : Curve
        On today's cores, and at the asked traffic.

    Examples
    --------
    >>> import psfast as ps
    >>> found = ps.plan(ps.Exponential(10), unit="ms", arrival_rate="40/s", deadline="250ms")
    >>> round(found.poisson.latency(traffic=1, p=0.99).value)
    98
    """

    most_traffic: Figure
    fewest_servers: Figure
    latencies: tuple[Latency, ...]
    by_traffic: Curve
    by_servers: Curve

    def latency(self, traffic: float, p: float, job_class: Hashable | None = None) -> Figure:
        """One of `latencies`.

        Parameters
        ----------
        traffic : float
            1, or the asked traffic.
        p : float
            0.5, or the asked share.
        job_class : label, optional
            By default, all requests.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import psfast as ps
        >>> found = ps.plan(ps.Exponential(10), unit="ms", arrival_rate="60/s", deadline="250ms")
        >>> round(found.poisson.latency(traffic=1, p=0.5).value, 1)
        13.4
        """
        return find_latency(self.latencies, traffic, p, job_class)


def find_latency(
    latencies: tuple[Latency, ...], traffic: float, p: float, job_class: Hashable | None
) -> Figure:
    for row in latencies:
        if row[:3] == (job_class, traffic, p):
            return row.figure
    raise ValueError(
        f"the plan has no latency for traffic={traffic!r}, p={p!r} and job_class={job_class!r}; "
        "it has the median and the asked p, at traffic 1 and at the asked traffic"
    )


class JobClass(NamedTuple):
    """It is too short if under ten of its requests lie beyond the percentile."""

    label: Hashable
    requests: int
    is_too_short: bool


@dataclass(frozen=True, repr=False)
class CapacityPlan:
    """The result of `plan`. `print` gives it in words. Times are in `unit`, and rates per `unit`.

    Attributes
    ----------
    deadline, p, traffic, servers, unit
        The question: at `traffic` times today's, a share `p` should take at most `deadline`.
    requests, duration, arrival_rate, mean_size, utilisation, burstiness, classes
        Today's traffic. What the input does not tell is None.
    alone : float
        The percentile of the sizes, which no number of cores can beat.
    is_too_short : bool
        Whether under ten requests lie beyond the percentile.
    observed : tuple of Latency
        Of the logged latencies, if there are any.
    replay, poisson : Forecast
        With the log's own arrivals, if it has any; and with Poisson arrivals.
    basis : {"replay", "poisson"}
        The one that holds. `most_traffic`, `fewest_servers` and `latency` are taken from it.
    reason : str
        Why it was chosen.
    notes : tuple of str
        What was assumed, and what is in doubt.

    Examples
    --------
    >>> import psfast as ps
    >>> found = ps.plan(ps.Exponential(10), unit="ms", arrival_rate="60/s", deadline="250ms")
    >>> found.basis, round(found.utilisation, 2), round(found.most_traffic.value, 2)
    ('poisson', 0.6, 1.2)
    """

    deadline: float
    p: float
    traffic: float
    servers: int
    unit: str | None
    requests: int | None
    duration: float | None
    arrival_rate: float
    mean_size: float
    utilisation: float
    burstiness: float | None
    classes: tuple[JobClass, ...]
    alone: float
    is_too_short: bool
    observed: tuple[Latency, ...]
    replay: Forecast | None
    poisson: Forecast
    basis: str
    reason: str
    notes: tuple[str, ...]

    @property
    def advice(self) -> Forecast:
        """The forecast that `basis` names."""
        return self.replay if self.replay and self.basis == "replay" else self.poisson

    @property
    def most_traffic(self) -> Figure:
        """The largest multiple of today's traffic that meets the deadline on today's cores."""
        return self.advice.most_traffic

    @property
    def fewest_servers(self) -> Figure:
        """The fewest cores that meet the deadline at the asked traffic."""
        return self.advice.fewest_servers

    def latency(self, job_class: Hashable | None = None) -> Figure:
        """The asked percentile, at the asked traffic on today's cores.

        Parameters
        ----------
        job_class : label, optional
            By default, all requests.

        Returns
        -------
        Figure
            With `value`, `low`, `high` and `method`.

        Examples
        --------
        >>> import psfast as ps
        >>> found = ps.plan(ps.Exponential(10), unit="ms", arrival_rate="60/s", deadline="250ms")
        >>> round(found.latency().value), found.latency().method
        (165, 'exact')
        """
        return self.advice.latency(self.traffic, self.p, job_class)

    def to_dict(self) -> dict[str, Any]:
        """Every figure, ready for `json.dumps`.

        Returns
        -------
        dict
            JSON has no infinity, so that is the string "inf".

        Examples
        --------
        >>> import psfast as ps
        >>> found = ps.plan(ps.Exponential(10), unit="ms", arrival_rate="60/s", deadline="250ms")
        >>> found.to_dict()["fewest_servers"]["value"]
        1
        """
        advice = {
            "latency": self.latency(),
            "most_traffic": self.most_traffic,
            "fewest_servers": self.fewest_servers,
        }
        return dict(_plain(advice | vars(self)))

    def to_html(self) -> str:
        """The report, with its charts.

        Returns
        -------
        str
            One page that needs no other file and no network.

        Examples
        --------
        >>> import psfast as ps
        >>> from pathlib import Path
        >>> found = ps.plan(ps.Exponential(10), unit="ms", arrival_rate="60/s", deadline="250ms")
        >>> _ = Path("plan.html").write_text(found.to_html(), "utf-8")
        """
        from psfast.report.page import html_page

        return html_page(self)

    def __str__(self) -> str:
        from psfast.report.text import plain_text

        return plain_text(self)

    def __repr__(self) -> str:
        return (
            f"<CapacityPlan by {self.basis}: most traffic {self.most_traffic.value:.3g}, "
            f"fewest servers {self.fewest_servers.value:g}>"
        )


def _plain(item: Any) -> Any:
    if isinstance(item, Latency):
        item = dict(zip(item._fields[:3], item, strict=False)) | item.figure._asdict()
    elif isinstance(item, Forecast):
        item = vars(item)
    elif isinstance(item, Figure | Curve | JobClass):
        item = item._asdict()
    if isinstance(item, dict):
        return {key: _plain(value) for key, value in item.items()}
    if isinstance(item, tuple):
        return [_plain(value) for value in item]
    if isinstance(item, float):
        return float(item) if math.isfinite(item) else repr(float(item))
    return item if isinstance(item, int | str | None) else str(item)
