"""All the jumps (10) of V when the sizes lie on a lattice, however many they are.

There the expansion is a power series in z = exp(-s step), so an FFT takes its reciprocal.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from psfast._kernels.jumps import SAME_PLACE
from psfast.arguments import Floats
from psfast.numerics.logs import ULP
from psfast.numerics.sums import count_exponential_terms
from psfast.solvers.mg1.discretisation import Discretisation
from psfast.solvers.mg1.jumps import NO_JUMPS, Jumps, Window, end_terms
from psfast.solvers.mg1.resonance import find_resonances
from psfast.solvers.mg1.volterra import Equation, log_tail_bound, round_up

# The circle of z has this many times as many points as the series has terms. Its radius damps what
# wraps around by this many nats, and so magnifies rounding by a third of them.
_OVERSAMPLING, _DAMPING_NATS = 3, 24
# The work for one term of one size's series.
_TERM_WORK = 2500
# More terms would take longer than a sharper filter does, as would more atoms times steps a size.
_MOST_TERMS, _MOST_PRODUCTS = 2**17, 2**20
# Past this many arrivals during a size, rounding would be all that is left.
_MOST_ARRIVALS = 12


def lattice_jumps(
    equation: Equation,
    sizes: Floats,
    log_weights: Floats,
    window: Window,
    threshold: float,
    capacity: int,
) -> tuple[Jumps, NDArray[np.bool_]]:
    """The jumps of as many tagged sizes as `capacity` terms allow, the largest first; and which.

    What adds up to less than `threshold` may be left out.
    """
    step, rate = find_resonances(equation.law).step, equation.arrival_rate
    if not step or window.tilt:
        return NO_JUMPS, np.zeros(len(sizes), bool)
    first, last = window.earliest + window.origin, window.horizon + window.origin
    # A size far below the window has all but surely left.
    stays = np.exp(log_weights + log_tail_bound(equation.least_decay, first / sizes))
    has_left = stays.cumsum() < threshold
    places, end = np.rint(sizes / step), math.floor(last / step)
    lengths = np.maximum(end + 1 - places, 1)
    is_chosen = ~has_left & (lengths[::-1].cumsum()[::-1] <= min(capacity, _MOST_TERMS))
    is_chosen &= np.abs(places * step - sizes) <= SAME_PLACE * sizes
    smaller = equation.profile.atoms[0].searchsorted(sizes)
    is_chosen &= smaller * np.minimum(places, lengths) <= _MOST_PRODUCTS
    if not is_chosen.any() or rate * sizes[is_chosen][-1] > _MOST_ARRIVALS:
        return NO_JUMPS, np.zeros(len(sizes), bool)
    equation.spend(_TERM_WORK * float(lengths[is_chosen].sum()))
    start = max(math.ceil(first / step), int(places[is_chosen][0]))
    jets, lost = np.zeros((3, max(end + 1 - start, 0))), float(stays[has_left].sum())
    chosen = np.flatnonzero(is_chosen)
    for k, own_end in zip(chosen, end_terms(equation, sizes[chosen]).T, strict=True):
        place, weight = int(places[k]), math.exp(log_weights[k])
        terms, rounding = _reciprocal(_kernel(equation, step, place, int(lengths[k]), own_end))
        atom = weight * math.exp(equation.log_slack - rate * sizes[k])
        jets[:, max(place - start, 0) :] += atom * terms[:, max(start - place, 0) : end + 1 - place]
        # What wraps around is at most all the size's atoms.
        lost += atom * rounding + weight * math.exp(-_DAMPING_NATS)
    jets = _times_first_term(jets, rate)
    heights = window.length ** np.arange(3) @ np.abs(jets)
    is_kept = heights * len(heights) > threshold
    times = step * (start + np.flatnonzero(is_kept)) - window.origin
    return Jumps(times, jets[:, is_kept], lost + heights[~is_kept].sum()), is_chosen | has_left


def _kernel(equation: Equation, step: float, place: int, length: int, end: Floats) -> Floats:
    """The jets of K, where a(s, u) is its first term times 1 - K, and u is `place` steps."""
    rate, count = equation.arrival_rate, min(place, length)
    lags = step * np.arange(count)
    early = lags - step * place
    # Horner's rule for the sum of (load early)^m P(m sizes sum to the lag)/m!, and two derivatives.
    value, slope, curve = np.zeros((3, count))
    powers = _convolution_powers(equation.law, step, count, rate * step * place)
    for m in range(len(powers) - 1, -1, -1):
        curve, slope = 2 * slope + early * curve, value + early * slope
        value = powers[m, :count] * (equation.load**m / math.factorial(m)) + early * value
    kernel = np.zeros((3, length))
    kernel[:, :count] = value, 2 * slope, 3 * curve - 2 * rate * slope
    kernel[:, :count] *= -np.exp(-rate * lags)
    if place < length:
        kernel[:, place] = -math.exp(-rate * step * place) * _times_first_term(end, rate)
    return kernel


def _reciprocal(kernel: Floats) -> tuple[Floats, float]:
    """The jets of 1/(1 - K), and the rounding error in a sum of the first row."""
    from scipy import fft

    length = kernel.shape[1]
    points = fft.next_fast_len(_OVERSAMPLING * length, real=True)
    damping = np.exp(-_DAMPING_NATS / points * np.arange(length))
    k0, k1, k2 = fft.rfft(kernel * damping, points)
    inverse = 1 / (1 - k0)
    square = inverse * inverse
    spectra = np.array([inverse, k1 * square, (k2 + k1 * k1 * inverse) * square])
    terms = fft.irfft(spectra, points)[:, :length] / damping
    # Rounding errors of the terms add up as a random walk does.
    noise = ULP * (1 + np.abs(kernel[0]).sum()) * float(np.linalg.norm(square))
    rounding = noise * math.sqrt(length / points) / damping[-1]
    return terms, rounding


def _times_first_term(jets: Floats, rate: float) -> Floats:
    """Times (1 + rate/s)^2."""
    c0, c1, c2 = jets
    return np.array([c0, c1 + 2 * rate * c0, c2 + rate * (2 * c1 + rate * c0)])


def _convolution_powers(law: Discretisation, step: float, count: int, arrivals: float) -> Floats:
    """Row m has the masses of a sum of m sizes at `count` steps or more. Row 0 is left empty."""
    from scipy import sparse

    # Rounded up, so that nearby windows share them.
    count, orders = (
        math.ceil(round_up(count, 2)),
        8 * math.ceil(count_exponential_terms(arrivals) / 8),
    )

    def build() -> Floats:
        sizes, masses = law.profile.atoms
        below = slice(sizes.searchsorted((count - 0.5) * step))
        diagonals = masses[below, None].repeat(count, axis=1), -np.rint(sizes[below] / step)
        adding_a_size = sparse.dia_array(diagonals, shape=(count, count))
        powers = np.zeros((orders, count))
        powers[0, 0] = 1
        for m in range(1, orders):
            powers[m] = adding_a_size @ powers[m - 1]
        powers[0, 0] = 0
        return powers

    return law.long_lists.get(("powers", count, orders), build)
