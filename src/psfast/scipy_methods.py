"""The further methods of SciPy's distributions, built on the tail, quantiles and moments."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from psfast.arguments import (
    Floats,
    Scalar,
    Values,
    either,
    nearest_double,
    read_exact,
    real_array,
    require,
)
from psfast.errors import AccuracyWarning, collected, warn
from psfast.labels import labelled
from psfast.model.family import Family
from psfast.model.methods import read_tolerance
from psfast.numerics.many_quantiles import many_isf
from psfast.solvers.general import GeneralSolver, SlowdownSolver
from psfast.solvers.table import find_solver

# Of what is derived by sums that cancel, or by quadrature: the tightest tolerance that is kept.
_TIGHTEST_RTOL = 1e-8
# Skewness and kurtosis may lose this factor of the moments' tolerance.
_CANCELLATION = 100
# In -log of a probability: where `expect` cuts its integral. The last is near the least double.
_DEPTHS = 0, 2, 4, 8, 14, 22, 32, 48, 72, 110, 170, 270, 430, 700
# A time that is this factor below an atom lies before it.
_JUST_BELOW = 1 - 1e-12


class ScipyMethods:
    """For a class with `sf`, `cdf`, `pdf`, `isf`, `ppf`, `mean`, `var`, `moment` and `_family`."""

    @labelled("x")
    def logcdf(self: Any, x: Values, **keywords: Any) -> Any:
        """log cdf(x), relatively accurate also where it is near 0.

        Parameters
        ----------
        x : array_like
        **keywords
            Those of `cdf`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.logcdf(100):.4e}")
        -2.6867e-09
        """
        wants_errors = keywords.pop("return_error", False)
        cdf, cdf_error = self.cdf(x, return_error=True, **keywords)
        sf, sf_error = self.sf(x, return_error=True, **keywords)
        with np.errstate(divide="ignore"):
            values = np.where(sf < 0.5, np.log1p(-sf), np.log(cdf))[()]
        errors = _relative(np.where(sf < 0.5, sf_error, cdf_error), cdf)
        return (values, errors) if wants_errors else values

    @labelled("x")
    def logpdf(self: Any, x: Values, **keywords: Any) -> Any:
        """log pdf(x).

        Parameters
        ----------
        x : array_like
        **keywords
            Those of `pdf`.

        Returns
        -------
        float or ndarray
            Where the density underflows, it warns as `pdf` does and may be -inf.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.logpdf(2):.4f}")
        -1.8742
        """
        wants_errors = keywords.pop("return_error", False)
        pdf, error = self.pdf(x, return_error=True, **keywords)
        with np.errstate(divide="ignore"):
            return (np.log(pdf), _relative(error, pdf)) if wants_errors else np.log(pdf)

    @labelled()
    def support(self: Any) -> tuple[Any, Any]:
        """The least and the greatest possible value.

        Returns
        -------
        low, high : float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Deterministic(1), load=0.5).sojourn()
        >>> print(*V.support())
        1.0 inf
        """
        return self.ppf(0.0), self.ppf(1.0)

    @labelled("confidence")
    def interval(self: Any, confidence: Values, **keywords: Any) -> tuple[Any, Any]:
        """The quantiles that leave out (1 - confidence) / 2 on each side.

        Parameters
        ----------
        confidence : array_like
            The probability between them.
        **keywords
            Those of `ppf`.

        Returns
        -------
        low, high : float or ndarray

        Examples
        --------
        >>> from psfast import Exponential, Queue
        >>> low, high = Queue(Exponential(1), load=0).sojourn().interval(0.9)
        >>> print(f"{low:.4f} {high:.4f}")
        0.0513 2.9957
        """
        inside = real_array("confidence", confidence)
        require("confidence", inside, ~((inside < 0) | (inside > 1)), "in [0, 1]")
        outside = (1 - inside) / 2
        return self.ppf(outside, **keywords), self.isf(outside, **keywords)

    @labelled()
    def rvs(
        self: Any,
        size: int | tuple[int, ...] | None = None,
        random_state: Any = None,
        **keywords: Any,
    ) -> Any:
        """Independent draws, each the quantile of a uniform number, to the tolerance of `isf`.

        Parameters
        ----------
        size : int or tuple, optional
            The shape of the result, which must end in that of the queue's parameters.
        random_state : optional
            A seed, a NumPy `Generator` or a `RandomState`. The keyword `rng` means the same.
        **keywords
            Those of `isf`. A looser `rtol` is quicker.

        Returns
        -------
        float or ndarray

        Notes
        -----
        Consecutive jobs of one queue are not independent. `Queue.simulate` gives those.

        For one queue with general sizes, many draws share their work, unless a keyword other than
        `rtol` is given.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> V.rvs(3, random_state=1).round(2).tolist()
        [1.18, 6.89, 0.23]
        """
        from psfast.simulation.streams import read_seed

        if "rng" in keywords and (rng := keywords.pop("rng")) is not None:
            random_state = either(random_state=random_state, rng=rng)
        if not isinstance(random_state, np.random.RandomState | np.random.Generator):
            random_state = np.random.default_rng(read_seed(random_state))
        own = self._family.shape
        try:
            shape = own if size is None else np.broadcast_shapes(size)
            is_fit = np.broadcast_shapes(shape, own) == shape
        except (TypeError, ValueError):
            is_fit = False
        if not is_fit:
            raise ValueError(f"size must be a shape that {own} broadcasts to, got {size!r}")
        levels = 1 - random_state.random(shape)
        if not own and keywords.keys() <= {"rtol"} and _searches_one_by_one(self._family):
            rtol = read_tolerance("auto", keywords.get("rtol"), self._family.rtol)
            return many_isf(self, levels, rtol)
        return self.isf(levels, **keywords)

    @labelled()
    def stats(self: Any, moments: str = "mv") -> Any:
        """The mean, variance, skewness and excess kurtosis.

        Parameters
        ----------
        moments : str
            Those that are wanted, by their letters in "mvsk".

        Returns
        -------
        float, ndarray or a tuple of those
            In the order above. The last two are NaN where the variance is 0 or infinite.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> mean, skewness = V.stats("ms")
        >>> print(f"{mean:.4f} {skewness:.4f}")
        2.0000 3.4082
        """
        if not isinstance(moments, str) or not moments or not set(moments) <= set("mvsk"):
            raise ValueError(f"moments must be some of the letters 'mvsk', got {moments!r}")
        ways = {
            "m": self.mean,
            "v": self.var,
            "s": lambda: _standard_moment(self, 3, "skewness"),
            "k": lambda: _standard_moment(self, 4, "kurtosis") - 3,
        }
        found = tuple(way() for letter, way in ways.items() if letter in moments)
        return found if len(found) > 1 else found[0]

    def expect(
        self: Any,
        func: Callable[[float], float] | None = None,
        lb: Scalar | None = None,
        ub: Scalar | None = None,
        conditional: bool = False,
    ) -> float:
        """The mean of func(V), by quadrature over the quantiles, so atoms count.

        Parameters
        ----------
        func : callable, optional
            Of one number. By default, the number itself.
        lb, ub : float, optional
            Only values from `lb` to `ub`, both included, count.
        conditional : bool
            Whether to divide by the probability of that range.

        Returns
        -------
        float
            It aims at the tolerance of the tail, and at most 1e-8, and warns if it seems to miss.

        Examples
        --------
        The mean stay of the jobs that take over 10:

        >>> from psfast import Exponential, Queue
        >>> V = Queue(Exponential(1), load=0.5).sojourn()
        >>> round(V.expect(lb=10, conditional=True), 2)
        13.92
        """
        if self._family.shape:
            raise ValueError(f"expect takes one queue, got an array of shape {self._family.shape}")
        low = -math.inf if lb is None else nearest_double(read_exact("lb", lb))
        high = math.inf if ub is None else nearest_double(read_exact("ub", ub))
        if not low <= high:
            raise ValueError(f"lb must be at most ub, got {low} and {high}")
        function, before = func or float, low * _JUST_BELOW
        rtol = max(self._family.rtol, _TIGHTEST_RTOL)
        total = scale = error = mass = 0.0
        with collected() as heard:
            halves = [
                (self.ppf, float(self.cdf(before)), min(float(self.cdf(high)), 0.5)),
                (self.isf, float(self.sf(high)), min(float(self.sf(before)), 0.5)),
            ]
            for quantile, least, most in halves:
                if least < most:
                    part, doubt = _over_levels(function, quantile, least, most, rtol)
                    total, scale, error = total + part, scale + abs(part), error + doubt
                    mass += most - least
        if heard or not error <= rtol * scale:
            cause = heard[0] if heard else "the function is too rough, or its mean is not finite"
            warn(AccuracyWarning(f"expect may miss rtol={rtol:g}: {cause}"))
        return total if not conditional else total / mass if mass else math.nan


def _searches_one_by_one(family: Family) -> bool:
    """The other solvers find many quantiles at once. A slowdown of a known size is a stay's."""
    solver = find_solver(family) or find_solver(replace(family, slowdown=False))
    return solver in (GeneralSolver, SlowdownSolver)


