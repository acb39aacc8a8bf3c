"""Fast and certified sojourn times in processor-sharing queues.

The names listed here are the public interface. Every submodule is internal.
"""

from psfast._kernels.dispatch import active_variant as simd_variant
from psfast.model.empirical import Empirical
from psfast.model.errors import (
    AccuracyWarning,
    CertificationError,
    NotSupportedError,
    UnderflowWarning,
)
from psfast.model.laws import Deterministic, Exponential
from psfast.model.patience import Proportional
from psfast.model.phase_type import Erlang, Hyperexponential, PhaseType
from psfast.occupancy import Occupancy
from psfast.queue import Queue
from psfast.sojourn import Sojourn

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "CertificationError",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Exponential",
    "Hyperexponential",
    "NotSupportedError",
    "Occupancy",
    "PhaseType",
    "Proportional",
    "Queue",
    "Sojourn",
    "UnderflowWarning",
    "simd_variant",
]
