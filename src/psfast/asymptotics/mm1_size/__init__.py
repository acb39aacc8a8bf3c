"""M/M/1-PS given the job's size. Equation numbers are Zhen and Knessl's (2007)."""

from psfast.asymptotics.mm1_size import fixed_load, heavy_traffic, singularity
from psfast.asymptotics.mm1_size.angle import dominant_angle

__all__ = ["REGIMES", "dominant_angle"]

REGIMES = [*singularity.REGIMES, *fixed_load.REGIMES, *heavy_traffic.REGIMES]
