"""The sojourn time V: checks the arguments, and hands them to the driver."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from psfast.arguments import (
    Floats,
    Scalar,
    Values,
    as_array,
    either,
    nearest_double,
    read_exact,
    read_integer,
    real_array,
    signed_probabilities,
)
from psfast.asymptotics import decay
from psfast.asymptotics.regime import Regime, Setting
from psfast.errors import AccuracyWarning, warn
from psfast.evaluate.atoms import list_atoms
from psfast.evaluate.driver import Driver, closed_form
from psfast.kept import cached_property
from psfast.labels import Dimensions, labelled
from psfast.model.family import Family
from psfast.model.methods import MAX_SECONDS, read_tolerance
from psfast.pickles import by_method, current_family
from psfast.scipy_methods import ScipyMethods
from psfast.solvers.means import insensitive_family, unsolved_mean
from psfast.solvers.table import find_solver, require_solver

if TYPE_CHECKING:
    from psfast.asymptotics.view import Asymptote
    from psfast.certified.view import CertifiedSojourn
    from psfast.progress import Progress
    from psfast.simulation.streams import Rng
    from psfast.simulation.view import SimulatedSojourn

_MAX_ORDER = 1000
# The types and values of `workers` and `method` at their defaults. True is no valid `workers`.
_PLAIN_CALL = int, 1, str, "auto"


@dataclass(frozen=True, repr=False)
class Sojourn(ScipyMethods):
    """The law of the time V that a job spends in the system, from `Queue.sojourn`.

    It has the methods of a frozen SciPy distribution. Those that evaluate share these keywords.

    Other Parameters
    ----------------
    method : {"auto", "talbot", "euler", "iseger"}
        "auto" takes the fastest route that meets `rtol`. The others run that inversion. For
        constant and exponential sizes, "iseger" returns the value of "auto" where that is
        subnormal, or is a quantile at a jump.
    rtol : float, optional
        The relative tolerance, from 2.2e-16 to below 1. By default it is 1e-12 for constant and
        exponential sizes, 1e-10 for phase-type ones, 1e-6 for SciPy's laws and 1e-4 for
        `Empirical`; with a named method, at least 1e-8. A value that may miss it is found by ball
        arithmetic where the law has that, or comes with an `AccuracyWarning`.
    workers : int
        The number of threads, or -1 for one on each CPU. They share out the models of an array, or
        many points of one model.
    return_error : bool
        If true, return the values and an estimate of their absolute errors.

    Notes
    -----
    Arguments broadcast with the queue's parameters, to at most 4e9 points. A scalar gives a scalar,
    and NaN gives NaN. Masked entries are refused. An exact x is rounded to a double, and refused if
    it is out of a double's range. Values closer than the tolerance may come in either order.

    A Series or a DataArray broadcasts by name, and comes back labelled. Two Series whose indexes
    have different names give a MultiIndex. A plain array beside them broadcasts by position, and
    the result is plain if that adds a dimension.

    The object keeps its work, for at most 1024 models and about 130 MB. A copy starts empty.

    Examples
    --------
    >>> import psfast as ps
    >>> V = ps.Queue(ps.Exponential(1), load=0.8).sojourn()
    >>> print(f"{V.mean():.1f} {V.median():.2f} {V.sf(20):.6f}")
    5.0 2.35 0.044019
    """

    _queue: Any
    _size: object
    _family: Family
    # The label of the job's class.
    _class: Hashable | None = None
    # Of a load or a size that came as a Series or a DataArray, and that size.
    _dimensions: Dimensions | None = field(default=None, compare=False)
    _labelled_size: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        vars(self)["_family"] = current_family(self._family, self._queue, self._size)

    def __repr__(self) -> str:
        return self._spell("slowdown" if self._family.slowdown else "sojourn")

    def __reduce__(self) -> tuple[Any, ...]:
        if self._family.sharing.rates is not None:
            # Its owner may hold this object, so the queue may not be loaded yet.
            labels = self._dimensions, self._labelled_size
            fields = self._queue, self._size, self._family, self._class
            return Sojourn, (*fields, *(labels if self._dimensions else ()))
        return by_method(self._queue, "sojourn", self._given_size, **self._class_keyword)

    @property
    def _given_size(self) -> object:
        return self._size if self._labelled_size is None else self._labelled_size

    @property
    def _solved(self) -> Sojourn:
        """What a solver is asked for. A `Slowdown` has this too."""
        return self

    @property
    def _class_keyword(self) -> dict[str, Hashable]:
        return {} if self._class is None else {"job_class": self._class}

    def _spell(self, method: str) -> str:
        given = {"size": self._size, "job_class": self._class}
        spelled = (f"{name}={value!r}" for name, value in given.items() if value is not None)
        return f"{self._queue!r}.{method}({', '.join(spelled)})"

    def sf(
        self,
        x: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The tail P(V > x), which is right-continuous.

        Parameters
        ----------
        x : array_like
            Times, in the unit of the sizes.
        method, rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float or ndarray
            Relatively accurate however small, down to 2.2e-308. Beyond that, use `logsf`.
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Deterministic(1), load=0.4).sojourn()
        >>> V.sf([1, 2, 5]).round(4).tolist()
        [0.5978, 0.2439, 0.0109]
        """
        return self._at_times("sf", x, method, rtol, workers, return_error)

    def logsf(
        self,
        x: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """log P(V > x), also where `sf` underflows.

        Parameters
        ----------
        x : array_like
            Times, in the unit of the sizes.
        method, rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float or ndarray
            Their tolerance is rtol max(1, abs(logsf)).
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.8).sojourn(size=1)
        >>> print(f"{V.logsf(1e5):.4f}")
        -23062.2993
        """
        return self._at_times("logsf", x, method, rtol, workers, return_error)

    def cdf(
        self,
        x: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """P(V <= x), relatively accurate also where it is small.

        Parameters
        ----------
        x : array_like
            Times, in the unit of the sizes.
        method, rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float or ndarray
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.cdf(2):.4f}")
        0.6787
        >>> print(f"{V.cdf(1e-20):.4e}")
        6.9315e-21
        """
        return self._at_times("cdf", x, method, rtol, workers, return_error)

    def pdf(
        self,
        x: Values,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The density of the continuous part; at a jump, its limit from the right.

        Parameters
        ----------
        x : array_like
            Times, in the unit of the sizes.
        method, rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float or ndarray
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> V.pdf([0.5, 2]).round(4).tolist()
        [0.4452, 0.1535]
        """
        return self._at_times("pdf", x, method, rtol, workers, return_error)

    @labelled("p", "q")
    def isf(
        self,
        p: Values | None = None,
        *,
        q: Values | None = None,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The least x with sf(x) <= p. It is `ppf` of 1 - p, but keeps the digits of a tiny p.

        Parameters
        ----------
        p, q : array_like
            Probabilities, such as 0.01 for the p99. `q` is SciPy's name for `p`.
        method, rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float or ndarray
            Times. For p = 1 it is the start of the support.
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.8).sojourn(size=1)
        >>> print(f"{V.isf(0.01):.4f}")
        20.6239
        """
        return self._driver.evaluate(
            "isf", signed_probabilities(either(p=p, q=q)), method, rtol, workers, return_error
        )

    @labelled("p", "q")
    def ppf(
        self,
        p: Values | None = None,
        *,
        q: Values | None = None,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The quantile: the least x with cdf(x) >= p.

        Parameters
        ----------
        p, q : array_like
            Probabilities, such as 0.99 for the p99. `q` is SciPy's name for `p`.
        method, rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float or ndarray
            Times. For p = 0 it is the start of the support.
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> ps.Queue(ps.Exponential(10), load=0.6).sojourn().ppf([0.5, 0.99]).round(1).tolist()
        [13.4, 164.7]
        """
        return self._driver.evaluate(
            "ppf", signed_probabilities(either(p=p, q=q)), method, rtol, workers, return_error
        )

    @labelled()
    def median(
        self,
        *,
        method: str = "auto",
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """The least x with cdf(x) >= 1/2.

        Parameters
        ----------
        method, rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float or ndarray
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.median():.4f}")
        1.1320
        """
        return self._driver.evaluate("ppf", np.array(0.5), method, rtol, workers, return_error)

    @labelled("s")
    def lst(
        self, s: Values, *, rtol: float | None = None, workers: int = 1, return_error: bool = False
    ) -> Any:
        """The Laplace-Stieltjes transform E exp(-s V).

        Parameters
        ----------
        s : array_like
            Real or complex. Off the real axis the transform is continued analytically, as inversion
            contours need.
        rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float, complex or ndarray
            Infinite for a real s below -decay_rate(). For any job in M/M/1, it warns within about
            1e-3 of its branch cut.
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Deterministic(1), load=0.5).sojourn()
        >>> print(f"{V.lst(1):.4f} {V.lst(1j):.4f}")
        0.2100 -0.0317-0.6265j
        """
        points = as_array("s", s)
        points = points if points.dtype.kind == "c" else real_array("s", points)
        return self._driver.evaluate("lst", points, "auto", rtol, workers, return_error)

    @labelled()
    def mean(self) -> Any:
        """The mean, E V.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ps.Queue(ps.Exponential(10), load=[0.5, 0.75]).sojourn().mean().tolist()
        [20.0, 40.0]
        """
        family = self._family
        with np.errstate(over="ignore"):
            if find_solver(family):
                return closed_form(family, "mean", self._solved_mean())
            if (twin := insensitive_family(family)) is not None:
                slowdown = Driver(twin).evaluate("moment", np.ones(())) / twin.law.mean
                return closed_form(family, "mean", family.tagged_mean * slowdown)
            return closed_form(family, "mean", unsolved_mean(family))

    @labelled()
    def std(self) -> Any:
        """The standard deviation.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.std():.4f}")
        2.5820
        """
        return self._spread("std", 1)

    @labelled()
    def var(self) -> Any:
        """The variance, which is infinite if that of the size is.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.var():.4f}")
        6.6667
        """
        return self._spread("var", 2)

    @labelled()
    def moment(
        self,
        n: int | None = None,
        *,
        order: int | None = None,
        rtol: float | None = None,
        workers: int = 1,
        return_error: bool = False,
    ) -> Any:
        """E V^n. It is infinite if that moment of the size is.

        Parameters
        ----------
        n, order : int
            From 0 to 1000. `order` is SciPy's name for `n`.
        rtol, workers, return_error
            See `Sojourn`.

        Returns
        -------
        values : float or ndarray
        errors : float or ndarray
            Only with `return_error`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn()
        >>> print(f"{V.moment(1):.4f} {V.moment(order=2):.4f}")
        2.0000 10.6667
        """
        power = np.array(float(read_integer("n", either(n=n, order=order), 0, _MAX_ORDER)))
        return self._driver.evaluate("moment", power, "auto", rtol, workers, return_error)

    @labelled()
    def decay_rate(self) -> Any:
        """The limit of -logsf(x) / x.

        Returns
        -------
        float or ndarray
            For sizes with a tail like exp(-exp(x)) it is a lower bound, and warns.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Deterministic(1), load=0.5).sojourn()
        >>> print(f"{V.decay_rate():.4f} {-V.logsf(1e6) / 1e6:.4f}")
        0.7739 0.7739
        """
        family = self._family
        if not ((solver := find_solver(family)) and solver.has_decay_rate(family)):
            return decay.decay_rate(self._setting(), "ps")[()]
        if (
            family.size is None
            and family.traffic.load.any()
            and decay.is_too_light(self._setting())
        ):
            message = (
                "no theorem gives the decay rate for a tail as light as exp(-exp(x)); this is the "
                "busy period's, a lower bound"
            )
            warn(AccuracyWarning(message))
        return self._driver.constant("decay_rate")

    def atoms(self, upto: Scalar) -> tuple[Floats, Floats]:
        """The times that have a probability of their own, where the tail jumps.

        Parameters
        ----------
        upto : float
            The largest time to list.

        Returns
        -------
        locations, masses : ndarray
            At most 10 million. With array parameters they run along a new last axis, and a model
            that has fewer is padded with mass 0.

        Notes
        -----
        M/D/1 has one atom, at the size. Given its size, a job among continuous sizes has one at
        every multiple of it. A float x within 2 ulp of a multiple counts as that multiple.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn(size=0.1)
        >>> locations, masses = V.atoms(upto=0.3)
        >>> masses.round(4).tolist()
        [0.4756, 0.2047, 0.0881]
        >>> print(round(V.sf(0.3 - 1e-12) - V.sf(0.3), 4))
        0.0881
        """
        limit = nearest_double(read_exact("upto", upto))
        if math.isnan(limit):
            raise ValueError("upto must be a number, got nan")
        return list_atoms(self._driver.store, limit)

    def regimes(self) -> dict[str, Regime]:
        """The regimes that `asymptotic` offers here.

        Returns
        -------
        dict
            By name. Each has the attributes `gives` (sf or pdf), `source` and `validity`.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Deterministic(1), load=0.5).sojourn()
        >>> V.regimes()["geometric-bound"].validity
        'an upper bound at every x and load'
        """
        from psfast.asymptotics.catalogue import regimes_of

        return regimes_of(self._family)

    def asymptotic(self, regime: str = "tail") -> Asymptote:
        """A limiting formula, or a bound, from the literature.

        Parameters
        ----------
        regime : str
            One of the names that `regimes` lists.

        Returns
        -------
        ~psfast.asymptotics.view.Asymptote

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Deterministic(1), load=0.5).sojourn()
        >>> print(f"{V.asymptotic('tail').sf(5):.6f} {V.sf(5):.6f}")
        0.035542 0.035543
        """
        from psfast.asymptotics.view import Asymptote

        return Asymptote(self, regime, self._setting())

    def certified(self, digits: int = 30) -> CertifiedSojourn:
        """The same law in ball arithmetic, with proven digits.

        Parameters
        ----------
        digits : int
            The number of significant digits, up to 10,000.

        Returns
        -------
        ~psfast.certified.view.CertifiedSojourn

        Raises
        ------
        NotSupportedError
            For a model that has no proofs.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Deterministic(1), load="0.4").sojourn()
        >>> print(V.certified(digits=20).sf(5).str(20, radius=False))
        0.010936449181438361250
        """
        from psfast.certified.view import CertifiedSojourn

        require_solver(self._family)
        return CertifiedSojourn(self, self._family, digits)

    def simulated(
        self,
        rtol: float = 0.01,
        rng: Rng = None,
        method: str = "auto",
        *,
        max_runs: int | None = None,
        max_seconds: float | None = MAX_SECONDS,
        workers: int = 1,
        progress: Progress | bool | None = None,
    ) -> SimulatedSojourn:
        """The same law by simulation, for every queue.

        Parameters
        ----------
        rtol : float
            Each point runs until its standard error is at most this share of its value.
        rng : optional
            A seed, or anything that numpy.random.default_rng takes.
        method : {"auto", "twisted", "plain"}
            "auto" tilts where it can and averages over the job's own size, "twisted" is the
            algorithm of Mandjes and Zwart, and "plain" is direct.
        max_runs, max_seconds : optional
            A point that uses up either comes with an `AccuracyWarning`. None lifts a limit.
        workers : int
            The number of threads.
        progress : bool or callable, optional
            True shows a bar after a second. A function is called with the share that is done.

        Returns
        -------
        ~psfast.simulation.view.SimulatedSojourn

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Deterministic(1), load=0.4).sojourn()
        >>> print(f"{V.simulated(rng=1).sf(5).value:.2f}")
        0.01
        """
        from psfast.simulation.replications import Effort
        from psfast.simulation.view import SimulatedSojourn, require_method

        require_method(self._family, method)
        effort, tilts = Effort.read(rtol, rng, max_runs, max_seconds, workers, progress), {}
        if method == "twisted":
            loads, found = self._family.traffic.load, np.ravel(self._queue.optimal_tilt())
            tilts = dict(zip(loads.ravel().tolist(), found.tolist(), strict=True))
        return SimulatedSojourn(self, method, effort, self._family, tilts)

    @labelled()
    def plot(
        self,
        x: Values | None = None,
        *,
        ax: Any = None,
        asymptote: bool | str = False,
        bound: bool = False,
        simulation: bool | SimulatedSojourn = False,
        title: str | None = None,
        unit: str | None = None,
    ) -> Any:
        """Draw the tail on a log axis.

        Parameters
        ----------
        x : array_like, optional
            The curve spans their range, or from 0 to a single x. By default it ends where the tail
            is 1e-6.
        ax : Axes, optional
            By default, those of a new figure.
        asymptote : bool or str
            Add ``asymptotic("tail")``, or the regime that is named.
        bound : bool
            Add the upper bound ``asymptotic("bound")``.
        simulation : bool or SimulatedSojourn
            Add eight 95% intervals: at an rtol of 0.1 and a fixed seed, or from a `simulated` of
            your own. A queue with no exact tail needs this.
        title, unit : str, optional
            The title, and the unit of the sizes for the labels.

        Returns
        -------
        matplotlib.axes.Axes

        Notes
        -----
        A heavy tail over a wide range gets a log axis for x too, up to 1e12 mean sizes. Values
        below 1e-300 are left out. Jumps are looked for at the first 40 multiples of the job's size,
        plus any one size that has over 0.5% of the mass.

        Examples
        --------
        >>> import psfast as ps
        >>> from matplotlib.figure import Figure
        >>> V = ps.Queue(ps.Deterministic(1), load=0.5).sojourn()
        >>> ax = V.plot(10, ax=Figure().subplots(), asymptote=True, unit="ms")
        >>> ax.get_xlabel()
        'time in the system (ms)'
        """
        from psfast.plot.tail import plot_tail

        if simulation and simulation is not True and not hasattr(simulation, "sf"):
            raise ValueError(f"simulation must be True, False or a simulated(), got {simulation!r}")
        regimes = {"asymptote": "tail" if asymptote is True else asymptote} if asymptote else {}
        if bound:
            regimes["upper bound"] = "bound"
        view = self.simulated(0.1, rng=0, max_seconds=3) if simulation is True else simulation
        return plot_tail(self, x, ax, regimes, view or None, title, unit)

    @labelled()
    def plot_quantiles(
        self,
        p: Values = (0.5, 0.9, 0.99),
        *,
        ax: Any = None,
        title: str | None = None,
        unit: str | None = None,
    ) -> Any:
        """Draw quantiles against the list of loads or sizes.

        Parameters
        ----------
        p : array_like
            A curve is drawn for each.
        ax : Axes, optional
            By default, those of a new figure.
        title, unit : str, optional
            The title, and the unit of the sizes for the labels.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import psfast as ps
        >>> from matplotlib.figure import Figure
        >>> V = ps.Queue(ps.Exponential(1), load=[0.2, 0.5, 0.8]).sojourn()
        >>> V.plot_quantiles(0.99, ax=Figure().subplots()).get_xlabel()
        'load (arrival rate times mean size)'
        """
        from psfast.plot.quantiles import plot_quantiles

        return plot_quantiles(self, self.ppf, "quantile", p, ax, title, unit)

    @cached_property
    def _driver(self) -> Driver:
        """It keeps the plans, and is left out of a copy or a pickle."""
        return Driver(self._family)

    def _setting(self) -> Setting:
        return Setting(self._family, lambda name: np.asarray(self._driver.constant(name)))

    def _spread(self, name: str, power: int) -> Any:
        solver = self._driver.solver
        variation = solver.variation()
        if variation is None:
            variation = self._driver.constant("variation")
        with np.errstate(over="ignore", under="ignore"):
            return closed_form(
                self._family, name, (self._solved_mean() * variation) ** power, variation
            )

    def _solved_mean(self) -> Floats:
        mean = self._driver.solver.mean()
        return np.asarray(self.moment(1)) if mean is None else mean

    def _at_times(
        self, measure: str, x: Values, method: str, rtol: float | None, workers: int, errors: bool
    ) -> Any:
        """A plain number with the default keywords skips the arrays, which cost far more."""
        if (
            isinstance(x, (float, int))
            and (type(workers), workers, type(method), method) == _PLAIN_CALL
            and rtol is None
            and not errors
            and (kernel := self._driver.scalar_kernel)
            and (value := kernel.at(measure, x)) is not None
        ):
            return value
        return self._at_many_times(measure, x, method, rtol, workers, errors)

    @labelled("x")
    def _at_many_times(
        self, measure: str, x: Values, method: str, rtol: float | None, workers: int, errors: bool
    ) -> Any:
        return self._driver.evaluate(measure, real_array("x", x), method, rtol, workers, errors)

    def _tolerance(self, method: str, rtol: float | None) -> float:
        return read_tolerance(method, rtol, self._family.rtol)
