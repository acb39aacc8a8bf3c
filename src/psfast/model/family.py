"""An array of sojourn-time models, as the solvers and the certified path receive it."""

from __future__ import annotations

import math
from collections.abc import Set
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats, Numbers, broadcast_shape, require
from psfast.errors import AccuracyWarning, NotSupportedError, UnstableError, warn
from psfast.kept import cached_property
from psfast.laws.base import Law
from psfast.laws.deterministic import Deterministic
from psfast.laws.empirical import Empirical
from psfast.model.arrivals import MAP, Phases, Users
from psfast.model.classes import ExponentialClasses
from psfast.model.sharing import Sharing, given_keywords
from psfast.model.traffic import Traffic

# The features that make a job's rate depend on the number of jobs, or limit that number.
STATE_DEPENDENT = frozenset({"servers", "rates", "capacity"})
# Of the chains, and of a mean over the sizes.
_TIGHTEST_RTOL = 1e-10
# Sizes further than this many powers of ten from the mean would overflow the solvers.
_SIZE_DECADES = 100


class ExactModel(NamedTuple):
    """One queue with Poisson arrivals. `size` is the tagged job's, or None where that is random."""

    load: Fraction
    mean: Fraction
    size: Fraction | None
    law: Law
    servers: int = 1
    capacity: int | None = None

    @property
    def is_state_dependent(self) -> bool:
        return self.servers > 1 or self.capacity is not None


