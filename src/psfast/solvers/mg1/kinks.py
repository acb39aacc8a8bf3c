"""The kinks that the breakpoints of a density leave in the law of V, where they stand apart.

A kink at t adds exp(-s t) (c1/s^2 + c2/s^3 + ...) to the transform. The c are fitted to what
several narrow windows pass there. Then the filtered kink is taken out, and the sharp one put in.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psfast.arguments import Complexes, Floats
from psfast.solvers.mg1.bromwich import Filter, Line
from psfast.solvers.mg1.series import VALUE, Reading, filter_weights, window_error

# Places are sums of up to this many breakpoints, while there are no more than this many sums.
_MOST_TERMS, _MOST_SUMS = 4, 400
# Kinks this close, relatively, are fitted as one.
_SAME_KINK = 1e-12
# The coefficients of one kink.
_COEFFICIENTS = 7
# The windows' centres over the cut-off. Each is half as wide as the filter's own.
_CENTRES = np.linspace(0.52, 1.48, 9)
# One fit takes the kinks within this many clearances, if there are no more than this many.
FIT_REACH, MOST_TOGETHER = 1.3, 5
# Of the series in which a kink's shape is written.
_POWERS = np.arange(18)
_FACTORIALS = np.array([math.factorial(j) for j in _POWERS], float)
_BINOMIALS = np.array(
    [[math.comb(j, m) for j in _POWERS] for m in range(1, _COEFFICIENTS + 1)], float
)


def kink_places(breakpoints: Floats, size: float, start: float, end: float) -> Floats:
    """A multiple of the job's `size`, or for any job of a breakpoint, plus a sum of breakpoints.

    Each term of the sum smooths a kink by one more order, so long sums are left to the window.
    There are none at all if they are too many to stand apart.
    """
    periods, sums = np.array([size]) if size else breakpoints, np.zeros(1)
    for _ in range(_MOST_TERMS):
        longer = _distinct(np.add.outer(sums, np.append(0, breakpoints)))
        if len(longer) > _MOST_SUMS and len(sums) > 1:
            break
        sums = longer
    count = math.ceil((end - start) / periods[0]) + 1
    if count * len(sums) * len(periods) > 200_000:
        return np.zeros(0)
    firsts = np.maximum(np.ceil((start - sums[:, None]) / periods), 1)
    multiples = firsts[..., None] + np.arange(count)
    places = _distinct(sums[:, None, None] + multiples * periods[:, None])
    return places[places <= end]


class _KinkFit(NamedTuple):
    """Coefficients by kink and order, over exp(log_scale): the best, then rivals that err more."""

    places: Floats
    coefficients: Floats
    log_scale: float


class FittedKinks:
    """The lines must be accurate up to the filter's top, since the fit magnifies what it finds."""

    def __init__(self, lines: list[Line], filter_: Filter, places: Floats, rounding: float) -> None:
        """Two times that differ by `rounding` are the same."""
        self._lines, self._filter, self._places, self._rounding = lines, filter_, places, rounding
        self._fits: dict[float, _KinkFit | None] = {}
        # Shape m is (cutoff/(s - centre))^(m + 1)/cutoff at high frequency. It is written in
        # terms t^j exp(-decay t)/j!, so that it dies away within the period.
        self._s = filter_.centre + 1j * lines[0].s.imag
        self._decay = filter_.sharpness - filter_.centre
        ratios = filter_.cutoff / (self._s + self._decay)
        lags = np.maximum(_POWERS - _POWERS[1 : _COEFFICIENTS + 1, None], 0)
        self._mix = _BINOMIALS * (filter_.sharpness / filter_.cutoff) ** lags
        self._shapes = self._mix @ ratios ** (_POWERS[:, None] + 1) / filter_.cutoff

    def correct(self, reading: Reading, tolerance: float) -> None:
        places, window = self._places, window_error(self._filter, reading.rows)
        blurred = np.flatnonzero(window > 1e-3 * tolerance * reading.rows[VALUE])
        if not (len(places) and len(blurred)):
            return
        nearest = np.searchsorted((places[1:] + places[:-1]) / 2, reading.times[blurred])
        for where in np.split(np.arange(len(blurred)), 1 + np.flatnonzero(np.diff(nearest))):
            anchor = float(places[nearest[where[0]]])
            if anchor not in self._fits:
                self._fits[anchor] = self._fit(anchor)
            if (fit := self._fits[anchor]) is not None:
                self._mend(reading, blurred[where], fit)

    def _windows(self, s: Complexes) -> Complexes:
        offsets = (s - self._filter.centre) / 1j - self._filter.cutoff * _CENTRES[:, None]
        return np.asarray(np.exp(-2 * (offsets / self._filter.sharpness) ** 2))

    def _fit(self, anchor: float) -> _KinkFit | None:
        places = self._places[np.abs(self._places - anchor) < FIT_REACH * self._filter.clearance]
        if len(places) > MOST_TOGETHER:
            return None
        tilt, lines = self._filter.centre, self._lines
        log_scale = max(line.group.log_transform + line.crossing * anchor for line in lines)
        # Each equation is weighted as the tilt says, so all are alike in size.
        data = np.zeros((2, len(places), len(_CENTRES)), complex)
        for line in lines:
            level = line.group.log_transform + tilt * anchor - log_scale
            waves = np.exp(np.outer(places, line.s - tilt) + level)
            data += np.einsum("rpn,wn->rpw", line.transform[:, None] * waves, self._windows(line.s))
        waves = np.exp(1j * (places[:, None] - places)[..., None] * self._s.imag)
        shaped = (self._windows(self._s)[:, None] * self._shapes).reshape(-1, len(self._s))
        design = np.einsum("pqn,kn->pqk", waves, shaped).reshape(
            *waves.shape[:2], -1, _COEFFICIENTS
        )
        design = design.transpose(0, 2, 1, 3).reshape(data[0].size, len(places), _COEFFICIENTS)
        passed = np.hstack([part.reshape(2, -1) for part in (data.real, data.imag)])
        design = np.vstack([design.real, design.imag])
        if not (np.isfinite(passed).all() and np.isfinite(design).all()):
            return None
        coefficients = np.zeros((4, len(places), _COEFFICIENTS))
        for row, (run, fewer) in enumerate([(0, 0), (1, 0), (0, 1), (0, 2)]):
            columns = design[..., : _COEFFICIENTS - fewer].reshape(len(design), -1)
            found = np.linalg.lstsq(columns, passed[run], rcond=1e-11)[0]
            coefficients[row, :, : _COEFFICIENTS - fewer] = found.reshape(len(places), -1)
        return _KinkFit(places, coefficients * np.exp(tilt * (places - anchor))[:, None], log_scale)

    def _mend(self, reading: Reading, where: np.ndarray, fit: _KinkFit) -> None:
        filter_, density, times = self._filter, reading.density, reading.times[where]
        weights = filter_weights(filter_, self._s).T
        changes, blurred = np.zeros((4, len(times))), np.zeros((len(weights), len(times)))
        for place, rivals in zip(fit.places, fit.coefficients.transpose(1, 0, 2), strict=True):
            spectra = rivals @ self._shapes * (self._s if density else 1)
            waves = np.exp(np.outer(times - place, self._s))
            blurred += np.einsum("pn,rn->rp", waves, weights * spectra[0]).real
            changes -= np.einsum("pn,rn->rp", waves, spectra * weights[VALUE]).real
            changes += rivals @ self._sharp_shapes(times - place, density)
        factor = np.exp(fit.log_scale - reading.log_scale[where])
        factor *= -1 if density and self._lines[0].upper else 1
        changes *= factor
        rows = reading.rows[:, where].copy()
        rows[VALUE] += changes[0]
        rows[2] = np.abs(rows[2]) + np.abs(changes[1] - changes[0])
        rows[3:] -= factor * blurred[3:]
        doubt = np.array([4, 1]) @ np.abs(changes[2:] - changes[0])
        # Two weak kinks side by side can partly cancel in the window.
        doubt += window_error(filter_, rows)
        before = window_error(filter_, reading.rows[:, where])
        gains = doubt + window_error(filter_, rows) < before
        reading.rows[:, where[gains]] = rows[:, gains]
        reading.unseen = reading.unseen + np.zeros(len(reading.times))
        reading.unseen[where[gains]] += doubt[gains]

    def _sharp_shapes(self, lags: Floats, density: bool) -> Floats:
        scaled = self._filter.cutoff * np.maximum(lags, 0)
        terms = scaled ** _POWERS[:, None] / _FACTORIALS[:, None]
        if density:
            terms = self._filter.cutoff * np.vstack([0 * lags, terms[:-1]]) - self._decay * terms
        # A density's limit is from the right, also at a kink that rounding has put just ahead.
        passed = lags >= -self._rounding * density
        return np.asarray(self._mix @ np.where(passed, terms * np.exp(-self._decay * lags), 0))


def _distinct(values: Floats) -> Floats:
    rising = np.sort(values, axis=None)
    return rising[np.diff(rising, prepend=-1) > _SAME_KINK * rising]
