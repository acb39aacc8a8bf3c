"""M/M/1-PS."""

from psfast.asymptotics.regime import Regime

REGIMES: list[Regime] = []
