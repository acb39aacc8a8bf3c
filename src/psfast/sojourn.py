"""The sojourn time V: checks the arguments, and hands them to a solver."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from psfast.model.errors import AccuracyWarning, NotSupportedError
from psfast.model.family import Family
from psfast.model.numbers import (
    Floats,
    Scalar,
    Values,
    as_array,
    exact_array,
    nearest_double,
    read_exact,
    read_integer,
    real_array,
    require_probabilities,
    rounded_array,
)
from psfast.solvers import SOLVERS
from psfast.solvers.base import Solver
from psfast.solvers.grid import Grid, read_workers
from psfast.solvers.misses import ARGUMENT_NAMES, Misses, underflow_warning

if TYPE_CHECKING:
    from psfast.certified.view import CertifiedSojourn

_DEFAULT_RTOL = {"auto": 1e-12, "talbot": 1e-8, "euler": 1e-8}
_LEAST_RTOL = 2.2e-16
_MAX_ORDER = 1000
_MAX_ATOMS = 10**7


@dataclass(frozen=True, repr=False)
class Sojourn:
    """The time a job spends in the system, from `Queue.sojourn`.

    Arguments broadcast with the queue's parameters, and a scalar gives a scalar. The evaluating
    methods share these keywords:

    method
        "auto" takes the fastest route that meets `rtol`. "talbot" and "euler" run that inversion.
    rtol
        The relative tolerance: 1e-12 by default, or 1e-8 with a named method. A value that may
        miss it comes with an `AccuracyWarning`.
    workers
        The number of threads, or -1 for one on each CPU.
    return_error
        If true, return the values and an estimate of their absolute errors.
    """

    _queue: object
    _size: object
    _family: Family

    def __repr__(self) -> str:
        size = "" if self._size is None else f"size={self._size!r}"
        return f"{self._queue!r}.sojourn({size})"

    def sf(
        self,
        x: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """P(V > x), which is right-continuous."""
        return self._evaluate("sf", real_array("x", x), method, rtol, workers, return_error)

    def logsf(
        self,
        x: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """log P(V > x), also where sf underflows. Its tolerance is rtol max(1, |logsf|)."""
        return self._evaluate("logsf", real_array("x", x), method, rtol, workers, return_error)

    def cdf(
        self,
        x: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """P(V <= x), relatively accurate also where it is small."""
        return self._evaluate("cdf", real_array("x", x), method, rtol, workers, return_error)

    def pdf(
        self,
        x: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The density of the continuous part; at a jump, its limit from the right."""
        return self._evaluate("pdf", real_array("x", x), method, rtol, workers, return_error)

    def isf(
        self,
        p: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The least x with sf(x) <= p; the start of the support for p = 1."""
        return self._evaluate("isf", _read_probabilities(p), method, rtol, workers, return_error)

    def ppf(
        self,
        p: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The least x with cdf(x) >= p; the start of the support for p = 0."""
        return self._evaluate("ppf", _read_probabilities(p), method, rtol, workers, return_error)

    def median(
        self,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The least x with cdf(x) >= 1/2."""
        return self._evaluate("ppf", np.array(0.5), method, rtol, workers, return_error)

    def lst(
        self, s: Values, *, rtol: float | None = None, workers: int = 1, return_error: bool = False
    ) -> Any:
        """E exp(-s V), for real or complex s.

        It is infinite for a real s below -decay_rate(). Off the real axis it is continued
        analytically, as inversion contours need.
        """
        points = as_array("s", s)
        points = points if points.dtype.kind == "c" else real_array("s", points)
        return self._evaluate("lst", points, "auto", rtol, workers, return_error)

    def mean(self) -> Any:
        """E V."""
        return self._closed_form("mean", lambda solver: solver.mean())

    def std(self) -> Any:
        """The standard deviation."""
        return self._closed_form("std", lambda solver: solver.mean() * solver.variation())

    def var(self) -> Any:
        """The variance."""
        return self._closed_form("var", lambda solver: (solver.mean() * solver.variation()) ** 2)

    def moment(
        self, n: int, *, rtol: float | None = None, workers: int = 1, return_error: bool = False
    ) -> Any:
        """E V^n, for a whole n from 0 to 1000."""
        order = np.array(float(read_integer("n", n, 0, _MAX_ORDER)))
        return self._evaluate("moment", order, "auto", rtol, workers, return_error)

    def decay_rate(self) -> Any:
        """The limit of -logsf(x) / x."""
        return self._evaluate("decay_rate", np.zeros(()), "auto", None, 1, False)

    def atoms(self, upto: Scalar) -> tuple[Floats, Floats]:
        """The locations and masses of the atoms at or below `upto`.

        With array parameters the atoms run along a new last axis, and a model that has fewer
        of them is padded with mass 0.
        """
        limit = nearest_double(read_exact("upto", upto))
        if math.isnan(limit):
            raise ValueError("upto must be a number, got nan")
        solver = self._solver()
        counts = solver.count_atoms(limit)
        longest = counts.max(initial=0)
        if longest * math.prod(self._family.shape) > _MAX_ATOMS:
            raise ValueError(f"upto must leave at most {_MAX_ATOMS} atoms, got {limit}")
        multiples = np.arange(1.0, longest + 1)
        shape = (*self._family.shape, len(multiples))
        listed = np.broadcast_to(multiples <= counts[..., None], shape)
        with np.errstate(under="ignore"):
            masses = np.where(listed, np.exp(solver.log_atoms(multiples)), 0.0)
        if tiny := int(np.count_nonzero(listed & (masses < sys.float_info.min))):
            warnings.warn(underflow_warning("the mass", tiny, masses.size), stacklevel=2)
        return np.broadcast_to(solver.size[..., None] * multiples, shape).copy(), masses

    def certified(self, digits: int = 30) -> CertifiedSojourn:
        """The same law in ball arithmetic, proven to this many significant digits."""
        from psfast.certified.view import CertifiedSojourn

        return CertifiedSojourn(self, self._family, digits)

    def _solver(self) -> Solver:
        return SOLVERS[self._family.name](self._family)

    def _closed_form(self, name: str, formula: Callable[[Solver], Floats]) -> Any:
        solver = self._solver()
        with np.errstate(over="ignore", under="ignore"):
            values = np.broadcast_to(formula(solver), self._family.shape).copy()
        if tiny := int(np.count_nonzero((values < sys.float_info.min) & (solver.load > 0))):
            warnings.warn(underflow_warning(name, tiny, values.size), stacklevel=3)
        if not np.isfinite(values).all():
            warnings.warn(AccuracyWarning(f"{name} overflows a double"), stacklevel=3)
        return values[()]

    def _evaluate(
        self,
        measure: str,
        points: NDArray[Any],
        method: str,
        rtol: float | None,
        workers: int,
        return_error: bool,
    ) -> Any:
        tolerance, family = read_tolerance(method, rtol), self._family
        shape = family.shape_with(ARGUMENT_NAMES.get(measure, "x"), points.shape)
        values = np.empty(shape, dtype=complex if points.dtype.kind == "c" else float)
        errors = np.empty(shape) if return_error else None
        misses = Misses(family, measure, method, tolerance)
        new_kernel = partial(SOLVERS[family.name].kernel, method, tolerance)
        grid = Grid(family, measure, points, values, errors, new_kernel, misses)
        for warning in misses.warnings(values.size, grid.run(read_workers(workers))):
            warnings.warn(warning, stacklevel=3)
        return values[()] if errors is None else (values[()], errors[()])


def read_tolerance(method: str, rtol: float | None) -> float:
    if not isinstance(method, str) or method not in _DEFAULT_RTOL:
        if method == "iseger":
            raise NotSupportedError('method "iseger" is not available; use "euler" or "talbot"')
        raise ValueError(f'method must be "auto", "talbot" or "euler", got {method!r}')
    if rtol is None:
        return _DEFAULT_RTOL[method]
    tolerance = nearest_double(read_exact("rtol", rtol))
    if not _LEAST_RTOL <= tolerance < 1:
        raise ValueError(
            f"rtol must be in [{_LEAST_RTOL}, 1), the reach of a double, got "
            f"{rtol}; V.certified(digits) gives more digits"
        )
    return tolerance


def _read_probabilities(p: Values) -> NDArray[Any]:
    """An exact p between 1/2 and 1 goes to the kernels as p - 1, which keeps its digits."""
    array = as_array("p", p)
    if array.dtype.kind in "biuf":
        require_probabilities(array)
        return array
    exact = exact_array("p", array)
    require_probabilities(exact)
    signed = [value - 1 if 0.5 < value < 1 else value for value in exact.flat]
    return rounded_array("p", np.array(signed, dtype=object).reshape(exact.shape))
