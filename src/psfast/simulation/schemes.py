"""Which runs answer a question about one model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal

from psfast.simulation.hazard import Hazard
from psfast.simulation.model import SimulatedModel
from psfast.simulation.quantiles import tally_quantile
from psfast.simulation.replications import Scheme
from psfast.simulation.runs import AveragedRuns, DirectRuns, RateRuns, Runs, StayRuns, TiltedRuns
from psfast.simulation.server import Server
from psfast.simulation.strata import choose_strata
from psfast.simulation.tilts import twisted

if TYPE_CHECKING:
    from numpy.random import BitGenerator

# A run that measures a rate lasts for about this many arrivals.
_EVENTS_A_RATE_RUN = 64
# How far below the least service seen the weight of an unseen run is looked for.
_HALVINGS = 8


def direct_scheme(
    model: SimulatedModel,
    size: float | None,
    x: float,
    question: Literal["late", "early", "gone", "stay"],
) -> Scheme:
    own = _own(model, size)

    def new_replication(bits: BitGenerator) -> Runs:
        return DirectRuns(*_servers(model, bits), own, x, question)

    def longest_stay(replications: Sequence[Runs]) -> float:
        slowed = own.mean * model.steepest_drop / float(model.first_rates[0])
        slowed /= own.mean if model.is_slowdown else 1
        largest = _twice_the_largest(replications)
        return max(largest, math.log(slowed)) if model.steepest_drop > 2 else largest

    missed = _missed_by_copies(model)
    if question == "stay":
        missed = model.missed_work if size is None else missed
        return Scheme(new_replication, longest_stay, math.inf, own.error, missed=missed)
    return Scheme(new_replication, _always(0.0), error=own.error, missed=missed)


def quantile_scheme(model: SimulatedModel, size: float | None, p: float, is_upper: bool) -> Scheme:
    own = _own(model, size)

    def new_replication(bits: BitGenerator) -> Runs:
        return StayRuns(*_servers(model, bits), own)

    scheme = Scheme(new_replication, _always(0.0), math.inf, own.error)
    tally = partial(tally_quantile, p, is_upper)
    return scheme._replace(missed=_missed_by_copies(model), tally=tally)


def averaged_scheme(
    model: SimulatedModel, size: float | None, x: float, question: Literal["late", "early"]
) -> Scheme:
    own = _own(model, size)

    def new_replication(bits: BitGenerator) -> Runs:
        return AveragedRuns(*_servers(model, bits), own, x, question)

    def below_the_least_service(replications: Sequence[Runs]) -> float:
        """Each further halving is taken to be rarer by the number of runs."""
        assert isinstance(replications[0], AveragedRuns)
        service = min(runs.least_service for runs in replications) / model.steepest_drop
        floor, log_runs = x * model.slowest_rate, math.log(sum(runs.count for runs in replications))
        found = max(
            replications[0].log_weight_after(max(service / 2**k, floor)) - k * log_runs
            for k in range(_HALVINGS)
        )
        return found if found > -math.inf else 0.0

    def at_the_most_service(replications: Sequence[Runs]) -> float:
        assert isinstance(replications[0], AveragedRuns)
        most = -math.expm1(replications[0].log_weight_after(x * float(model.first_rates.max())))
        return math.log(most) if most > 0 else 0.0

    unseen = below_the_least_service if question == "late" else at_the_most_service
    return Scheme(new_replication, unseen, error=own.error, missed=_missed_by_copies(model))


def branching_scheme(model: SimulatedModel, size: float | None, x: float, seconds: float) -> Scheme:
    own, strata = _own(model, size), choose_strata(model.sizes, size, model.load, x, seconds)
    if not strata.proposals:
        return averaged_scheme(model, size, x, "late")

    def new_replication(bits: BitGenerator) -> Runs:
        return TiltedRuns(Server(model, bits, 1), own, x, strata.proposals, strata.shares)

    return Scheme(
        new_replication, _always(strata.log_bound), 1.0, model.sizes.error, strata.log_known
    )


def twisted_scheme(model: SimulatedModel, size: float | None, x: float, tilt: float) -> Scheme:
    own = _own(model, size)
    proposal = twisted(model, own, x, tilt)

    def new_replication(bits: BitGenerator) -> Runs:
        return TiltedRuns(Server(model, bits, 1), own, x, [proposal], [1.0])

    return Scheme(new_replication, _always(proposal.log_bound), error=own.error)


def rate_scheme(model: SimulatedModel, permanent: int) -> Scheme:
    span = _EVENTS_A_RATE_RUN * max(model.gaps.mean, model.sizes.mean / model.sharing.servers)

    def new_replication(bits: BitGenerator) -> Runs:
        server = Server(model, bits, permanent)
        return RateRuns(server, server, model.sizes, span)

    def missed(runs: float) -> float:
        return model.missed_load(runs * span / model.gaps.mean / model.arrivals_per_admission)

    return Scheme(
        new_replication, _twice_the_largest, math.inf, missed=None if model.is_heavy else missed
    )


def _own(model: SimulatedModel, size: float | None) -> Hazard:
    return model.own if size is None else Hazard.constant(size)


def _servers(model: SimulatedModel, bits: BitGenerator) -> tuple[Server, Server | None]:
    """One that holds the tagged job, and a warm one to copy if the steady state is not known."""
    permanent = int(not model.needs_station)
    return Server(model, bits, permanent), Server(model, bits) if model.counts is None else None


def _missed_by_copies(model: SimulatedModel) -> Callable[[float], float] | None:
    """A draw of the steady state holds the rare sizes, but a path has to meet them."""
    return model.missed_load if model.counts is None else None


def _always(log_weight: float) -> Callable[[Sequence[Runs]], float]:
    return lambda replications: log_weight


def _twice_the_largest(replications: Sequence[Runs]) -> float:
    largest = max(replication.log_largest for replication in replications)
    return largest + math.log(2) if largest > -math.inf else 0.0
