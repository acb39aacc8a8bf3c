import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Integers = NDArray[np.intc]

SAME_PLACE: float

class JumpSeries:
    lost: float
    work: float
    def __init__(
        self,
        places: _Floats,
        powers: _Floats,
        degrees: _Integers,
        bounds: _Floats,
        rate: float,
        tilt: float,
        length: float,
        earliest: float,
        horizon: float,
        capacity: int,
    ) -> None: ...
    def run(
        self,
        sizes: _Floats,
        log_weights: _Floats,
        ends: _Floats,
        origin: float,
        threshold: float,
        most_work: float,
    ) -> _Floats | None: ...
