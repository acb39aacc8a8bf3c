import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

MOST_PHASES: int

class RootSolver:
    masses: _Floats
    def __init__(
        self, initial: _Floats, generator: _Floats, exits: _Floats, first: int, last: int
    ) -> None: ...
    def transform(
        self,
        numerator: _Floats,
        denominator: _Floats,
        slack: float,
        first: int,
        last: int,
        crossing: float,
        step: float,
        count: int,
    ) -> tuple[NDArray[np.complex128], _Floats]: ...
