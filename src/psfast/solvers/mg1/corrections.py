"""Jumps that leave a line's transform, to be added back sharp.

The listed ones go exactly. Atoms that are too many to list have a smooth density, which is taken
out of the pdf. On a lattice it also gives the sawtooth (14) that they add to the cdf.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psfast._kernels.fourier import spread_harmonics
from psfast._kernels.jumps import SAME_PLACE
from psfast.arguments import Complexes, Floats
from psfast.numerics.logs import ULP
from psfast.solvers.mg1 import jumps
from psfast.solvers.mg1.bromwich import Group, Line
from psfast.solvers.mg1.jumps import Jumps, Window
from psfast.solvers.mg1.lattice import lattice_jumps
from psfast.solvers.mg1.series import VALUE, FourierSeries, Reading
from psfast.solvers.mg1.volterra import MOST_WORK, Equation, TaggedSizes

# At its first stage a list holds this many terms with other jobs. Each stage has four times more.
_LEAST_CAPACITY, _MOST_CAPACITY = 8000, 1_000_000
# With no more atoms than this, for any job or for one size, all sums of them are expanded.
_FEW_ATOMS = 40, 300
# Among more atoms, they are at later stages for a size of this mass.
_HEAVY = 0.02
# On a lattice, a list of the same cost has this many times the terms.
_LATTICE_GAIN = 4
# The work of listing one jump.
_PLACE_WORK = 1500


class JumpChooser:
    """Lists the heaviest jumps for one model, and remembers where the expansion has failed."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        # For each count of tagged sizes, the horizon and the stage at which it last gave nothing.
        self._failures: dict[int, tuple[float, int]] = {}

    def choose(self, line: Line, window: Window, allowed: float, stage: int, whole: bool) -> Jumps:
        """`allowed` is the error to aim for, on the line's scale. A pdf needs a `whole` list.

        Each way of listing takes some of the tagged sizes, and leaves the rest to the next.
        """
        equation, group, parts = self._equation, line.group, []
        profile, largest = equation.profile, window.horizon + window.origin
        sizes, log_masses = jumps.tagged_atoms(equation.tagged, group.sizes, largest)
        if len(sizes):
            count = int(profile.atoms[0].searchsorted(sizes[-1], "right"))
            capacity = min(_LEAST_CAPACITY * 4 ** (stage - 1), _MOST_CAPACITY)
            # Many light terms add up as a random walk does.
            threshold = allowed * 0.3**stage / math.sqrt(30 + count / 10)
            is_expanded = np.full(len(sizes), 0 < count <= _FEW_ATOMS[group.sizes.is_single])
            if stage > 1 and profile.atoms[1][:count].max(initial=0) > _HEAVY:
                is_expanded |= log_masses > math.log(_HEAVY)
            is_expanded &= sizes * equation.arrival_rate <= jumps.MOST_ARRIVALS
            weights, is_left = log_masses - group.log_transform, np.ones(len(sizes), bool)
            tagged, most = (sizes[is_expanded], weights[is_expanded]), _LATTICE_GAIN * capacity
            found, is_listed = lattice_jumps(equation, *tagged, window, allowed / 100, most)
            if is_listed.any() and found.lost < allowed / 10:
                parts.append(found)
                is_left[is_expanded] = ~is_listed
            is_expanded &= is_left
            key = int(is_expanded.sum())
            horizon, failed_stage = self._failures.get(key, (math.inf, 0))
            has_failed = window.horizon > 0.7 * horizon
            if key and (whole or not has_failed or stage > failed_stage + 1):
                tagged = sizes[is_expanded], weights[is_expanded]
                expansions = jumps.Expansions(equation, *tagged, window)
                lowest = threshold * (10 if has_failed else 1)
                if listed := _all_orders(equation, expansions, allowed, lowest, capacity, whole):
                    parts.append(listed)
                    is_left &= ~is_expanded
                else:
                    self._failures[key] = window.horizon, stage
            sizes, weights = sizes[is_left], weights[is_left]
        if len(sizes):
            most = capacity + len(sizes)
            parts.append(jumps.first_order_jumps(equation, sizes, weights, window, threshold, most))
            equation.work += _PLACE_WORK * (len(parts[-1].places) + len(sizes) / 3)
        if profile.has_density:
            parts += _density_kinks(equation, group, window)
        return jumps.merged(parts)


def _density_kinks(equation: Equation, group: Group, window: Window) -> list[Jumps]:
    """The density may jump at the job's own size, or at that of one that a heavy atom meets."""
    parts = [jumps.density_kinks(equation, group.sizes, window, group.log_transform)]
    if not group.sizes.is_single:
        sizes, log_masses = jumps.tagged_atoms(equation.tagged, group.sizes, window.horizon)
        is_heavy = log_masses > math.log(_HEAVY)
        for size, log_mass in zip(
            sizes[is_heavy].tolist(), log_masses[is_heavy].tolist(), strict=True
        ):
            log_scale = group.log_transform - log_mass
            parts.append(jumps.density_kinks(equation, TaggedSizes(size, size), window, log_scale))
    return parts


def _all_orders(
    equation: Equation,
    expansions: jumps.Expansions,
    allowed: float,
    threshold: float,
    capacity: int,
    whole: bool,
) -> Jumps | None:
    """Lowers the threshold while that is cheap, since a whole list needs no other care."""
    best, overflowed = None, False
    for _ in range(3):
        found = expansions.above(
            threshold, capacity, (1 if whole else 0.4) * MOST_WORK - equation.work
        )
        # A list that has lost this much may have diverged, and is worse than none.
        if found is None or found.lost > 12 * expansions.heaviest:
            if best or overflowed or found:
                break
            threshold, overflowed = 30 * threshold, True
            continue
        best = found
        if overflowed or found.lost < 0.03 * allowed or 30 * len(found.places) > capacity:
            break
        threshold /= 300
    return best


