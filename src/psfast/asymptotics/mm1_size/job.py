"""The tagged job, in the paper's unit of time: the mean size."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psfast.arguments import Floats
from psfast.asymptotics.mm1 import Load
from psfast.asymptotics.regime import Formula, Regime, Setting


class Job(NamedTuple):
    """`size` and `mean` are in the user's unit, and u is their ratio."""

    setting: Setting
    load: Load
    size: Floats
    mean: Floats
    u: Floats

    @classmethod
    def of(cls, setting: Setting) -> Job:
        traffic, sizes = setting.family.traffic, setting.family.size
        assert sizes is not None
        size, mean = sizes.doubles, traffic.mean_size.doubles
        return cls(setting, Load.of(traffic), size, mean, size / mean)

    def density(self, log: Callable[[Floats, Floats], Floats], **constants: Floats) -> Formula:
        """From log p(t | u), a function of t and of the wait t - u."""

        def scaled(x: Floats) -> Floats:
            return np.asarray(log(x / self.mean, (x - self.size) / self.mean) - np.log(self.mean))

        return Formula(scaled, constants)


def density_regime(
    name: str, equation: str, validity: str, build: Callable[[Job], Formula]
) -> Regime:
    return Regime(
        name,
        "pdf",
        f"Zhen and Knessl {equation}",
        validity,
        lambda family: family.is_mm1 and family.size is not None,
        lambda setting: build(Job.of(setting)),
    )


def exponential_density(log_coefficient: Floats, rate: Floats) -> Formula:
    """In the user's unit. Far from its range an expanded rate turns negative: no density."""
    return Formula(
        lambda x: np.where(rate > 0, log_coefficient - rate * x, np.nan),
        {"rate": rate, "log_coefficient": log_coefficient},
    )
