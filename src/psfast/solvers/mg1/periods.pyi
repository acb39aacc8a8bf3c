from psfast.arguments import Floats

class Convolver:
    def __init__(
        self, matrices: Floats, analysis: Floats, nodes: Floats, orders: tuple[int, int]
    ) -> None: ...
    def powers(self, moments: Floats, width: float, count: int) -> Floats: ...

class Periods:
    def __init__(
        self,
        convolver: Convolver,
        sums: Floats,
        misfits: Floats,
        excess: float,
        size: float,
        rate: float,
        slack: float,
        accuracy: float,
    ) -> None: ...
    @property
    def nbytes(self) -> int: ...
    def tails(self, times: Floats) -> Floats: ...
    def quantile(self, tail: float) -> tuple[float, float, bool]: ...
