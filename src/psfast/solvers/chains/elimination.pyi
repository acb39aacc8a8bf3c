import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Floats

class Elimination:
    entries: int
    def __init__(
        self,
        count: int,
        sources: NDArray[np.intc],
        targets: NDArray[np.intc],
        rates: Floats,
        is_balanced: bool,
    ) -> None: ...
    def factor(self, exits: Floats, shift: float) -> float: ...
    def solve(self, source: Floats, is_transposed: bool) -> Floats: ...
    def resolvent(
        self, exits: Floats, s: complex, left: Floats, right: Floats
    ) -> tuple[complex, float, bool]: ...
    def steady(self, is_extended: bool) -> Floats: ...
    def cayley(
        self,
        scale: float,
        left: Floats,
        vector: Floats,
        weights: Floats,
        total: Floats,
        terms: Floats,
    ) -> None: ...
    def cayley_both_ways(self, scale: float, pairs: Floats, terms: Floats) -> None: ...
    def lanczos(
        self, scale: float, vectors: Floats, diagonal: Floats, beside: Floats, start: int, stop: int
    ) -> int: ...
