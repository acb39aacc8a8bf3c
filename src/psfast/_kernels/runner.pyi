from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from psfast._kernels.kernel import Kernel

class ModelLoop:
    def __init__(self, kernel: Kernel, measure: str, mean: float, points: int) -> None: ...
    @property
    def underflows(self) -> int: ...
    def run(
        self,
        start: int,
        parameters: Sequence[NDArray[np.float64]],
        x: NDArray[np.float64],
        x_imag: NDArray[np.float64],
        value: NDArray[np.float64],
        value_imag: NDArray[np.float64] | None,
        error: NDArray[np.float64] | None,
    ) -> tuple[int, list[tuple[int, float]]]: ...
