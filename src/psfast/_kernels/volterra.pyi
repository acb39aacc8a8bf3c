import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Complexes = NDArray[np.complex128]

ORDER: int

def survival_moments(
    sizes: _Floats, log_masses: _Floats, width: float, panels: int, beyond: float
) -> _Floats: ...

class Samples:
    def __init__(
        self,
        sizes: _Floats,
        log_masses: _Floats,
        stops: NDArray[np.intp],
        width: float,
        panels: int,
        offsets: _Floats | None = None,
    ) -> None: ...

class Equation:
    panels: int
    def __init__(
        self,
        blocks: _Floats,
        forcing: _Floats,
        integral: _Floats,
        width: float,
        order: int,
        negligible: float,
    ) -> None: ...
    def work(self, samples: Samples, decay: float) -> float: ...
    def solve(
        self,
        load: float,
        forcing_factor: float,
        samples: Samples,
        s: _Complexes,
        positive: bool = False,
        decay: float = ...,
    ) -> tuple[_Complexes, _Complexes, _Floats]: ...