def _relative(errors: Any, values: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(errors == 0, 0.0, errors / values)[()]


def _standard_moment(law: Any, order: int, name: str) -> Any:
    """E ((V - E V) / sd)^order, by the binomial theorem."""
    mean, variance, total, doubt = law.mean(), law.var(), 0.0, 0.0
    with np.errstate(all="ignore"):
        for power in range(order + 1):
            moment, error = law.moment(power, return_error=True)
            factor = math.comb(order, power) * (-1) ** (order - power) / mean**power
            total, doubt = (
                total + factor * moment,
                doubt + abs(factor) * (error + np.spacing(moment)),
            )
        spread = (variance / mean**2) ** (order / 2)
        values = np.where(moment == np.inf, np.inf, total / spread)
        values = np.where((variance > 0) & (variance < np.inf), values, np.nan)
        rtol = _CANCELLATION * max(law._family.rtol, _TIGHTEST_RTOL)
        if (doubt / spread > rtol * np.maximum(abs(values), 1)).any():
            message = f"the {name} may miss rtol={rtol:g}: the spread is tiny beside the mean"
            warn(AccuracyWarning(message))
    return values[()]


def _over_levels(
    function: Callable[[float], float],
    quantile: Callable[[Floats], Floats],
    least: float,
    most: float,
    rtol: float,
) -> tuple[float, float]:
    """The integral of function(quantile(p)) from `least` to `most`, and its error.

    It runs outward in -log(p / most), and stops after a piece that adds nothing.
    """
    from psfast.numerics.batched_quadrature import integrate

    def integrand(depths: Floats) -> Floats:
        levels = most * np.exp(-depths)
        values: Floats = np.array([function(x) for x in quantile(levels).tolist()], float)
        return np.asarray(levels * values)

    end = math.log(most / least) if least else math.inf
    stops = [depth for depth in _DEPTHS if depth < min(end, _DEPTHS[-1] + 1 + math.log(most))]
    total = scale = error = 0.0
    for start, stop in zip(stops, [*stops[1:], end], strict=False):
        if stop == math.inf:
            return total, math.inf if scale else 0.0
        goal = rtol / 2 / len(_DEPTHS)
        with np.errstate(invalid="ignore"):
            part, doubt = integrate(integrand, start, stop, rtol / 2, goal * scale)
        total, scale, error = total + part, scale + abs(part), error + doubt
        if abs(part) < goal * scale and start and not least:
            break
    return total, error
