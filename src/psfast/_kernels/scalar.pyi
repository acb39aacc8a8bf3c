import numpy as np

from psfast._kernels.kernel import Kernel

class ScalarKernel:
    def __init__(
        self, kernel: Kernel, load: float, slack: float, mean: float, size: float, size_rest: float
    ) -> None: ...
    def at(self, measure: str, x: float) -> np.float64 | None: ...
