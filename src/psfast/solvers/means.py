"""The mean stay, which is known for more queues than its law is."""

from __future__ import annotations

import numpy as np

from psfast.arguments import Floats
from psfast.asymptotics.reduced_rate import reduced_rate
from psfast.errors import NotSupportedError
from psfast.laws.exponential import Exponential
from psfast.model.family import STATE_DEPENDENT, Family

_INSENSITIVE = STATE_DEPENDENT | {"job_class", "slowdown"}


def insensitive_family(family: Family) -> Family | None:
    """With users, the mean slowdown is that of exponential sizes. This is their family, if so."""
    if family.users is None or not family.features <= _INSENSITIVE | {"arrivals"}:
        return None
    law = Exponential(family.law.mean)
    return Family.of(law, family.traffic, None, None, family.sharing, family.arrivals)


def unsolved_mean(family: Family) -> Floats:
    """In the user's unit, for a family that no solver covers."""
    if family.features <= {"weights", "job_class"} and family.weighted_classes and not family.size:
        return weighted_mean(family)
    if not family.is_poisson:
        raise NotSupportedError(
            "no theorem gives the mean unless arrivals are Poisson: Queue(service, load=...); "
            "simulated() estimates it, and with interarrival there are decay_rate() and regimes()"
        )
    if not family.features <= _INSENSITIVE | {"patience"}:
        raise NotSupportedError(
            f"no theorem gives this mean with {family.spell_features()}; simulated() estimates it"
        )
    return family.tagged_mean / reduced_rate(family)


def weighted_mean(family: Family) -> Floats:
    """For any number of exponential classes."""
    classes, traffic, tagged = family.weighted_classes, family.traffic, family.tagged_shares
    assert classes is not None
    pairs = zip(traffic.load.flat, traffic.slack.flat, strict=True)
    means = [tagged @ classes.mean_stays(load, slack) for load, slack in pairs]
    return family.law.mean * np.reshape(means, traffic.load.shape)
