"""`V.asymptotic(regime)`: one formula, with its constants."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from psfast.arguments import Floats, Values, real_array, require
from psfast.asymptotics.catalogue import find_regime
from psfast.asymptotics.regime import Formula, Regime, Setting
from psfast.errors import AccuracyWarning, NotSupportedError, underflow_warning, warn
from psfast.labels import labelled
from psfast.model.family import Family
from psfast.pickles import by_method


@dataclass(frozen=True, init=False, repr=False)
class Asymptote:
    """A limit or a bound, which has no tolerance at a finite x.

    It offers `sf` and `logsf`, or `pdf` and `logpdf`, as `gives` says. Each of its `constants` is
    an attribute too.

    Examples
    --------
    >>> import psfast as ps
    >>> tail = ps.Queue(ps.Deterministic(1), load=0.4).sojourn().asymptotic("tail")
    >>> print(f"{tail.coefficient:.3f} exp(-{tail.rate:.3f} x)")
    2.045 exp(-1.046 x)
    """

    _owner: Any
    _regime: Regime

    def __init__(self, owner: Any, name: str, setting: Setting) -> None:
        family = setting.family
        regime = find_regime(family, name)
        require("load", family.traffic.load, family.traffic.load > 0, "positive for an asymptote")
        with np.errstate(all="ignore"):
            formula = regime._build(setting)
        vars(self).update(_owner=owner, _regime=regime, _family=family, _formula=formula)

    def __repr__(self) -> str:
        return f"{self._owner!r}.asymptotic({self.regime!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return by_method(self._owner, "asymptotic", self.regime)

    @property
    def regime(self) -> str:
        """The name of the formula."""
        return self._regime.name

    @property
    def gives(self) -> str:
        """Which measure the formula is for: sf or pdf."""
        return self._regime.gives

    @property
    def source(self) -> str:
        """Where it is published."""
        return self._regime.source

    @property
    def validity(self) -> str:
        """The limit or range in which it holds."""
        return self._regime.validity

    @property
    def constants(self) -> dict[str, Any]:
        """Its constants by name, in your unit of time."""
        family, formula = self._parts
        found = dict(formula.constants)
        with np.errstate(all="ignore"):
            found |= {k[4:]: np.exp(v) for k, v in found.items() if k.startswith("log_")}
        return {name: np.broadcast_to(v, family.shape).copy()[()] for name, v in found.items()}

    def __getattr__(self, name: str) -> Any:
        constants = {} if name.startswith("_") else self.constants
        if name not in constants:
            raise AttributeError(f"no constant is named {name!r}; there are {sorted(constants)}")
        return constants[name]

    @labelled("x")
    def sf(self, x: Values) -> Any:
        """The formula for P(V > x).

        Parameters
        ----------
        x : array_like
            Times, in the unit of the sizes.

        Returns
        -------
        float or ndarray
            NaN, with a warning, where the formula is undefined or negative.

        Examples
        --------
        >>> import psfast as ps
        >>> formula = ps.Queue(ps.Deterministic(1), load=0.5).sojourn().asymptotic()
        >>> print(f"{formula.sf(5):.4f}")
        0.0355
        """
        return self._exp("sf", self._log("sf", x))

    @labelled("x")
    def logsf(self, x: Values) -> Any:
        """The logarithm of `sf`, also where that underflows.

        Parameters
        ----------
        x : array_like
            Times, in the unit of the sizes.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> formula = ps.Queue(ps.Deterministic(1), load=0.5).sojourn().asymptotic()
        >>> print(f"{formula.logsf(1e4):.1f}")
        -7738.3
        """
        return self._log("sf", x)[()]

    @labelled("x")
    def pdf(self, x: Values) -> Any:
        """The formula for the density.

        Parameters
        ----------
        x : array_like
            Times, in the unit of the sizes.

        Returns
        -------
        float or ndarray
            NaN, with a warning, where the formula is undefined or negative.

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn(size=1)
        >>> formula = V.asymptotic("density-tail")
        >>> print(f"{formula.pdf(10):.3e} {V.pdf(10):.3e}")
        6.645e-04 6.645e-04
        """
        return self._exp("pdf", self._log("pdf", x))

    @labelled("x")
    def logpdf(self, x: Values) -> Any:
        """The logarithm of `pdf`, also where that underflows.

        Parameters
        ----------
        x : array_like
            Times, in the unit of the sizes.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import psfast as ps
        >>> V = ps.Queue(ps.Exponential(1), load=0.5).sojourn(size=1)
        >>> formula = V.asymptotic("density-tail")
        >>> print(f"{formula.logpdf(1e4):.1f}")
        -7513.5
        """
        return self._log("pdf", x)[()]

    @property
    def _dimensions(self) -> Any:
        return self._owner._dimensions

    @property
    def _parts(self) -> tuple[Family, Formula]:
        return vars(self)["_family"], vars(self)["_formula"]

    def _log(self, measure: str, x: Values) -> Floats:
        if measure != self.gives:
            raise NotSupportedError(
                f"regime {self.regime!r} gives no {measure}; use {self.gives} or log{self.gives}"
            )
        (family, formula), times = self._parts, real_array("x", x).astype(float)
        shape = family.shape_with("x", times.shape)
        with np.errstate(all="ignore"):
            logs = np.where(times == np.inf, -np.inf, np.broadcast_to(formula.log(times), shape))
        if undefined := int(np.count_nonzero(np.isnan(logs) & ~np.isnan(times))):
            message = (
                f"regime {self.regime!r} is undefined or negative at {undefined} of {logs.size} "
                f"points, which are NaN; it holds for {self.validity}"
            )
            warn(AccuracyWarning(message))
        return logs

    def _exp(self, measure: str, logs: Floats) -> Any:
        with np.errstate(all="ignore"):
            values = np.exp(logs)
        if tiny := int(np.count_nonzero((values < sys.float_info.min) & (logs > -np.inf))):
            warn(underflow_warning(measure, tiny, logs.size, f" Use log{measure}."))
        return values[()]