@dataclass(frozen=True)
class Family:
    """Models that differ only in the load and the tagged size, which broadcast to `shape`.

    Every field with a default, here or in `Sharing`, is a feature where it is not that default.
    """

    traffic: Traffic
    size: Numbers | None
    shape: tuple[int, ...]
    law: Law
    # The same law as the user gave it, with its exact parameters.
    given_law: Law = field(compare=False)
    sharing: Sharing
    gaps: Law | None = field(default=None, metadata={"keyword": "interarrival"})
    arrivals: MAP | Users | None = None
    # The place of the tagged job's class.
    job_class: int | None = None
    # Whether the stay is over the job's size.
    slowdown: bool = False

    @classmethod
    def of(
        cls,
        service: Law,
        traffic: Traffic,
        sizes: Numbers | None,
        gaps: Law | None,
        sharing: Sharing,
        arrivals: MAP | Users | None = None,
        job_class: int | None = None,
    ) -> Family:
        """What makes no difference is left out, so that the plainest solver can take the family."""
        arrivals = None if isinstance(arrivals, MAP) and arrivals.phases == 1 else arrivals
        if sharing.weights is not None and sharing.weights.are_equal:
            sharing = replace(sharing, weights=None)
        most = arrivals.count if isinstance(arrivals, Users) else math.inf
        if sharing.concurrency and sharing.concurrency >= min(most, sharing.capacity or most):
            sharing = replace(sharing, concurrency=None)
        classes = None if job_class is None or sharing.weights else service._classes
        if classes and sizes is None and (own := classes.laws[job_class or 0])._exact_constant:
            sizes = own._mean
        if sizes is not None and sharing.weights is None:
            job_class = None
        gaps = None if gaps is not None and gaps._is_exponential else gaps
        shape = traffic.given.shape
        if sizes is not None:
            shape = broadcast_shape(**{traffic.keyword: shape, "size": sizes.shape})
            is_near = abs(np.log10(sizes.doubles) - math.log10(service.mean)) <= _SIZE_DECADES
            require("size", sizes.doubles, is_near, "within 1e±100 times the mean size")
        rest = shape, service, service, sharing, gaps, arrivals, job_class
        constant = service._exact_constant
        is_common = constant is not None and (sizes is None or sizes.equals(constant).all())
        if is_common and (family := cls(traffic, traffic.mean_size, *rest)).is_mg1:
            return family
        family = cls(traffic, sizes, *rest)
        if constant is None or not family.is_mg1:
            return family
        # The formulas of M/D/1, and its tolerance, are for a job of the common size only.
        return cls(traffic, sizes, shape, Empirical([service.mean]), service, sharing)

    @cached_property
    def features(self) -> frozenset[str]:
        """The keywords by which it departs from M/G/1: one server, Poisson arrivals, no limits.

        Code that computes anything names the features it understands, and refuses the others.
        """
        return frozenset([*given_keywords(self), *self.sharing.given])

    def spell_features(self) -> str:
        return ", ".join([*given_keywords(self), *self.sharing.keywords()])

    def require_only(self, understood: Set[str], what: str) -> None:
        if unknown := self.features - understood:
            raise NotSupportedError(
                f"{what} is not covered with {', '.join(sorted(unknown))}; it is for one server "
                "with Poisson arrivals and unlimited room: Queue(service, load=...)"
                + ", and a job of any class"
                * ("job_class" in unknown)
            )

    @property
    def rtol(self) -> float:
        """The default relative tolerance."""
        is_mixed = self.slowdown or (self.is_any_exponential and self.features)
        return max(self.law._rtol, _TIGHTEST_RTOL) if is_mixed else self.law._rtol

    @property
    def load_error(self) -> float:
        """Relative. A load that follows from the means shares their errors."""
        if self.gaps is not None:
            return self.law._mean_error + self.gaps._mean_error
        return self.law._mean_error if self.traffic.keyword == "arrival_rate" else 0.0

    def warn_of_inexact_load(self, what: str) -> None:
        """For a value that goes as a power, up to the second, of the servers' spare capacity."""
        if not (error := self.load_error):
            return
        load, sharing = self.traffic.load, self.sharing
        room = sharing.capacity or np.inf
        spare = np.abs(sharing.servers - load) if sharing.capacity else self.traffic.slack
        if (2 * error * load > self.rtol * np.maximum(spare, load / room)).any():
            message = (
                f"{what} may miss rtol={self.rtol:g}: the load follows from a rounded mean, and is "
                "too near its limit for that; give load instead"
            )
            warn(AccuracyWarning(message))

    @property
    def is_poisson(self) -> bool:
        return self.gaps is None and self.arrivals is None

    @property
    def users(self) -> int | None:
        """Their number. The load is then that of all of them, were they all thinking."""
        return self.arrivals.count if isinstance(self.arrivals, Users) else None

    @cached_property
    def phases(self) -> Phases | None:
        """Of a MAP, or of phase-type gaps. Their pace is left to the load."""
        if isinstance(self.arrivals, MAP):
            return self.arrivals._process
        chain = None if self.gaps is None else self.gaps._chain
        return None if chain is None else Phases.of_gaps(chain)

    @cached_property
    def weighted_classes(self) -> ExponentialClasses | None:
        """If there are weights, and every class is exponential."""
        classes, weights = self.law._classes, self.sharing.weights
        if not (classes and weights and all(law._is_exponential for law in classes.laws)):
            return None
        means = np.array([law.mean for law in classes.laws]) / self.law.mean
        return ExponentialClasses(classes.shares, means, weights.array)

    @property
    def tagged_shares(self) -> Floats:
        """The chance that the tagged job is of each class."""
        shares = np.ones(1) if self.law._classes is None else self.law._classes.shares
        return (
            shares if self.job_class is None else 1.0 * (np.arange(len(shares)) == self.job_class)
        )

    @property
    def class_share(self) -> float:
        """Of the arrivals, that the tagged job's class has."""
        classes = None if self.job_class is None else self.law._classes
        return 1.0 if classes is None else float(classes.shares[self.job_class or 0])

    @cached_property
    def stay_alone(self) -> Law:
        """The law of the stay or the slowdown in an empty queue, unless the size is given."""
        return Deterministic(1) if self.slowdown else self.tagged_law

    @property
    def tagged_law(self) -> Law:
        """Of the tagged job's size, unless that is given."""
        classes = None if self.job_class is None else self.law._classes
        return self.law if classes is None else classes.laws[self.job_class or 0]

    @property
    def tagged_mean(self) -> Floats:
        """The tagged job's size, in the unit of its stay."""
        return np.ones(()) if self.slowdown else (self.size or self.tagged_law._mean).doubles

    @property
    def is_any_exponential(self) -> bool:
        return self.law._is_exponential and self.size is None

    @property
    def is_mg1(self) -> bool:
        return not self.features

    @property
    def is_md1(self) -> bool:
        """Its tagged job has the common size."""
        return self.is_mg1 and self.law._exact_constant is not None

    @property
    def is_mm1(self) -> bool:
        return self.is_mg1 and self.law._is_exponential

    @property
    def is_birth_death(self) -> bool:
        """Whether any job shares the queue with a birth-death chain of others, but for M/M/1."""
        return self.is_any_exponential and not self.is_mg1 and self.features <= STATE_DEPENDENT

    def shape_with(self, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of a result for an argument of this `name` and `shape`."""
        if not self.shape:
            return shape
        return broadcast_shape(**{"the queue's parameters": self.shape, name: shape})

    def exact_model(self, index: tuple[int, ...]) -> ExactModel:
        self.require_only({"servers", "capacity"}, "certified()")
        size, law = None if self.size is None else self.size.at(index), self.given_law
        load, mean = self.traffic.exact_load(index), self.traffic.mean_size.at()
        if size is not None and (atoms := law._exact_atoms) is not None:
            # The mean of a list is rounded, and so is a load that follows from it.
            if self.traffic.keyword != "load":
                load *= atoms.mean / mean
            mean = atoms.mean
            if load >= self.sharing.load_limit:
                raise UnstableError(
                    f"{self.traffic.keyword} must give a load below {self.sharing.load_limit} for "
                    "a stable queue, which it does only with the rounded mean size"
                )
        return ExactModel(load, mean, size, law, self.sharing.servers, self.sharing.capacity)
