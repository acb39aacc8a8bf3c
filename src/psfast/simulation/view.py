"""`V.simulated()`: estimates that run until they meet a relative tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from psfast.arguments import Floats, Values, either, real_array
from psfast.errors import NotSupportedError
from psfast.labels import labelled
from psfast.model.family import Family
from psfast.simulation import schemes
from psfast.simulation.estimate import Estimate
from psfast.simulation.events import read_levels, warn_if_spread_is_infinite
from psfast.simulation.model import SimulatedModel
from psfast.simulation.points import estimate_points
from psfast.simulation.quantiles import MOST_STAYS
from psfast.simulation.replications import Effort, Scheme

_METHODS = ("auto", "twisted", "plain")
# No run could get this far, in mean sizes or tagged sizes, and a tilt for it would overflow.
_FARTHEST = 1e9


def require_method(family: Family, method: str) -> None:
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f'method must be "auto", "twisted" or "plain", got {method!r}')
    if method == "twisted" and (not family.is_mg1 or family.law._is_heavy):
        raise NotSupportedError(
            'method "twisted" needs Poisson arrivals, one server, no capacity or patience, and '
            'sizes with an exponential moment; "auto" covers every queue'
        )


@dataclass(frozen=True, repr=False)
class SimulatedSojourn:
    """Each method gives an `Estimate` with stderr <= rtol * value, or an `AccuracyWarning`.

    The budget is for each point. One object gives the same estimate each time it is asked.

    Examples
    --------
    >>> import psfast as ps
    >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
    >>> found = V.simulated(rtol=0.02, rng=0).sf(10)
    >>> found.stderr <= 0.02 * found.value
    True
    """

    _owner: Any
    _method: str
    _effort: Effort
    _family: Family = field(compare=False)
    # The tilt of "twisted" at each load.
    _tilts: dict[float, float] = field(compare=False)

    def __repr__(self) -> str:
        effort = self._effort
        seconds = effort.max_seconds if effort.max_seconds < math.inf else None
        return (
            f"{self._owner!r}.simulated(rtol={effort.rtol}, rng={effort.seed}, method="
            f"{self._method!r}, max_runs={effort.max_runs}, max_seconds={seconds})"
        )

    @labelled("x")
    def sf(self, x: Values) -> Estimate:
        """P(V > x).

        Parameters
        ----------
        x : array_like

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.simulated(rng=0).sf(10).value:.2f}")
        0.02
        """
        return self._estimate("sf", real_array("x", x), "late")

    @labelled("x")
    def logsf(self, x: Values) -> Estimate:
        """log P(V > x), also where sf underflows. Its stderr is at most rtol.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.simulated(rtol=0.05, rng=0).logsf(100).value:.0f}")
        -20
        """
        return self._estimate("logsf", real_array("x", x), "late")

    @labelled("x")
    def cdf(self, x: Values) -> Estimate:
        """P(V <= x), without a tilt.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.simulated(rng=0).cdf(1).value:.1f}")
        0.5
        """
        return self._estimate("cdf", real_array("x", x), "early")

    @labelled("p", "q")
    def isf(self, p: Values | None = None, *, q: Values | None = None) -> Estimate:
        """The least x with sf(x) <= p, by direct simulation, so p should be above about 3e-5.

        Parameters
        ----------
        p, q : array_like
            Probabilities. `q` is SciPy's name for `p`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.simulated(rng=0).isf(0.1).value:.0f}")
        5
        """
        return self._quantiles("isf", either(p=p, q=q))

    @labelled("p", "q")
    def ppf(self, p: Values | None = None, *, q: Values | None = None) -> Estimate:
        """The least x with cdf(x) >= p, by direct simulation.

        Parameters
        ----------
        p, q : array_like
            Probabilities. `q` is SciPy's name for `p`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.simulated(rng=0).ppf(0.5).value:.0f}")
        1
        """
        return self._quantiles("ppf", either(p=p, q=q))

    @labelled()
    def mean(self) -> Estimate:
        """E V, by direct simulation.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.simulated(rtol=0.005, rng=0).mean().value:.1f}")
        2.0
        """
        warn_if_spread_is_infinite(self._family)
        return self._estimate("mean", np.zeros(()), "stay")

    @property
    def _dimensions(self) -> Any:
        return self._owner._dimensions

    def _quantiles(self, what: str, p: Values) -> Estimate:
        def choose(model: SimulatedModel, size: float | None, level: float) -> Scheme:
            return schemes.quantile_scheme(model, size, level, what == "isf")

        effort = replace(self._effort, max_runs=min(self._effort.max_runs, MOST_STAYS))
        return estimate_points(self._family, effort, what, read_levels(p), choose)

    def _estimate(
        self, what: str, points: Floats, question: Literal["late", "early", "stay"]
    ) -> Estimate:
        def choose(model: SimulatedModel, size: float | None, x: float) -> Scheme | float:
            if question == "stay":
                return schemes.direct_scheme(model, size, math.inf, question)
            if not 0 <= x < math.inf:
                return x if math.isnan(x) else float((x < 0) == (question == "late"))
            is_tilted = question == "late" and model.load > 0 and x > 0
            if self._method == "twisted" and is_tilted:
                return schemes.twisted_scheme(model, size, x, self._tilts[model.load])
            if self._method != "auto" or model.needs_station or model.is_slowdown:
                return schemes.direct_scheme(model, size, x, question)
            is_light = size is not None or not model.is_heavy
            is_near = x < _FARTHEST * min(model.sizes.mean, size or math.inf)
            if is_tilted and self._family.is_mg1 and is_light and is_near:
                return schemes.branching_scheme(model, size, x, self._effort.max_seconds)
            return schemes.averaged_scheme(model, size, x, question)

        family, effort = self._family, self._effort
        return estimate_points(family, effort, what, points, choose)
