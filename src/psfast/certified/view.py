"""`V.certified(digits)`: arrays in, balls out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import acb, arb
from numpy.typing import NDArray

from psfast.arguments import (
    Values,
    either,
    exact_array,
    nearest_double,
    object_array,
    read_exact,
    read_integer,
    require_probabilities,
)
from psfast.certified.base import Measure
from psfast.certified.coverage import require_certifiable
from psfast.certified.distribution import BallDistribution
from psfast.certified.precision import MAX_DIGITS, bits_for
from psfast.labels import labelled
from psfast.model.family import ExactModel, Family
from psfast.pickles import by_method


@dataclass(frozen=True, init=False, repr=False)
class CertifiedSojourn:
    """Balls that provably hold the true value, with a relative radius below 10^-digits / 2.

    Each method gives a `flint.arb`, or an object array of them. A float argument is its exact
    binary value; a `Fraction`, a `Decimal` or a string such as "0.4" is exact too. Only a float
    x within 2 ulp of a multiple of the job's size is moved: it counts as that multiple.

    Examples
    --------
    >>> import psfast as ps
    >>> proven = ps.Queue(ps.Deterministic(1), load="0.4").sojourn().certified(digits=20)
    >>> print(proven.sf(40).str(20, radius=False))
    1.3667725300754875254e-18
    """

    digits: int
    _family: Family
    _owner: Any

    def __init__(self, owner: object, family: Family, digits: int) -> None:
        require_certifiable(family)
        object.__setattr__(self, "digits", read_integer("digits", digits, 1, MAX_DIGITS))
        object.__setattr__(self, "_family", family)
        object.__setattr__(self, "_owner", owner)

    def __repr__(self) -> str:
        return f"{self._owner!r}.certified(digits={self.digits})"

    def __reduce__(self) -> tuple[Any, ...]:
        return by_method(self._owner, "certified", self.digits)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """For a pickle of 0.1.0, whose choice of model is not to be trusted with a proof."""
        vars(self).update(vars(fields["_owner"].certified(fields["digits"])))

    @labelled("x")
    def sf(self, x: Values) -> Any:
        """P(V > x).

        Parameters
        ----------
        x : array_like

        Returns
        -------
        flint.arb or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> proven = ps.Queue(ps.Exponential(1), load="0.5").sojourn().certified(digits=20)
        >>> print(proven.sf(100).str(15, radius=False))
        2.68667179115925e-9
        """
        return self._at_times("sf", x)

    @labelled("x")
    def cdf(self, x: Values) -> Any:
        """P(V <= x).

        Parameters
        ----------
        x : array_like

        Returns
        -------
        flint.arb or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> proven = ps.Queue(ps.Exponential(1), load="0.5").sojourn().certified(digits=20)
        >>> print(proven.cdf("0.1").str(15, radius=False))
        0.0661739817323491
        """
        return self._at_times("cdf", x)

    @labelled("x")
    def pdf(self, x: Values) -> Any:
        """The density of the continuous part; at a jump, its limit from the right.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        flint.arb or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> proven = ps.Queue(ps.Exponential(1), load="0.5").sojourn().certified(digits=20)
        >>> print(proven.pdf(2).str(15, radius=False))
        0.153481869031104
        """
        return self._at_times("pdf", x)

    @labelled("p", "q")
    def isf(self, p: Values | None = None, *, q: Values | None = None) -> Any:
        """The least x with sf(x) <= p.

        Parameters
        ----------
        p, q : array_like
            Probabilities. `q` is SciPy's name for `p`.

        Returns
        -------
        flint.arb or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> proven = ps.Queue(ps.Exponential(1), load="0.5").sojourn().certified(digits=20)
        >>> print(proven.isf("0.01").str(15, radius=False))
        12.4455407317488
        """
        tails = exact_array("p", either(p=p, q=q))
        require_probabilities(tails)
        return self._each("p", tails, BallDistribution.quantile)

    @labelled("s")
    def lst(self, s: Values) -> Any:
        """E exp(-s V). A complex `s` gives a `flint.acb`, accurate relative to its modulus.

        Parameters
        ----------
        s : array_like

        Returns
        -------
        flint.arb, flint.acb or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> proven = ps.Queue(ps.Exponential(1), load="0.5").sojourn().certified(digits=20)
        >>> print(proven.lst(1).str(15, radius=False))
        0.378866453709753
        """
        points = object_array("s", s)
        if any(np.iscomplexobj(point) for point in points.flat):
            exact = [z if np.iscomplexobj(z) else read_exact("s", z) for z in points.flat]
            return self._each(
                "s",
                np.array(exact, dtype=object).reshape(points.shape),
                lambda law, s: law.transform(read_exact("s", s.real), read_exact("s", s.imag)),
            )
        return self._each("s", exact_array("s", s), lambda law, s: law.transform(s, 0.0).real)

    @labelled()
    def decay_rate(self) -> Any:
        """The limit of -log sf(x) / x.

        Returns
        -------
        flint.arb or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> proven = ps.Queue(ps.Exponential(1), load="0.5").sojourn().certified(digits=20)
        >>> print(proven.decay_rate().str(15, radius=False))
        0.0857864376269050
        """
        return self._each("x", np.zeros(()), lambda law, _: law.decay_rate())

    @property
    def _dimensions(self) -> Any:
        return self._owner._dimensions

    def _at_times(self, measure: Measure, x: Values) -> Any:
        times = exact_array("x", x)
        return self._each("x", times, lambda law, x: law.value(measure, x, times.size == 1))

    def _each(
        self, name: str, values: NDArray[Any], compute: Callable[[BallDistribution, Any], arb | acb]
    ) -> Any:
        shape = self._family.shape_with(name, values.shape)
        points = (values if values.shape == shape else np.broadcast_to(values, shape)).ravel()
        by_member: dict[ExactModel, list[int]] = {}
        if self._family.shape:
            for place, index in enumerate(np.ndindex(shape)):
                by_member.setdefault(self._family.exact_model(index), []).append(place)
            groups = list(by_member.items())
        else:
            groups = [(self._family.exact_model(()), [*range(points.size)])] if points.size else []
        balls = np.empty(points.size, dtype=object)
        for member, places in groups:
            law = BallDistribution(member, bits_for(self.digits))
            # Largest first: its set-up serves all smaller arguments.
            for place in sorted(places, key=lambda k: -_magnitude(points[k])):
                balls[place] = compute(law, points[place])
        return balls.reshape(shape)[()]


def _magnitude(point: Any) -> float:
    return abs(nearest_double(point) if isinstance(point, Fraction) else point)
