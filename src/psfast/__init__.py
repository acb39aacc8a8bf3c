"""Fast and certified sojourn times in processor-sharing queues.

The names listed here are the public interface. Every submodule is internal.
"""

from psfast._kernels.dispatch import active_variant as simd_variant
from psfast.model.errors import (
    AccuracyWarning,
    CertificationError,
    NotSupportedError,
    UnderflowWarning,
)
from psfast.model.laws import Deterministic, Exponential
from psfast.queue import Queue
from psfast.sojourn import Sojourn

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "CertificationError",
    "Deterministic",
    "Exponential",
    "NotSupportedError",
    "Queue",
    "Sojourn",
    "UnderflowWarning",
    "simd_variant",
]
