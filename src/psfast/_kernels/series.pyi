import numpy as np
from numpy.typing import NDArray

MOST_DEGREE: int

class LoadSeries:
    @property
    def count(self) -> int: ...
    def __init__(
        self,
        values: NDArray[np.float64],
        errors: NDArray[np.float64],
        checked: int,
        additive: bool,
        ceiling: float,
    ) -> None: ...
    def judge(
        self,
        tolerance: float,
        truncation: float,
        inherited: float,
        rounding: float,
        misplacement: float,
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_]]: ...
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
