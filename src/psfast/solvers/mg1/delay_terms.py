"""The delay expansion (9): a(s, u) = C exp(q u) + D, where q is the lone root of (8).

Term k of the transform starts at k u, and is (-D)^(k - 1) / (C exp(q u))^k.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from psfast.arguments import Complexes, Floats
from psfast.kept import Kept, cached_property
from psfast.numerics.logs import ULP
from psfast.solvers.mg1.bromwich import Filter
from psfast.solvers.mg1.discretisation import ORDERS, SizeRule
from psfast.solvers.mg1.jumps import log_multiple_atoms
from psfast.solvers.mg1.lone_root import Root, find_root, log1p
from psfast.solvers.mg1.series import VALUE, FourierSeries, Reading, filter_weights, window_error
from psfast.solvers.mg1.volterra import (
    Equation,
    Mesh,
    Resolution,
    TaggedSizes,
    TransformSums,
)

# The limit from the right is read this far past a multiple, over the size.
JUST_PAST = 1e-100
# D is sampled at this many s, and is fitted by a polynomial of at most this degree.
_SAMPLES, _MOST_DEGREE = 24, 12
# That polynomial is rewritten in 1/(s/radius + _SHIFT), with this many terms.
_SHIFT, _TERMS = 0.5, 20
# A term this many nats below the tolerance is left to the filter's window.
_FELT_NATS = 8
# This bounds the memory.
_POINTS_AT_ONCE = 1024


class FirstTerm:
    """The law of V(u) - u below u, to which only the first term contributes.

    It offers the transforms that `Equation` does. The density leaves the atom at 0 out.
    """

    def __init__(self, equation: Equation, size: float, with_atom: bool) -> None:
        self._equation, self._size, self._with_atom = equation, size, with_atom

    def solve_line(self, sizes: TaggedSizes, s: Complexes, resolution: Resolution) -> TransformSums:
        logs = np.array([self._logs(self._root(s, resolution, order), s) for order in ORDERS])
        log_scale = np.nan_to_num(logs[0].real, neginf=-1e300)
        tail = -np.expm1(logs) / s * np.exp(-log_scale)
        return TransformSums(np.exp(logs - log_scale), tail, log_scale)

    solve = solve_line

    def solve_atoms(
        self, sizes: TaggedSizes, s: Complexes, resolution: Resolution
    ) -> TransformSums:
        """The factor (q/s)^2 is 1 + 2 (q - s)/s + ..., and the rest repeats along the line."""
        rows = []
        for order in ORDERS:
            lead, rate_below, bend = self._root(s, resolution, order)
            logs = self._equation.log_slack - self._size * lead + log1p(bend)
            atoms = np.exp(logs) * -np.expm1(-self._size * rate_below - log1p(bend))
            rows.append([atoms, 2 * lead * np.exp(logs)])
        atoms, kinks = np.array(rows).transpose(1, 0, 2)
        return TransformSums(atoms, kinks, np.zeros(len(s)))

    def log_transforms(self, tilts: Floats, horizon: float) -> Floats:
        rough = Resolution(1e-6, 3 * float(tilts.max()), horizon=horizon)
        s = tilts.astype(complex)
        return np.asarray(self._logs(self._root(s, rough, ORDERS[1]), s).real[None])

    def _root(self, s: Complexes, resolution: Resolution, order: int) -> Root:
        return find_root(self._equation, s, resolution, order)

    def _logs(self, root: Root, s: Complexes) -> Complexes:
        logs = self._equation.log_slack - self._size * root.lead
        logs = logs + 2 * log1p(root.lead / s) + log1p(root.bend)
        if self._with_atom:
            return np.asarray(logs)
        return np.asarray(logs + np.log(-np.expm1(-root.log_excess(self._size, s))))


class _Remainder(NamedTuple):
    """-slack D = ratio (1 + polynomial), in 1/(s/radius + _SHIFT), which is small for Re s > 0."""

    ratio: float
    radius: float
    polynomial: Floats


class NearestTerm:
    """For one size and a smooth law, each term is smooth after its start.

    The filter blurs the term that starts nearest to x. Its filtered value is taken out, and its
    true value is put in, inverted in the lag from its own start. Any D that is right at high
    frequency will do, since the window feels whatever is left.
    """

    def __init__(self, equation: Equation, size: float) -> None:
        self._equation, self._size, self._lines = equation, size, Kept(32)

    def correct(self, reading: Reading, filter_: Filter, upper: bool, tolerance: float) -> None:
        """The filter must see no more than one multiple of the size."""
        multiples = np.maximum(np.rint(reading.times / self._size), 1)
        lags = reading.times - multiples * self._size
        excess = self._remainder.ratio / self._equation.load
        log_atoms = log_multiple_atoms(self._equation, self._size, excess, multiples)
        sizes = np.abs(self._remainder.polynomial)
        sizes *= (self._remainder.radius / filter_.cutoff) ** np.arange(len(sizes))
        # A term's kinks may outweigh its atom.
        felt = log_atoms + (multiples - 1) * math.log1p(sizes.sum()) - reading.log_scale
        felt += math.log(filter_.cutoff) if reading.density else 0
        matters = felt + _FELT_NATS > np.log(tolerance * np.abs(reading.rows[VALUE]))
        near = np.flatnonzero(matters & (np.abs(lags) < filter_.clearance))
        # More terms of D than the cut-off needs would grow large below it.
        least = 0.01 * tolerance * max(1, sizes.max())
        least *= min(1, 0.1 * self._equation.arrival_rate / filter_.cutoff) ** reading.density
        degree = int(np.flatnonzero(sizes > least).max(initial=0))
        sign = -1 if upper and not reading.density else 1
        for start in range(0, len(near), _POINTS_AT_ONCE):
            where = near[start : start + _POINTS_AT_ONCE]
            terms = _Terms(
                multiples[where], lags[where], log_atoms[where] - reading.log_scale[where]
            )
            rows, error = self._invert(terms, filter_, degree, reading.density, True, tolerance)
            exact, exact_error = self._exact(terms, degree, reading.density, tolerance)
            rows[VALUE] -= exact
            reading.rows[:, where] -= sign * rows
            reading.residue[where] += error + exact_error

    def _exact(
        self, terms: _Terms, degree: int, density: bool, tolerance: float
    ) -> tuple[Floats, Floats]:
        lags = terms.lags
        values, errors = np.exp(terms.log_atoms) * (lags >= 0) * (not density), np.zeros(len(lags))
        if density:
            lags = np.where(lags < 0, 0, np.maximum(lags, JUST_PAST * self._size))
        octaves = np.floor(np.log2(np.maximum(lags, 0)))
        span = math.sqrt(2 * (8 - math.log(tolerance)))
        for octave in np.unique(octaves[lags > 0]).tolist():
            some, sharpness = octaves == octave, span / 2**octave
            filter_ = Filter(sharpness, span * sharpness, 2.1 * span * sharpness, 2**octave)
            own = _Terms(terms.multiples[some], lags[some], terms.log_atoms[some])
            rows, error = self._invert(own, filter_, degree, density, False, tolerance)
            values[some] += rows[VALUE]
            errors[some] = error + window_error(filter_, rows)
        return values, errors

    def _invert(
        self,
        terms: _Terms,
        filter_: Filter,
        degree: int,
        density: bool,
        with_atom: bool,
        tolerance: float,
    ) -> tuple[Floats, Floats]:
        """The filtered rows, and the error. Without the atom, lags may be twice the clearance."""
        runs, starts = [], [0, *(1 + np.flatnonzero(np.diff(terms.multiples))), len(terms.lags)]
        for order in ORDERS:
            key = filter_, with_atom, order, tolerance, degree
            s, weights, excess, tail = self._lines.get(key, partial(self._line, *key))
            run = np.empty((weights.shape[1] + 1, len(terms.lags)))
            for start, stop in pairwise(starts):
                k, lags = float(terms.multiples[start]), terms.lags[start:stop]
                exponents = k * excess + (k - 1) * tail
                values = np.exp(exponents + terms.log_atoms[start])
                values *= (1 if with_atom else -np.expm1(-exponents)) / (1 if density else s)
                series = FourierSeries(
                    weights, s, np.array([values, values]), float(np.abs(lags).max())
                )
                # The atoms of one term differ only by the scales of their times.
                factors = np.exp(terms.log_atoms[start:stop] - terms.log_atoms[start])
                run[:-1, start:stop] = factors * series.at(lags)
                noise = series.rounding + ULP * float(
                    np.abs(values * weights[:, VALUE] * exponents).sum()
                )
                run[-1, start:stop] = factors * np.exp(s[0].real * lags) * noise
            runs.append(run)
        fine, coarse = runs
        return fine[:-1], 2 * np.abs(fine[VALUE] - coarse[VALUE]) + fine[-1]

    def _line(
        self, filter_: Filter, with_atom: bool, order: int, tolerance: float, degree: int
    ) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Nodes, weights, and the logs of the two factors of a term over their limits.

        The two runs take different lines, so that their difference shows aliasing too.
        """
        longest, is_fine = filter_.clearance * (1 if with_atom else 2), order == ORDERS[0]
        crossing = (5 if is_fine else 5.5) / longest
        s = filter_.nodes(
            crossing, ((12 + 4 * with_atom + 3 * is_fine) - math.log(tolerance)) / crossing
        )
        frequency, horizon = filter_.cutoff + 3 * filter_.sharpness, longest + filter_.clearance
        resolution = Resolution(0.01 * tolerance, frequency, horizon=horizon)
        root = find_root(self._equation, s, resolution, order)
        _, radius, coefficients = self._remainder
        tail = log1p(polynomial.polyval(1 / (s / radius + _SHIFT), coefficients[: degree + 1]))
        return s, filter_weights(filter_, s), root.log_excess(self._size, s), tail

    @cached_property
    def _remainder(self) -> _Remainder:
        """Fitted in z = -radius/s on the line Re s = -radius, where exp(q u) is nil beside D."""
        equation, size = self._equation, self._size
        ratio, height = equation.load * equation.law.beyond(size)[1], equation.load
        z = (1 + np.exp(2j * math.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)) / 2
        for _ in range(20):
            nats = 42 - math.log(height / equation.load)
            radius = nats / size + 2 * equation.arrival_rate
            half = -equation.slack * self._far_left(-radius / z[: _SAMPLES // 2], nats)
            samples = np.append(half, half[::-1].conj())
            height, before = float(np.abs(samples).max()), height
            if not height > 1e-280:
                return _Remainder(ratio, radius, np.zeros(1))
            if height > 1e-2 * before:
                break
        # An atom below the rounding of D is as good as none, and D keeps a scale.
        ratio = max(ratio, ULP * height)
        turn = np.exp(-1j * math.pi * np.arange(_SAMPLES) / _SAMPLES)
        series = (np.fft.fft((samples / ratio - 1) / z) * turn).real / _SAMPLES
        noise = 3 * np.abs(series[_MOST_DEGREE:]).max()
        degree = np.flatnonzero(np.abs(series[:_MOST_DEGREE]) > noise).max(initial=0)
        # The series is in 2 z - 1, and z = -y/(1 - _SHIFT y) in the new variable y.
        z_in_y = np.append(0, -(_SHIFT ** np.arange(_TERMS)))
        step, total = 2 * z_in_y - np.eye(_TERMS + 1)[0], np.zeros(_TERMS + 1)
        for coefficient in series[degree::-1]:
            total = np.convolve(total, step)[: _TERMS + 1]
            total[0] += coefficient
        return _Remainder(ratio, radius, np.convolve(total, z_in_y)[: _TERMS + 1])

    def _far_left(self, s: Complexes, nats: float) -> Complexes:
        """a(s, u), on a mesh that damps the fast oscillation which it cannot follow."""
        equation, size = self._equation, self._size
        width = 2.0 ** math.floor(math.log2(2 * size / nats))
        mesh = Mesh([width], [math.ceil(size / width)])
        rule = SizeRule(np.array([size]), np.zeros(1), np.array([1]))
        march = equation.march(mesh, ORDERS[0], rule, float(s[0].real), 0.0, len(s))
        inverse, _, log_scale, _ = march(equation.load, equation.load / equation.slack, s)
        return np.asarray(np.exp(-log_scale[0]) / inverse[0])


class _Terms(NamedTuple):
    """For each point: which term, the lag from its start, and the log of its scaled atom."""

    multiples: Floats
    lags: Floats
    log_atoms: Floats
