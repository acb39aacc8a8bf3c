"""The slowdown V/B: a job's stay over its size."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from psfast.arguments import Floats, Scalar, Values, either, nearest_double, read_exact, real_array
from psfast.errors import NotSupportedError
from psfast.kept import cached_property
from psfast.labels import labelled
from psfast.model.family import Family
from psfast.pickles import by_method
from psfast.scipy_methods import ScipyMethods
from psfast.sojourn import Sojourn

if TYPE_CHECKING:
    from psfast.simulation.view import SimulatedSojourn


@dataclass(frozen=True, repr=False)
class Slowdown(ScipyMethods):
    """How many times longer a job takes than it would alone, from `Queue.slowdown`.

    Jobs of size 0 are left out. The methods are those of a `Sojourn`, and take the same keywords:
    `method`, `rtol`, `workers` and `return_error`. With one server there is an atom at each whole
    number.

    Notes
    -----
    With one server and Poisson arrivals it is exact, to the law's tolerance but no tighter than
    1e-10. With `servers`, `rates`, `capacity` or `Users` only the mean is exact, and with other
    keywords it is only simulated. `atoms` needs a size if the sizes have atoms of their own, and
    `pdf` does if they have both atoms and a density.

    Examples
    --------
    >>> from psfast import Exponential, Queue
    >>> float(Queue(Exponential(1), load=0.5).slowdown().mean())
    2.0
    """

    _stay: Sojourn
    _family: Family

    @classmethod
    def of(cls, stay: Sojourn) -> Slowdown:
        """Of the same job as this stay."""
        return cls(stay, replace(stay._family, slowdown=True))

    def __repr__(self) -> str:
        return self._stay._spell("slowdown")

    def __reduce__(self) -> tuple[Any, ...]:
        stay = self._stay
        if self._family.sharing.rates is not None:
            # Its owner may hold this object, so the queue may not be loaded yet.
            return Slowdown, (stay, self._family)
        return by_method(stay._queue, "slowdown", stay._given_size, **stay._class_keyword)

    @labelled("y")
    def sf(self, y: Values, **keywords: Any) -> Any:
        """P(V/B > y), which is right-continuous.

        Parameters
        ----------
        y : array_like
        **keywords
            Those of `Sojourn.sf`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.sf(5):.4f}")
        0.0317
        """
        return self._solved.sf(self._times(y), **keywords)

    @labelled("y")
    def logsf(self, y: Values, **keywords: Any) -> Any:
        """log P(V/B > y), also where sf underflows.

        Parameters
        ----------
        y : array_like
        **keywords
            Those of `Sojourn.logsf`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.logsf(1000):.4f}")
        -810.7401
        """
        return self._solved.logsf(self._times(y), **keywords)

    @labelled("y")
    def cdf(self, y: Values, **keywords: Any) -> Any:
        """P(V/B <= y), relatively accurate also where it is small.

        Parameters
        ----------
        y : array_like
        **keywords
            Those of `Sojourn.cdf`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.cdf(1):.4f}")
        0.1839
        """
        return self._solved.cdf(self._times(y), **keywords)

    @labelled("y")
    def pdf(self, y: Values, **keywords: Any) -> Any:
        """The density of the continuous part; at a jump, its limit from the right.

        Parameters
        ----------
        y : array_like
        **keywords
            Those of `Sojourn.pdf`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.pdf(1.5):.4f}")
        0.4243
        """
        return self._over_size(self._solved.pdf(self._times(y), **keywords), -1)

    @labelled("p", "q")
    def isf(self, p: Values | None = None, **keywords: Any) -> Any:
        """The least y with sf(y) <= p.

        Parameters
        ----------
        p : array_like
            Probabilities. SciPy's keyword `q` means the same.
        **keywords
            Those of `Sojourn.isf`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.isf(0.01):.4f}")
        6.4226
        """
        return self._ratios(self._solved.isf(p, **keywords))

    @labelled("p", "q")
    def ppf(self, p: Values | None = None, **keywords: Any) -> Any:
        """The least y with cdf(y) >= p.

        Parameters
        ----------
        p : array_like
            Probabilities. SciPy's keyword `q` means the same.
        **keywords
            Those of `Sojourn.ppf`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.ppf(0.9):.4f}")
        3.5846
        """
        return self._ratios(self._solved.ppf(p, **keywords))

    def median(self, **keywords: Any) -> Any:
        """The least y with cdf(y) >= 1/2.

        Parameters
        ----------
        **keywords
            Those of `Sojourn.median`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.median():.4f}")
        1.5891
        """
        return self.ppf(0.5, **keywords)

    @labelled()
    def mean(self) -> Any:
        """E V/B.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.mean():.4f}")
        2.0000
        """
        return self._over_size(self._solved.mean(), 1)

    @labelled()
    def std(self) -> Any:
        """The standard deviation.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.std():.4f}")
        1.2131
        """
        return self._over_size(self._solved.std(), 1)

    @labelled()
    def var(self) -> Any:
        """The variance.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.var():.4f}")
        1.4715
        """
        return self._over_size(self._solved.var(), 2)

    @labelled()
    def moment(self, n: int | None = None, *, order: int | None = None, **keywords: Any) -> Any:
        """E (V/B)^n, for a whole n from 0 to 1000.

        Parameters
        ----------
        n, order : int
            `order` is SciPy's name for `n`.
        **keywords
            Those of `Sojourn.moment`.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> print(f"{ratio.moment(2):.4f}")
        5.4715
        """
        n = either(n=n, order=order)
        return self._over_size(self._solved.moment(n, **keywords), n)

    def atoms(self, upto: Scalar) -> tuple[Floats, Floats]:
        """The locations and masses of the atoms at or below `upto`, as for a `Sojourn`.

        Parameters
        ----------
        upto : float

        Returns
        -------
        locations, masses : ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=2)
        >>> locations, masses = ratio.atoms(upto=2)
        >>> locations.tolist(), masses.round(4).tolist()
        ([1.0, 2.0], [0.1839, 0.0046])
        """
        if (size := self._size) is None:
            return self._solved.atoms(upto)
        limit = nearest_double(read_exact("upto", upto))
        places, masses = self._solved.atoms(limit * size.max())
        places = _whole_where_near(places / size[..., None])
        return places, np.where(places <= limit, masses, 0)

    def simulated(self, *arguments: Any, **keywords: Any) -> SimulatedSojourn:
        """The same law by simulation, for every queue. See `Sojourn.simulated`.

        Returns
        -------
        SimulatedSojourn

        Examples
        --------
        >>> import psfast as ps
        >>> queue = ps.Queue(ps.Exponential(1), load=1, servers=2)
        >>> print(f"{queue.slowdown().simulated(rng=0).mean().value:.1f}")
        1.3
        """
        ratio = replace(self._stay, _family=self._family)
        return replace(ratio.simulated(*arguments, **keywords), _owner=self)

    def certified(self, digits: int = 30) -> NoReturn:
        """Not covered.

        Examples
        --------
        A job of size 2 is slowed by more than 5 if its stay is over 2 * 5:

        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn(size=2)
        >>> print(V.certified().sf(2 * 5).str(10, radius=False))
        0.03171508722
        """
        raise _refusal("certified")

    def asymptotic(self, *arguments: Any, **keywords: Any) -> NoReturn:
        """Not covered.

        Examples
        --------
        A job of size 2 is slowed by more than 20 if its stay is over 2 * 20:

        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn(size=2)
        >>> print(f"{V.asymptotic().sf(2 * 20):.1e}")
        1.6e-07
        """
        raise _refusal("asymptotic")

    def decay_rate(self) -> NoReturn:
        """Not covered.

        Examples
        --------
        For a given size, it is that size times the stay's:

        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn(size=2)
        >>> print(f"{2 * V.decay_rate():.4f}")
        0.8113
        """
        raise _refusal("decay_rate")

    @labelled()
    def plot_quantiles(
        self,
        p: Values = (0.5, 0.9, 0.99),
        *,
        ax: Any = None,
        title: str | None = None,
        unit: str | None = None,
    ) -> Any:
        """Draw `ppf(p)` against the list of sizes or loads.

        Parameters
        ----------
        p, ax, title, unit
            As for `Sojourn.plot_quantiles`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import psfast as ps
        >>> from matplotlib.figure import Figure
        >>> ratio = ps.Queue(ps.Exponential(1), load=0.5).slowdown(size=[1, 2, 4])
        >>> len(ratio.plot_quantiles([0.5, 0.99], ax=Figure().subplots()).lines)
        2
        """
        from psfast.plot.quantiles import plot_quantiles

        return plot_quantiles(self._stay, self.ppf, "slowdown_quantile", p, ax, title, unit)

    @property
    def _dimensions(self) -> Any:
        return self._stay._dimensions

    @property
    def _size(self) -> Floats | None:
        """The job's, if that is known. Its stay then gives the slowdown."""
        family = self._stay._family
        if family.size is None and family.tagged_law._exact_constant is not None:
            return family.tagged_law._mean.doubles
        return None if family.size is None else family.size.doubles

    @cached_property
    def _solved(self) -> Sojourn:
        """Of the stay, if the size is known; else of the ratio itself."""
        if self._size is not None:
            return self._stay
        return replace(self._stay, _family=self._family)

    def _times(self, y: Values) -> Any:
        ratios = real_array("y", y)
        if self._size is None:
            return ratios
        self._family.shape_with("y", ratios.shape)
        with np.errstate(over="ignore", under="ignore"):
            return ratios * self._size

    def _over_size(self, found: Any, power: int) -> Any:
        """`found` may be values with their errors."""
        if self._size is None:
            return found
        if isinstance(found, tuple):
            return tuple(self._over_size(part, power) for part in found)
        return found / self._size**power

    def _ratios(self, found: Any) -> Any:
        ratios = self._over_size(found, 1)
        if isinstance(ratios, tuple):
            return _whole_where_near(ratios[0]), ratios[1]
        return _whole_where_near(ratios)


def _refusal(method: str) -> NotSupportedError:
    return NotSupportedError(
        f"{method}() does not cover the slowdown; a job of size u is slowed by more than y if it "
        f"stays longer than u y, so try queue.sojourn(size=u).{method}()"
    )


def _whole_where_near(ratios: Any) -> Any:
    """A multiple of the size, over the size, may be a rounding away from the atom's place."""
    with np.errstate(invalid="ignore"):
        is_near = np.abs(ratios - np.rint(ratios)) <= 2 * np.spacing(ratios)
    return np.where(is_near, np.rint(ratios), ratios)[()]
