"""`V.asymptotic()`: a formula for the far tail, with its constants."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from psfast.model.numbers import Floats, Values, broadcast_shape, real_array


@dataclass(frozen=True, repr=False, eq=False)
class Asymptote:
    """P(V > x) ~ coefficient exp(-rate x). It is a limit, and has no tolerance at a finite x."""

    _owner: object
    _rate: Floats
    _log_coefficient: Floats

    regime = "tail"
    source = "Yashkov's theorem: the rightmost pole of the transform"
    validity = "x → ∞ at a fixed load and size"

    def __repr__(self) -> str:
        return f"{self._owner!r}.asymptotic({self.regime!r})"

    @property
    def rate(self) -> Any:
        return self._rate.copy()[()]

    @property
    def log_coefficient(self) -> Any:
        return self._log_coefficient.copy()[()]

    @property
    def coefficient(self) -> Any:
        return np.exp(self._log_coefficient)[()]

    def logsf(self, x: Values) -> Any:
        times = real_array("x", x)
        broadcast_shape(**{"the queue's parameters": self._rate.shape, "x": times.shape})
        return (self._log_coefficient - self._rate * times)[()]

    def sf(self, x: Values) -> Any:
        with np.errstate(under="ignore"):
            return np.exp(self.logsf(x))
