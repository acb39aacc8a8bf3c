"""`replay`: given jobs through the simulator."""

from __future__ import annotations

import inspect
import math
from typing import Any

import numpy as np

from psfast.arguments import Floats, Values, real_array, require
from psfast.laws.base import Law
from psfast.laws.deterministic import Deterministic
from psfast.laws.mixture import Mixture
from psfast.laws.parameters import read_list, read_nonnegative
from psfast.queue import TRAFFIC, Queue
from psfast.simulation.estimate import Estimate
from psfast.simulation.events import Simulation
from psfast.simulation.jobs import GivenJobs, JobClasses
from psfast.simulation.model import SimulatedModel
from psfast.simulation.path import run_given
from psfast.simulation.streams import Rng, read_seed

_MOST_JOBS = 10**9
# The jobs stand in for these keywords of Queue. Any other is passed on.
_TRAFFIC = {"service", *TRAFFIC}
# The gap after the last job. The simulator ends at an arrival, so it cannot be infinite.
_NEVER = 1e307


class Replay(Simulation):
    """Its values are exact for its jobs, so a doubtful interval is widened and does not warn."""

    def __repr__(self) -> str:
        return f"<Simulation of {self.jobs} given jobs, from an empty queue>"

    def _ratio(
        self, sums: Floats, most: float, counts: Floats | None = None
    ) -> tuple[Estimate, bool]:
        estimate, is_sure = super()._ratio(sums, most, counts)
        widest = estimate._replace(stderr=math.inf, low=0.0, high=float(most))
        return estimate if is_sure else widest, True


def replay(
    arrival: Values, size: Values, *, job_class: Any = None, rng: Rng = None, **sharing: Any
) -> Simulation:
    """Run these very jobs from an empty queue, until the last has left.

    Parameters
    ----------
    arrival : array_like
        When each job comes. The times must not fall.
    size : array_like
        Each job's time alone on the server, in the unit of `arrival`.
    job_class : array_like, optional
        A label for each job. The result's estimates then take `job_class=label`.
    rng : optional
        A seed, which matters only for a random patience.
    **sharing
        The keywords of `Queue` that say how jobs are served, such as `servers` or `capacity`.

    Returns
    -------
    Simulation
        An estimate's value is that of these jobs. Its interval is for a much longer stretch of
        the same traffic, and is the whole range where the jobs are too few to tell.

    Examples
    --------
    >>> from psfast import replay
    >>> replay([0, 1, 10], [2, 2, 5]).sojourn.tolist()
    [3.0, 3.0, 5.0]
    """
    times = real_array("arrival", read_list("arrival", arrival, _MOST_JOBS)).astype(np.float64)
    sizes = read_nonnegative("size", size, _MOST_JOBS).doubles
    if sizes.size != times.size:
        raise ValueError(f"size must be as long as arrival, {times.size}, got {sizes.size}")
    classes = None if job_class is None else JobClasses.read("job_class", job_class, times.size)
    return replay_jobs(times, sizes, classes, rng, sharing)


def replay_jobs(
    arrival: Floats, sizes: Floats, classes: JobClasses | None, rng: Rng, sharing: dict[str, Any]
) -> Simulation:
    """The result keeps `arrival`."""
    allowed = [name for name in inspect.signature(Queue).parameters if name not in _TRAFFIC]
    if unknown := sorted(sharing.keys() - set(allowed)):
        raise TypeError(f"replay takes no keyword {unknown[0]!r}; it takes {', '.join(allowed)}")
    given = GivenJobs(_gaps(arrival), sizes, classes)
    weights: Any = sharing.get("weights")
    if (
        classes is not None
        and hasattr(weights, "keys")
        and set(classes.labels) < set(weights.keys())
    ):
        # Weights may name classes that these jobs happen to lack.
        sharing = {**sharing, "weights": {label: weights[label] for label in classes.labels}}
    elif classes is None and weights is not None:
        raise ValueError("weights need job_class, a label for each job")
    family = Queue(_stand_in(given), load=0, **sharing).sojourn()._family
    model, seed = (
        SimulatedModel(family, 0.0, float(family.traffic.slack), admitted=False),
        read_seed(rng),
    )
    path = run_given(model, arrival, given, seed)
    return Replay(arrival.size, seed, family, path, np.empty(0), 0.0, (0.0, 0.0), classes)


def _gaps(arrival: Floats) -> Floats:
    require("arrival", arrival, abs(arrival) < 1e300, "finite, and within ±1e300")
    gaps = np.full(arrival.size, _NEVER)
    np.subtract(arrival[1:], arrival[:-1], out=gaps[:-1])
    if gaps.min() < 0:
        job = int(np.argmax(gaps < 0))
        raise ValueError(
            f"arrival must not fall, got {arrival[job + 1]} after {arrival[job]} at index "
            f"{job + 1}; put the jobs in the order of numpy.argsort(arrival)"
        )
    return gaps


def _stand_in(given: GivenJobs) -> Law:
    """A law with the jobs' scale and classes, for Queue to check its keywords against."""
    law = Deterministic(float(given.sizes.max()) or 1)
    if given.classes is None:
        return law
    labels = given.classes.labels
    return Mixture(dict.fromkeys(labels, law), np.full(len(labels), 1 / len(labels)))
