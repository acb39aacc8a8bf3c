"""Two ways to fill a chunk of a walk: by a compiled kernel, or by operations on arrays."""

from __future__ import annotations

import sys
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast._kernels import runner
from psfast._kernels.kernel import Kernel
from psfast.arguments import Floats
from psfast.evaluate.measures import NO_DIGIT, Measures, Models
from psfast.evaluate.walk import Columns, Miss, Runner

# The tolerance of these is relative to max(1, |value|).
LOGARITHMS = "logsf", "logpmf", "log_coefficient"
_TINY = sys.float_info.min
# It stands for the imaginary parts of real points.
_ZERO = np.zeros(1)


class KernelRunner(Runner):
    """The parameters are the load, the slack, the tagged size and that size's rounding error."""

    # A kernel keeps no arrays of a chunk's length, and returns by itself when it has worked long.
    longest_chunk = 2**18
    takes_tables = True

    def __init__(
        self, kernel: Kernel, measure: str, unit: float, per_model: int, pause: Callable[[], None]
    ) -> None:
        self._compiled, self._pause = runner.ModelLoop(kernel, measure, unit, per_model), pause

    def fill(self, chunk: Columns) -> Iterator[Miss]:
        parameters, points, values, errors = chunk
        is_complex = values.dtype.kind == "c"
        x, x_imag = (points.real, points.imag) if is_complex else (points, _ZERO)
        out, out_imag = (values.real, values.imag) if is_complex else (values, None)
        start = 0
        while start < len(values):
            self._pause()
            start, misses = self._compiled.run(start, parameters, x, x_imag, out, out_imag, errors)
            yield from misses

    def finish(self) -> int:
        return self._compiled.underflows


class ArrayRunner(Runner):
    """The one parameter is the number of each point's model."""

    def __init__(self, measure: str, tolerance: float) -> None:
        self.measure, self.tolerance, self._underflows = measure, tolerance, 0

    @abstractmethod
    def evaluate(self, models: Models, points: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
        """Values and their relative errors, which are 0 only for exact values."""

    def fill(self, chunk: Columns) -> Iterator[Miss]:
        (models,), points, values, errors = chunk
        with np.errstate(all="ignore"):
            models = models if len(models) == len(points) else models.repeat(len(points))
            values[:], relative = self.evaluate(models, points)
            sizes, is_tiny, is_missed = self.judge(values, relative)
            if errors is not None:
                absolute = np.nan_to_num(sizes * relative, nan=np.inf, posinf=np.inf)
                errors[:] = np.where(is_tiny, _TINY, np.where(relative > 0, absolute, 0))
        self._underflows += int(np.count_nonzero(is_tiny))
        for k in np.flatnonzero(is_missed).tolist():
            yield k, relative[k] if sizes[k] < np.inf else np.inf

    def judge(
        self, values: NDArray[Any], errors: Floats
    ) -> tuple[Floats, NDArray[np.bool_], NDArray[np.bool_]]:
        """What the errors are relative to; which values underflow; and which others miss."""
        sizes = np.maximum(np.abs(values), self.measure in LOGARITHMS)
        is_tiny = (sizes < _TINY) & (errors > 0) & (errors < NO_DIGIT)
        is_met = (errors <= self.tolerance) & (sizes < np.inf)
        return sizes, is_tiny, (errors > 0) & ~is_tiny & ~is_met

    def finish(self) -> int:
        return self._underflows


class PlanRunner(ArrayRunner):
    """Asks the plans of one lease."""

    def __init__(self, measure: str, measures: Measures) -> None:
        super().__init__(measure, measures.tolerance)
        self._measures, self._lease = measures, measures.lease

    def evaluate(self, models: Models, points: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
        lease, store = self._lease, self._lease.store
        values, errors = self._measures.evaluate(self.measure, models, points)
        # A kept plan was shaped by earlier calls, so only a new plan's miss is accepted.
        if lease.reused and (stale := lease.reused & self._missed_models(models, values, errors)):
            lease.start_afresh(stale)
            again = np.isin(models, list(stale))
            values[again], errors[again] = self._measures.evaluate(
                self.measure, models[again], points[again]
            )
        if store.solver.family.load_error:
            added = self._measures.load_errors(self.measure, models, points, values)
            errors = np.where(errors > 0, errors + added, 0)
        return values, errors

    def _missed_models(self, models: Models, values: NDArray[Any], errors: Floats) -> set[int]:
        _, _, is_missed = self.judge(values, errors)
        return set(models[is_missed].tolist())

    def finish(self) -> int:
        self._lease.release()
        return super().finish()
