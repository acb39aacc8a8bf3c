"""Frequencies at which a law's sizes are nearly in step, as on a lattice or in a narrow mode.

There the law of V ripples. A filter with a lower cut-off would smooth the ripple away without a
sign, so its height is estimated here, by (13): each arrival damps it by 1 - E cos(frequency B).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psfast.arguments import Complexes, Floats
from psfast.solvers.mg1.discretisation import Discretisation

# The scan by logarithms has bins this wide, sees sizes up to this many radians, and errs by this.
_LOG_BIN, _RADIANS, _SCAN_ERROR = 0.01, 30, 0.01
# So a density is in step only with waves that turn by less than this in a size.
COHERENT_RADIANS = 2 * _RADIANS
# The scan by equal steps wraps the sizes around this length, in this many bins.
_LENGTH, _BINS, _BINNING_ERROR = 64.0, 2**15, 0.02
# With more atoms than this, a second scan wraps them around a shorter length.
_MANY_ATOMS, _SHORT_LENGTH = 1000, 6.0
# A comb stands this many deviations above a sample's noise, and turns by this much in a mean size.
_DEVIATIONS, _COMB_RADIANS = 6, 10
# A peak's dips are looked for this many bins to each side.
_REACH, _LEAST_PROMINENCE = np.array([1, 2, 3, 5, 8, 12, 17, 23, 30, 40, 55]), 1e-3
# A ripple that has fallen by this many nats, to 3e-10, is below any tolerance that it could spoil.
_MOST_NATS = 22
# One step stands for all within this ratio of sizes, which is inside the `BIN` of staircase.pyx.
_BIN_RATIO = 1.03
# It takes this many kinks to cancel one another, and so to hide from a window.
_LEAST_RUN = 3
# A kink is at the edge of a cluster if its two gaps differ by this factor.
_EDGE_RATIO = 30
# Euclid's algorithm runs on this many sizes, down to a step of this share of a size.
_WITNESSES, _FINEST = 32, 1e-7


class Peaks(NamedTuple):
    """Local maxima of E cos(frequency B): 1 less their height, and their rise over the dips.

    A peak `is_comb` if it stands far above chance, and many of its periods fit into a size.
    """

    frequency: Floats
    damping: Floats
    prominence: Floats
    is_comb: NDArray[np.bool_]

    def take(self, kept: np.ndarray | slice) -> Peaks:
        frequency, damping, prominence, is_comb = self
        return Peaks(frequency[kept], damping[kept], prominence[kept], is_comb[kept])

    def above(self, frequency: float) -> Peaks:
        """Of peaks in rising order."""
        return self.take(slice(self.frequency.searchsorted(frequency, "right"), None))

    def heights(self, arrivals: Floats | float, crowd: float, density: bool) -> Floats:
        """Of each ripple in the sf or the density, over the density, after this many arrivals.

        A rare stay may have met a `crowd` of further jobs, which shape it but need not damp it.
        """
        # A peak that few arrivals have shaped is broad, and the filter's window feels it.
        is_narrow = ((arrivals + crowd) * self.prominence > 1.5) | (self.damping == 0)
        # But a comb shows in the job's own size, or in that of a single other.
        share = np.maximum(
            is_narrow, self.is_comb * np.minimum((1 + arrivals) * self.prominence, 1)
        )
        heights = 3 * np.exp(-arrivals * self.damping) * share
        return np.asarray(heights if density else heights / self.frequency)


class Resonances(NamedTuple):
    """`step` is that of a lattice that holds every size, or 0."""

    peaks: Peaks
    step: float


def find_resonances(law: Discretisation) -> Resonances:
    return law.kept.get("resonances", lambda: _find(law))


def find_steps(law: Discretisation, part: Discretisation) -> Floats:
    """For a `Staircase`: the steps in the cdf of `part`, which is the law or one of its classes."""
    sizes, masses = part.profile.atoms
    found = [np.zeros((4, 0))]
    if len(sizes):
        chosen = _highest_in_bins(sizes, masses)
        gaps = _gaps(sizes, chosen).mean(axis=0)
        rows = np.array([sizes[chosen], masses[chosen], gaps, 0 * gaps])
        # A full lattice is left to the sawtooth.
        found.append(rows[:, gaps > 1.2 * find_resonances(law).step])
    if len(part.profile.breakpoints) >= _LEAST_RUN:
        sizes, jumps = part.density_jumps
        sizes, jumps = sizes[sizes > 0], np.abs(jumps[sizes > 0])
        shorter, longer = np.sort(_gaps(sizes, np.arange(len(sizes))), axis=0)
        # A spike's edge acts as the spike's mass, and a kink in an even run as a sixth of that.
        masses = jumps * shorter * (1 - 5 / 6 * shorter / longer)
        rows = np.array([sizes, masses, (shorter + longer) / 2, np.ones(len(sizes))])
        # A filter may feel the edge of a cluster of kinks, and yet not those inside it.
        is_edge = longer > _EDGE_RATIO * shorter
        for own in (rows[:, is_edge], rows[:, ~is_edge]):
            found.append(own[:, _highest_in_bins(own[0], own[1])])
    rows = np.hstack(found)
    return np.asarray(np.vstack([rows, law.rough_excess(rows[0])]).take(rows[0].argsort(), axis=1))


def _highest_in_bins(sizes: Floats, masses: Floats) -> np.ndarray:
    """One index for each narrow bin of the rising sizes."""
    if not len(sizes):
        return np.zeros(0, int)
    edges = sizes[0] * _BIN_RATIO ** np.arange(math.log(sizes[-1] / sizes[0], _BIN_RATIO) + 1e-9)
    starts: np.ndarray = np.unique(sizes.searchsorted(edges).clip(max=len(sizes) - 1))
    if masses.min() == masses.max():
        return starts
    peaks = np.maximum.reduceat(masses, starts).repeat(np.diff(starts, append=len(sizes)))
    tops = np.flatnonzero(masses == peaks)
    return np.asarray(tops[tops.searchsorted(starts)])


def _gaps(sizes: Floats, chosen: np.ndarray) -> Floats:
    """To the two neighbours. At an end there is only one, and a lone size has itself for a gap."""
    gaps = np.abs(sizes.take([chosen - 1, chosen + 1], mode="clip") - sizes[chosen])
    return np.asarray(
        np.where(gaps > 0, gaps, np.maximum(gaps[::-1], sizes[:1] * (len(sizes) == 1)))
    )


def _find(law: Discretisation) -> Resonances:
    found, step = [_scan_by_logarithms(law)], 0.0
    sizes, masses = law.profile.atoms
    if len(sizes):
        masses = masses / (1 - law.profile.zeros)
        if lattice := _find_lattice(sizes, masses):
            spacing, coherence, is_exact = lattice
            frequencies = 2 * math.pi / spacing * np.array([0.5, 1, 1.5])
            found.append(_peaks(frequencies, np.array([0, coherence, 0]), 0.0))
            step = spacing * (is_exact and not law.profile.has_density)
        found += _scan_by_steps(sizes, masses, step)
    peaks = Peaks(*map(np.concatenate, zip(*found, strict=True)))
    # Those that only repeat the lattice's own frequency are left to the sawtooth.
    peaks = peaks.take(peaks.frequency * step < 0.98 * 2 * math.pi)
    return Resonances(peaks.take(peaks.frequency.argsort()), step)


def _peaks(frequencies: Floats, cosines: Floats, error: float, chance: float = math.inf) -> Peaks:
    """`cosines` holds E[cos(frequency B) | B > 0], which a sample lifts to at most `chance`."""
    rising = np.diff(cosines) > 0
    tops = 1 + np.flatnonzero(rising[:-1] & ~rising[1:])
    # Another peak is narrow only after 1/prominence arrivals, by when a low one has died away.
    heights = cosines[tops]
    tops = tops[(heights > chance) | ((heights - cosines.min()) * _MOST_NATS > 1 - heights - error)]
    before, after = (cosines.take(tops[:, None] + side * _REACH, mode="clip") for side in (-1, 1))
    prominence = cosines[tops] - np.maximum(before.min(axis=1), after.min(axis=1))
    damping = np.maximum(1 - cosines[tops] - error, 0)
    is_comb = (np.minimum(cosines[tops], prominence) > chance) & (frequencies[tops] > _COMB_RADIANS)
    counts = is_comb | (prominence > np.maximum(_LEAST_PROMINENCE, damping / _MOST_NATS))
    return Peaks(frequencies[tops], damping, prominence, is_comb).take(counts)


def _scan_by_logarithms(law: Discretisation) -> Peaks:
    """E cos(frequency B) is a convolution in the logs of the two."""
    sizes, masses = law.sampled.sizes, np.exp(law.sampled.log_masses)
    shares = np.cumsum(masses)
    first, last = shares.searchsorted([1e-2 * _LEAST_PROMINENCE, shares[-1] - 1e-7])
    low, chosen = sizes[first], slice(first, max(last, first) + 1)
    # Each mass is shared between two bins, since rounding to the nearest would make false peaks.
    places, masses = np.log(sizes[chosen] / low) / _LOG_BIN, masses[chosen]
    bins = places.astype(int)
    upper = masses * (places - bins)
    binned = np.bincount(bins, masses - upper, bins[-1] + 2) + np.bincount(bins + 1, upper)
    angles = np.exp(np.arange(-4, math.log(2 * _RADIANS), _LOG_BIN))
    wave = np.cos(angles) * np.exp(-((angles / _RADIANS) ** 4))
    length = len(binned) + len(wave) - 1
    padded = 1 << length.bit_length()
    spectrum = np.fft.rfft(binned[::-1], padded) * np.fft.rfft(wave, padded)
    cosines = np.fft.irfft(spectrum, padded)[:length]
    # Sizes below the least angle are in step with anything.
    cosines[: len(binned) - 1] += np.cumsum(binned)[-2::-1]
    frequencies = angles[0] / low * np.exp(_LOG_BIN * (np.arange(length) - len(binned) + 1))
    return _peaks(frequencies, cosines / (1 - law.profile.zeros), _SCAN_ERROR)


def _scan_by_steps(sizes: Floats, masses: Floats, step: float) -> list[Peaks]:
    """For atoms that are only roughly on a lattice. `step` is that of an exact one, or 0."""
    chance = _DEVIATIONS * math.sqrt(np.square(masses).sum() / 2)
    frequencies, spectrum = _spectrum(sizes, masses, step, _LENGTH, _BINS // 8)
    found = [_peaks(frequencies, spectrum.real, _BINNING_ERROR, chance)]
    # Among few atoms, or on a coarse lattice, no finer comb can hide.
    if len(sizes) > _MANY_ATOMS and step * frequencies[-1] < 2 * math.pi:
        higher, spectrum = _spectrum(sizes, masses, step, _SHORT_LENGTH, _BINS // 3)
        # A peak may lie between two of these frequencies, which turns its phase.
        peaks = _peaks(higher, np.abs(spectrum), _BINNING_ERROR, chance)
        found.append(peaks.take(peaks.is_comb & (peaks.frequency > frequencies[-1])))
    return found


def _spectrum(
    sizes: Floats, masses: Floats, step: float, length: float, count: int
) -> tuple[Floats, Complexes]:
    """E exp(-i frequency B) at the first multiples of about 2 pi/length."""
    if step:
        # Bins that fit the lattice turn none of its harmonics into false peaks.
        steps = length / _BINS / step
        length = _BINS * step * (round(steps) if steps > 1 else 1 / math.floor(1 / steps))
    bins = (sizes * (_BINS / length) + 0.5).astype(np.int64) & (_BINS - 1)
    spectrum = np.fft.rfft(np.bincount(bins, masses, _BINS))[:count]
    return 2 * math.pi / length * np.arange(count, dtype=float), spectrum


def _find_lattice(sizes: Floats, masses: Floats) -> tuple[float, float, bool] | None:
    """A step, E cos(2 pi B/step), and whether every size is a multiple of it.

    Euclid's algorithm runs on the heaviest sizes, and then on any that are off their lattice.
    """
    stride = 1 + len(sizes) // 4096
    heaviest = np.argsort(-masses[::stride], kind="stable")[:_WITNESSES]
    step, witnesses = 0.0, np.append(sizes[::stride][heaviest], sizes[masses.argmax()])
    found = None
    for _ in range(4):
        for size in witnesses.tolist():
            step = _common_step(step, size)
            if step < _FINEST * size:
                return found
        multiples = sizes / step
        misfit = np.abs(multiples - np.rint(multiples))
        off = misfit > 1e-15 * multiples + 1e-9
        if not off.any():
            return float(sizes[-1] / np.rint(multiples[-1])), float(masses.sum()), True
        coherence = masses.sum() - (masses[off] * (1 - np.cos(2 * math.pi * misfit[off]))).sum()
        found, witnesses = found or (step, float(coherence), False), sizes[off][:_WITNESSES]
    return found


def _common_step(step: float, size: float) -> float:
    larger, smaller, least = size, step, 1e-9 * max(size, step)
    while smaller > least:
        larger, smaller = smaller, abs(math.remainder(larger, smaller))
    # Taken afresh from the size, since the remainders gather rounding errors.
    return size / max(1, round(size / larger))
