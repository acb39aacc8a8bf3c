from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Complexes = NDArray[np.complex128]

class Harmonics:
    def __init__(self, first: _Complexes, others: Sequence[_Complexes] | _Complexes) -> None: ...
    def __call__(self, angles: _Floats) -> tuple[_Complexes, _Floats]: ...

def spread_harmonics(weights: _Floats, angles: _Floats, harmonics: int) -> _Complexes: ...
def sum_decays(sizes: _Floats, masses: _Floats, q: _Complexes) -> _Complexes: ...