class ListedJumps:
    """Each term is written as exp(tilt lag) times a parabola in the lag, so all weigh alike."""

    def __init__(self, line: Line, listed: Jumps, origin: float, end: float, nats: float) -> None:
        self._line, self._origin, self._end = line, origin, end
        self.places, self.lost, tilt = listed.places, listed.lost, line.group.tilt
        weights = listed.jets * np.exp((tilt - line.crossing) * self.places)
        # The transforms of the places, weighted by c0, c1 and c2.
        self.spread, orders = np.zeros((3, len(line.s)), complex), len(weights)
        angles = line.s[1].imag * self.places
        self.spread[:orders] = spread_harmonics(weights, angles, len(line.s), nats)
        inverse, sign = 1 / (line.s - tilt), -1 if line.upper else 1
        c0, c1, c2 = _tilted(self.spread, tilt)
        self.transform: Complexes = sign * inverse * (c0 + inverse * (c1 + inverse * c2))
        sizes = _tilted(np.abs(weights).sum(axis=1), -abs(tilt))
        size = sum(part * abs(inverse[0]) ** order for order, part in enumerate(sizes))
        self._noise = (math.exp(-nats) + 8 * ULP) * size
        # Running sums of each term's value and derivatives at the end of the band.
        jets, lags = sign * _tilted(listed.jets, tilt), end - self.places
        if len(jets) > 1:
            jets[0] += lags * (jets[1] + lags * jets[2] / 2)
            jets[1] += lags * jets[2]
        self._sums = np.zeros((3, len(lags) + 1))
        np.cumsum(jets, axis=1, out=self._sums[: len(jets), 1:])

    def add_back(self, reading: Reading, cutoff: float) -> None:
        line, times = self._line, reading.times
        tilt, period = line.group.tilt, 2 * math.pi / line.s[1].imag
        passed = self.places.searchsorted(times + SAME_PLACE * (times + self._origin), "right")
        sharp = self._parabola(self._sums[:, passed], times, reading.density)
        # What left the transform repeats with the trapezoid rule's period.
        aliased = self._parabola(self._sums[:, -1:], times + period, reading.density)
        aliasing = math.exp((tilt - line.crossing) * period)
        factor = reading.factor(line, tilt)
        reading.rows[VALUE] += factor * (sharp + aliasing * aliased)
        reading.residue += factor * (4 * aliasing**2 + 8 * ULP) * (np.abs(aliased) + np.abs(sharp))
        rate = cutoff if reading.density else 1.0
        reading.residue += reading.factor(line, line.crossing) * (rate * self._noise)

    def _parabola(self, sums: Floats, times: Floats, density: bool) -> Floats:
        (c0, c1, c2), lags, line = sums, times - self._end, self._line
        value: Floats = c0 + lags * (c1 + lags * c2 / 2)
        if not density:
            return value
        return np.asarray((c1 + lags * c2 + line.group.tilt * value) * (-1 if line.upper else 1))


def _tilted(jets: np.ndarray, tilt: float) -> np.ndarray:
    """The jets of exp(-tilt lag) times the terms."""
    if not tilt:
        return jets
    c0, c1, c2 = jets if len(jets) > 1 else (jets[0], 0, 0)
    return np.array([c0, c1 - tilt * c0, c2 - tilt * (2 * c1 - tilt * c0)])


class Unlisted(NamedTuple):
    """Smooth densities of what is not listed. `atoms` has all the rows of a filtered sum."""

    atoms: Floats
    slope: Floats
    kinks: Floats


class UnlistedAtoms:
    """From the transforms (12) of all the atoms and all the kinks, each a fine and a coarse row."""

    def __init__(
        self, line: Line, weights: Complexes, end: float, atoms: Complexes, kinks: Complexes
    ) -> None:
        self._log_factor = line.group.log_transform
        self._series = [
            FourierSeries(weights, line.s, part, end) for part in (atoms, atoms * line.s, kinks)
        ]

    def read(self, reading: Reading) -> Unlisted:
        atoms, slope, kinks = (series(reading, self._log_factor) for series in self._series)
        return Unlisted(atoms, slope[VALUE], kinks[VALUE])


def sawtooth(
    unlisted: Unlisted, times: Floats, origin: float, step: float, density: bool, rate: float
) -> tuple[Floats, Floats]:
    """What atoms at origin + k step add to the filtered cdf or pdf, and the error of that.

    This is the Euler-Maclaurin formula for a sum that stops at x. Its next term is estimated from
    how fast the densities change, which is at least at `rate`.
    """
    steps = (times - origin) / step
    phase = np.maximum(steps - np.floor(steps + SAME_PLACE * (times + abs(origin)) / step), 0)
    first, second = step * (phase - 0.5), step**2 * (phase * (phase - 1) + 1 / 6) / 2
    atoms, slope, kinks = unlisted.atoms[VALUE], unlisted.slope, unlisted.kinks
    change = np.abs(slope) + np.abs(kinks)
    own = np.minimum(np.nan_to_num(change / np.abs(atoms)), 2 * math.pi / step)
    bend = (rate + own) * (change + rate * np.abs(atoms))
    if density:
        return -first * kinks, 0.1 * step**2 * bend
    return second * (slope - kinks) - first * atoms, 0.01 * step**3 * bend
