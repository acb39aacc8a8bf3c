import numpy as np
from numpy.typing import NDArray

MOST_DEGREE: int

class LoadSeries:
    highest: NDArray[np.float64]
    largest: NDArray[np.float64]
    steepest: NDArray[np.float64]
    worst: NDArray[np.float64]
    def __init__(
        self,
        values: NDArray[np.float64],
        errors: NDArray[np.float64],
        checked: int,
        additive: bool,
        ceiling: float,
    ) -> None: ...
    def write(
        self,
        places: NDArray[np.float64],
        row_offsets: NDArray[np.intp],
        columns: NDArray[np.intp],
        column_offsets: NDArray[np.intp],
        column_errors: NDArray[np.float64],
        values: NDArray[np.float64],
        errors: NDArray[np.float64] | None,
    ) -> None: ...
