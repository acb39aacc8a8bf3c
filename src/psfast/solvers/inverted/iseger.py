"""M/D/1 and M/M/1 by Den Iseger's method. The default method's value measures the error.

One expansion serves a band of times, on the line through the saddle point of the latest. Its steps
divide the job's size; far out, where the jumps have faded, they are longer and a window is used.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psfast._kernels.kernel import Kernel
from psfast._kernels.runner import ModelLoop
from psfast.arguments import Complexes, Floats
from psfast.inversion.iseger import Grid, expand_on_steps
from psfast.model.family import Family
from psfast.numerics.logs import LOG_TINY, ULP, Logs
from psfast.solvers.inverted.delayed import md1_transform, mm1_transform
from psfast.solvers.plan import Accuracy, Curve, Plan, Quantiles

_ORDER, _OVERSAMPLING, _NATS = 32, 8, 36.0
_MOST_STEPS, _WINDOWED_STEPS = 4096, (32, 256)
# A step holds at most this many of the fastest time scale, which the rule then resolves.
_LONGEST_STEP = 6.0
_BAND = 2.5
# A band that misses is tried again on the line of a time at least this much earlier.
_RETRY = 1.1
_MOST_NODES = 2e7


class IsegerPlan(Plan):
    """`size` is 0 for any job. It keeps nothing between calls."""

    nbytes = 0

    def __init__(
        self, kernel: type[Kernel], family: Family, load: float, slack: float, size: float
    ) -> None:
        self._kernel, self._rtol = kernel, family.rtol
        self._formula = md1_transform if family.is_md1 else mm1_transform
        self._load, self._slack, self._size = load, slack, size
        # The kernel works in a power of two near the user's unit, so that its density underflows
        # only where the user's does, and scaling rounds no time.
        self._unit = math.ldexp(0.5, math.frexp(family.law.mean)[1])

    def logs(self, curve: Curve, times: Floats, accuracy: Accuracy) -> Logs:
        measure = "logsf" if accuracy.floor == -math.inf and curve == "sf" else curve
        logs, errors = self._by_default(measure, times * self._unit)
        if measure != "logsf":
            is_tiny = (logs < math.exp(LOG_TINY)) & (errors > 0)
            log_unit = math.log(self._unit) * (curve == "pdf")
            logs, errors = np.log(logs) + log_unit, np.where(errors > 0, errors / logs, 0)
            errors[is_tiny] = 0.1
            logs[is_tiny] = np.maximum(logs[is_tiny], LOG_TINY + log_unit - 50)
        chosen = (errors > 0) & (logs >= accuracy.floor) & np.isfinite(times)
        if accuracy.method != "auto" and self._load:
            expected = logs[chosen]
            scales = np.fmax(1, np.abs(expected)) if accuracy.logarithmic else 1.0
            found = self._logs(curve, times[chosen], expected, accuracy.tolerance * scales / 2)
            logs[chosen] = found if curve == "pdf" else np.minimum(found, 0)
            gaps = np.abs(logs[chosen] - expected)
            errors[chosen] += gaps if accuracy.logarithmic else np.expm1(gaps)
        errors += np.where(errors > 0, 2 * ULP * (1 + np.abs(logs)), 0)
        return Logs(np.where(errors < np.inf, logs, np.inf), errors)

    def quantiles(self, upper: bool, p: Floats, tolerance: float) -> Quantiles:
        x, errors = self._by_default("isf" if upper else "ppf", p)
        times = x / self._unit
        at_jump = self._locate(times, 1) % 1 == 0 if self._size else np.zeros(len(p), bool)
        return Quantiles(times, np.where(errors > 0, np.minimum(errors / x, 1), 0), at_jump)

    def _by_default(self, measure: str, points: NDArray[Any]) -> tuple[Any, Floats]:
        """In the kernel's unit, with absolute errors."""
        runner = ModelLoop(self._kernel(self._rtol), measure, self._unit, points.size)
        values, errors, start = np.empty(points.size, points.dtype), np.empty(points.size), 0
        parameters = list(np.array([[self._load], [self._slack], [self._size * self._unit], [0]]))
        imaginary = values.imag if measure == "lst" else None
        while start < points.size:
            start, _ = runner.run(
                start, parameters, points.real, points.imag, values.real, imaginary, errors
            )
        return values, errors

    def _logs(
        self, measure: str, times: Floats, expected: Floats, allowed: Floats | float
    ) -> Floats:
        """`expected` only decides which times get a second line."""
        goals = np.broadcast_to(allowed, times.shape)
        logs, misses = np.full(times.size, np.nan), np.full(times.size, np.inf)
        pending, nodes = np.isfinite(times), 0
        rate = 0.0 if measure == "cdf" else self._by_default("decay_rate", np.zeros(1))[0][0]
        while pending.any() and nodes < _MOST_NODES:
            latest = float(times[pending].max())
            for grid in self._grids(measure, max(latest, 1e-100), -rate * self._unit):
                band = np.flatnonzero(pending & (times >= latest / _BAND))
                parts = 0 if grid.window_nats else round(self._size / grid.step)
                steps = self._locate(times[band], parts) if parts else times[band] / grid.step
                values, log_scales = expand_on_steps(
                    partial(self._transform, measure, parts), grid
                ).at(steps)
                found = np.log(values) + log_scales
                miss = np.abs(found - expected[band])
                better = miss < misses[band]
                logs[band[better]], misses[band[better]] = found[better], miss[better]
                pending[band[miss <= goals[band]]] = False
                nodes += grid.period * grid.order
                if not (pending & (times >= latest / _RETRY)).any():
                    break
            pending &= times < latest / _RETRY
        return logs

    def _locate(self, times: Floats, parts: int) -> Floats:
        """In steps, with a time within rounding of a multiple of the size at that multiple."""
        sizes = times / self._size
        nearest = np.rint(sizes)
        return np.where(np.abs(sizes - nearest) <= 6 * ULP * sizes, nearest, sizes) * parts

    def _grids(self, measure: str, latest: float, abscissa: float) -> list[Grid]:
        least = _NATS / (_OVERSAMPLING * latest)
        lines = abscissa + np.geomspace(least, max(least, 4 - abscissa), 200)
        s = (lines + 0.1j * least).astype(np.complex128)
        values, log_scales = self._transform(measure, 0, s, s)
        heights = np.log(np.abs(values)) + log_scales + lines * latest
        line = float(lines[np.argmin(np.nan_to_num(heights, nan=np.inf, neginf=np.inf))])
        step = self._size / math.ceil(self._size * (2 + abs(line)) / _LONGEST_STEP or 1)
        if latest < _MOST_STEPS * step:
            count = math.floor(latest / step + 1e-9) + 1
            return [Grid(step, count, _period(count), line, _ORDER)]
        return [
            Grid(latest / (count - 0.5), count, _period(count), line, _ORDER, _NATS)
            for count in _WINDOWED_STEPS
        ]

    def _transform(
        self, measure: str, parts: int, s: Complexes, log_step: Complexes
    ) -> tuple[Complexes, Floats]:
        """The size is this many steps; with 0 `parts` its delay factor follows s."""
        if self._size:
            log_z = parts * log_step + 0 * s if parts else -s * self._size
            values, levels = self._formula(
                self._load, self._slack, self._size, s, log_z, measure != "pdf"
            )
        else:
            values = self._by_default("lst", s.ravel() / self._unit)[0].reshape(s.shape)
            levels = np.zeros(s.shape)
        if measure == "sf":
            top = np.maximum(levels, 0)
            return (np.exp(-top) - values * np.exp(levels - top)) / s, top
        return values / s if measure == "cdf" else values, levels


def _period(count: int) -> int:
    """A length that the FFT is quick on."""
    return _OVERSAMPLING << (count - 1).bit_length()
