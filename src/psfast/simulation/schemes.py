"""Which runs answer a question about one model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal

from psfast.simulation.hazard import Hazard
from psfast.simulation.lanes import Scheme
from psfast.simulation.model import Model
from psfast.simulation.runs import AveragedRuns, DirectRuns, RateRuns, Runs, TiltedRuns
from psfast.simulation.server import Server
from psfast.simulation.strata import plan_strata
from psfast.simulation.tilts import twisted

if TYPE_CHECKING:
    from numpy.random import BitGenerator

_EVENTS_A_RATE_RUN = 64


def direct_scheme(
    model: Model, size: float | None, x: float, question: Literal["late", "early", "gone", "stay"]
) -> Scheme:
    own = _own(model, size)

    def new_lane(bits: BitGenerator) -> Runs:
        return DirectRuns(*_servers(model, bits), own, x, question)

    if question == "stay":
        return Scheme(new_lane, _twice_the_largest, math.inf, own.error)
    return Scheme(new_lane, _always(0.0), error=own.error)


def averaged_scheme(
    model: Model, size: float | None, x: float, question: Literal["late", "early"]
) -> Scheme:
    own = _own(model, size)

    def new_lane(bits: BitGenerator) -> Runs:
        return AveragedRuns(*_servers(model, bits), own, x, question)

    def at_half_the_least_service(lanes: Sequence[Runs]) -> float:
        assert isinstance(lanes[0], AveragedRuns)
        found = lanes[0].log_weight_after(min(lane.least_service for lane in lanes) / 2)
        return found if found > -math.inf else 0.0

    unseen = at_half_the_least_service if question == "late" else _twice_the_largest
    return Scheme(new_lane, unseen, error=own.error)


def branching_scheme(model: Model, size: float | None, x: float, seconds: float) -> Scheme:
    own, plan = _own(model, size), plan_strata(model.sizes, size, model.load, x, seconds)
    if not plan.proposals:
        return averaged_scheme(model, size, x, "late")

    def new_lane(bits: BitGenerator) -> Runs:
        return TiltedRuns(Server(model, bits, 1), own, x, plan.proposals, plan.shares)

    return Scheme(new_lane, _always(plan.log_bound), 1.0, model.sizes.error, plan.log_known)


def twisted_scheme(model: Model, size: float | None, x: float, tilt: float) -> Scheme:
    own = _own(model, size)
    proposal = twisted(model, own, x, tilt)

    def new_lane(bits: BitGenerator) -> Runs:
        return TiltedRuns(Server(model, bits, 1), own, x, [proposal], [1.0])

    return Scheme(new_lane, _always(proposal.log_bound), error=own.error)


def rate_scheme(model: Model, permanent: int) -> Scheme:
    span = _EVENTS_A_RATE_RUN * max(model.gaps.mean, model.sizes.mean / model.sharing.servers)

    def new_lane(bits: BitGenerator) -> Runs:
        server = Server(model, bits, permanent)
        return RateRuns(server, server, model.sizes, span)

    return Scheme(new_lane, _twice_the_largest, math.inf)


def _own(model: Model, size: float | None) -> Hazard:
    return model.sizes if size is None else Hazard.constant(size)


def _servers(model: Model, bits: BitGenerator) -> tuple[Server, Server | None]:
    """One that holds the tagged job, and a warm one to copy if the steady state is not known."""
    return Server(model, bits, 1), Server(model, bits) if model.counts is None else None


def _always(log_weight: float) -> Callable[[Sequence[Runs]], float]:
    return lambda lanes: log_weight


def _twice_the_largest(lanes: Sequence[Runs]) -> float:
    largest = max(lane.log_largest for lane in lanes)
    return largest + math.log(2) if largest > -math.inf else 0.0
