"""Runs one estimate for each point of a broadcast grid, and warns once of those that fall short."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from psfast.arguments import Floats
from psfast.errors import BudgetWarning, underflow_warning, warn
from psfast.model.family import Family
from psfast.simulation.estimate import Estimate, exact, scalars_or_arrays
from psfast.simulation.model import SimulatedModel
from psfast.simulation.replications import Effort, Scheme, Tally, run_replications


def estimate_points(
    family: Family,
    effort: Effort,
    what: str,
    points: Floats,
    choose: Callable[[SimulatedModel, float | None, float], Scheme | float],
) -> Estimate:
    """`choose` takes a model, the tagged size and a point, and gives a scheme or the exact value.

    Every point has the same seed, so a value does not depend on what else is asked.
    """
    shape, traffic = family.shape_with("x", points.shape), family.traffic
    sizes = np.nan if family.size is None else family.size.doubles
    columns = (np.broadcast_to(c, shape).flat for c in (traffic.load, traffic.slack, sizes, points))
    model_at = lru_cache(maxsize=1)(partial(SimulatedModel, family, admitted=True))
    tallies: list[Tally] = []

    def report(share: float) -> None:
        effort.progress((len(tallies) + share) / np.prod(shape))

    for load, slack, size, point in zip(*columns, strict=True):
        own = None if family.size is None else float(size)
        scheme = choose(model_at(float(load), float(slack)), own, float(point))
        if isinstance(scheme, Scheme):
            tallies.append(run_replications(scheme, replace(effort, progress=report)))
        else:
            tallies.append(Tally(exact(scheme), 0.0, 0.0))

    is_log = what.startswith("log")
    if short := [tally.scaled for tally in tallies if tally.shortfall > 1]:
        message = (
            f"the budget ended before {what} met rtol={effort.rtol:g} at {len(short)} of "
            f"{len(tallies)} points, {sum(not part.value > 0 for part in short)} of them with no "
            "hit; the truth may lie outside their intervals. Raise max_seconds or max_runs"
        )
        warn(BudgetWarning(message))
    if not is_log and (tiny := sum(tally.underflows for tally in tallies)):
        warn(underflow_warning(what, tiny, len(tallies), " Use logsf."))
    return scalars_or_arrays([t.log_estimate if is_log else t.estimate for t in tallies], shape)
