from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_Complexes = NDArray[np.complex128]

def first_rule(method: str) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]: ...
def invert_callable(
    method: str,
    transform: Callable[[_Complexes], tuple[_Complexes, NDArray[np.float64]]],
    time: float,
    abscissa: float,
    clearance: float,
    jump_nats: float,
    goal: float,
    most_nodes: float,
    height: float = 0,
) -> tuple[float, float, float]: ...
