"""Lists the places where the cdf of V jumps or bends, from the expansion (10) at high frequency.

Atoms of the law leave jumps at a multiple of the job's size plus any sum of smaller sizes. Jumps
of its density leave kinks.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psfast._kernels.jumps import SAME_PLACE, JumpSeries
from psfast.arguments import Floats
from psfast.numerics.sums import tail_sums
from psfast.solvers.mg1.discretisation import Discretisation
from psfast.solvers.mg1.volterra import Equation, TaggedSizes
from psfast.solvers.plan import Atoms

# The expansion cancels by exp(arrival rate times size), so it stops at this many arrivals.
MOST_ARRIVALS = 24.0
# A sum has at most this many sizes, since the factorial of more would near overflow.
_MOST_ORDER = 150
# The work of one step of the expansion.
_TERM_WORK = 150
# With terms left out the expansion can diverge. It has, if it grows by this much.
_MOST_GROWTH = 1e3
# The convolutions in the end terms take this many steps, at no more than this many sizes.
_MOST_SHIFTS, _MOST_CONVOLVED = 8000, 48
# The longest lists, which bound the memory.
_MOST_ATOMS, _MOST_KINKS = 2_000_000, 200_000
# Past the multiple of a size whose atom is this many nats down, no kink counts.
_FADED_NATS = 60


class Jumps(NamedTuple):
    """Past its place t, a term adds c0 + c1 (x - t) + c2 (x - t)^2/2 to the cdf.

    `jets` has a row for each c, or for c0 alone, times exp(-tilt t).
    `lost` estimates the sum of those left out.
    """

    places: Floats
    jets: Floats
    lost: float


NO_JUMPS = Jumps(np.zeros(0), np.zeros((3, 0)), 0.0)


def merged(parts: list[Jumps]) -> Jumps:
    lost, parts = sum(part.lost for part in parts), [part for part in parts if len(part.places)]
    if len(parts) < 2:
        return (*parts, NO_JUMPS)[0]._replace(lost=lost)
    places = np.concatenate([part.places for part in parts])
    jets = np.hstack([np.pad(part.jets, ((0, 3 - len(part.jets)), (0, 0))) for part in parts])
    rising = places.argsort(kind="stable")
    return Jumps(places[rising], jets[:, rising], lost)


class Window(NamedTuple):
    """The places from `earliest` to `horizon`, counted from `origin`.

    To choose among terms, a kink weighs as much as the jump that it makes over `length`.
    """

    origin: float
    earliest: float
    horizon: float
    tilt: float = 0.0
    length: float = 0.0


def log_multiple_atoms(
    equation: Equation, size: Floats | float, excess: Floats | float, k: Floats
) -> Floats:
    """log P(V(u) = k u), from (7). `excess` is E max(B - u, 0)."""
    found = np.where(k > 1, (k - 1) * np.log(equation.load * excess), 0)
    return np.asarray(equation.log_slack + found - k * equation.arrival_rate * size)


def tagged_atoms(law: Discretisation, sizes: TaggedSizes, largest: float) -> tuple[Floats, Floats]:
    """The atoms among the tagged sizes up to `largest`, and the logs of their masses."""
    if sizes.is_single:
        count = int(sizes.high <= largest)
        return np.full(count, sizes.high), np.zeros(count)
    atoms, masses = law.profile.atoms
    chosen = slice(*atoms.searchsorted([sizes.low, min(sizes.high, largest)], "right"))
    return atoms[chosen], np.log(masses[chosen])


class Expansions:
    """The jumps that some tagged sizes leave in a window, listed down to any threshold."""

    def __init__(
        self, equation: Equation, sizes: Floats, log_weights: Floats, window: Window
    ) -> None:
        self._equation, self._window = equation, window
        self._sizes, self._log_weights = sizes, log_weights + equation.log_slack
        self._end_terms = end_terms(equation, sizes)
        self.heaviest = float(
            np.exp(self._log_weights - window.tilt * (sizes - window.origin)).max()
        )

    def above(self, threshold: float, capacity: int, work: float = math.inf) -> Jumps | None:
        """None if the list would be longer than `capacity`, or take as long as that, or `work`."""
        sizes, window, rate = self._sizes, self._window, self._equation.arrival_rate
        most_work = min(40.0 * capacity, work / _TERM_WORK)
        if (sums := self._sums(threshold / self.heaviest, most_work)) is None:
            return None
        table, neglected = sums[:4], sums[4]
        expansion = JumpSeries(
            *table, rate, window.tilt, window.length, window.earliest, window.horizon, capacity
        )
        rows = expansion.run(
            sizes, self._log_weights, self._end_terms, window.origin, threshold, most_work
        )
        self._equation.work += _TERM_WORK * expansion.work
        largest = 0.0 if rows is None else np.abs(rows[:, 1]).max(initial=0)
        if rows is None or not largest <= _MOST_GROWTH * self.heaviest:
            return None
        rounding = 2.0**-53 * np.exp(rate * sizes[-1]) * largest
        lost = expansion.lost + neglected * self.heaviest * len(sizes) + rounding
        rows = rows.take(rows[:, 0].argsort(), axis=0).T
        return Jumps(rows[0], rows[1:], lost)

    def _sums(
        self, threshold: float, most_work: float
    ) -> tuple[Floats, Floats, np.ndarray, Floats, float] | None:
        """Sums of the law's atoms, as `JumpSeries` takes them, and a bound on those left out."""
        window, rate, size = self._window, self._equation.arrival_rate, float(self._sizes[-1])
        longest = min(size, window.horizon + window.origin - float(self._sizes[0]))
        atoms, masses = self._equation.profile.atoms
        count, damping = atoms.searchsorted(longest, "right"), 2 * rate + window.tilt
        weights = masses[:count] * np.exp(-damping * atoms[:count]) * (self._equation.load / rate)
        kinks = (1 + 2 * window.length * (rate + 1 / size)) ** 2
        heavy = np.flatnonzero(weights * kinks > threshold)
        heavy = heavy[np.argsort(-weights[heavy])]
        steps, weights_after = atoms[heavy], tail_sums(weights[heavy])
        weights_after += max(weights.sum() - weights_after[0], 0) * (len(heavy) < count)
        weights = weights[heavy]
        places, masses = np.zeros(1), np.ones(1)
        found, neglected, work = [], 0.0, 0.0
        for m in range(1, _MOST_ORDER):
            # The largest Poisson probability of m or more arrivals in one service.
            peak = min(m, rate * size)
            chance = kinks * math.exp(m * math.log(peak) - peak - math.lgamma(m + 1))
            taken = np.searchsorted(-weights, -threshold / (chance * masses))
            neglected += chance * float((masses * weights_after[taken]).sum())
            if (work := work + 6 * taken.sum()) > most_work:
                return None
            self._equation.work += _TERM_WORK * (6 * taken.sum() + 2000)
            left, right = expand_ranges(0 * taken, taken, int(taken.sum()))
            totals = places[left] + steps[right]
            rising = np.argsort(totals)[: np.count_nonzero(totals <= longest * (1 + SAME_PLACE))]
            if not len(rising):
                break
            left, right, totals = left[rising], right[rising], totals[rising]
            starts = distinct_starts(totals)
            places, masses = totals[starts], np.add.reduceat(masses[left] * weights[right], starts)
            powers = masses * np.exp(damping * places + m * math.log(rate) - math.lgamma(m + 1))
            found.append((places, powers, np.full(len(places), m), chance * masses))
        if not found:
            return np.zeros(0), np.zeros((0, 1)), np.zeros(0, np.intc), np.zeros(0), neglected
        places, powers, orders, bounds = map(np.concatenate, zip(*found, strict=True))
        rising = np.argsort(places, kind="stable")
        starts = distinct_starts(places[rising])
        rows = np.empty(len(rising), np.intp)
        rows[rising] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rising)))
        table = np.zeros((len(starts), len(found) + 1))
        table[rows, orders] = powers
        bounds = np.bincount(rows, bounds).astype(float)
        falling = np.argsort(-bounds)
        degrees = np.maximum.reduceat(orders[rising], starts).astype(np.intc)
        places = places[rising[starts]]
        return places[falling], table[falling], degrees[falling], bounds[falling], neglected


def first_order_jumps(
    equation: Equation,
    sizes: Floats,
    log_weights: Floats,
    window: Window,
    threshold: float,
    capacity: int,
) -> Jumps:
    """The terms of the expansion with at most one other job, which have a closed form.

    Unlike `Expansions`, this spends no time on places outside the window. It suits many sizes.
    """
    rate = equation.arrival_rate
    first, last = window.earliest + window.origin, window.horizon + window.origin
    log_weights = log_weights + window.tilt * window.origin
    excess = _tails(equation.law, sizes)[1]
    log_firsts = log_weights + equation.log_slack - (rate + window.tilt) * sizes
    falls = np.minimum((rate + window.tilt) * sizes - np.log(equation.load * excess), 1e3)
    most = 1 + (log_firsts - math.log(threshold)) / np.maximum(falls, 1e-9)
    most = np.floor(np.minimum(most, last / sizes))
    # One other job adds less than a size, so earlier multiples than these lead nowhere.
    owner, k = expand_ranges(np.maximum(np.floor(first / sizes), 1), most + 1, 4 * capacity)
    starts, own = k * sizes[owner], sizes[owner]
    heights = np.exp(log_firsts[owner] - (k - 1) * falls[owner])
    jets = heights[None]
    if len(heights) and heights.max() * (rate * k.max()) * window.length > threshold:
        # Term k is the first one to the power k, times the end terms to the power k - 1.
        d0, d1, d2 = end_terms(equation, sizes)
        ratio, bend = (np.where(d0 < 0, d / d0, 0)[owner] for d in (d1, d2))
        slope = 2 * k * rate + (k - 1) * ratio
        curve = slope**2 / 2 - k * rate**2 + (k - 1) * (bend - ratio**2 / 2)
        jets = heights * np.array([np.ones(len(k)), slope, curve])
    inside = starts >= first
    parts = [(starts[inside], jets[:, inside])]
    reach = heights * k * equation.load * own
    # Each multiple pairs with a range of each class of atoms, and the heaviest pairs go first.
    atoms, masses, classes = equation.law.kept.get("classes", lambda: _classes(equation.law))
    ends, ranges = np.minimum(last - starts, own * (1 - SAME_PLACE)), []
    for start, stop, heaviest in classes:
        seeds, members = np.flatnonzero(reach * heaviest > threshold), atoms[start:stop]
        lowest = start + members.searchsorted(first - starts[seeds])
        highest = start + members.searchsorted(ends[seeds], "right")
        ranges.append((reach[seeds] * heaviest, seeds, lowest, highest))
    weights, seeds, lowest, highest = map(np.concatenate, zip(*ranges, strict=True))
    falling = np.argsort(-weights)
    seed, other = expand_ranges(lowest[falling], highest[falling], capacity)
    if len(seed):
        seed, steps = seeds[falling][seed], atoms[other]
        shares = equation.load * k[seed] * masses[other] * np.exp(-(rate + window.tilt) * steps)
        pairs = jets[:, seed] * (shares * (own[seed] - steps))
        if len(jets) > 1:
            pairs[1:] -= 2 * shares * jets[:2, seed]
        parts.append((starts[seed] + steps, pairs))
    places, jets = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
    rising = places.argsort(kind="stable")
    lost = math.inf if atoms.min(initial=math.inf) < sizes[-1] else threshold
    return Jumps(places[rising] - window.origin, jets.take(rising, axis=1), lost)


def _classes(law: Discretisation) -> tuple[Floats, Floats, list[tuple[int, int, float]]]:
    """The atoms and their masses, in runs of like mass; and the ends and top mass of each run."""
    atoms, masses = law.profile.atoms
    if not len(atoms):
        return atoms, masses, [(0, 0, 0.0)]
    ranks = np.minimum(np.log2(masses.max() / masses) // 4, 6).astype(np.int8)
    order, stops = ranks.argsort(kind="stable"), np.bincount(ranks).cumsum().tolist()
    atoms, masses = atoms[order], masses[order]
    runs = [(start, stop) for start, stop in pairwise([0, *stops]) if stop > start]
    return atoms, masses, [(start, stop, float(masses[start:stop].max())) for start, stop in runs]


def expand_ranges(
    firsts: np.ndarray, stops: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The members of each range, after its index. Ranges that would pass `most` are dropped."""
    counts = np.clip(stops - firsts, 0, most).astype(int)
    ends = counts.cumsum()
    kept = ends.searchsorted(most, "right")
    owner = np.repeat(np.arange(kept), counts[:kept])
    return owner, (firsts - ends + counts)[owner] + np.arange(len(owner))


def density_kinks(
    equation: Equation, sizes: TaggedSizes, window: Window, log_scale: float
) -> Jumps:
    """The kinks that one jump of the density leaves, over exp(log_scale)."""
    law = equation.law if sizes.is_single else equation.tagged
    if not law.profile.has_density:
        return NO_JUMPS
    breaks, heights = law.density_jumps
    first, last = window.earliest + window.origin, window.horizon + window.origin
    size = sizes.high if sizes.is_single else 0.0
    chosen = breaks < size if size else (breaks > sizes.low) & (breaks <= sizes.high)
    breaks, heights = breaks[chosen][::-1], heights[chosen][::-1]
    if not len(breaks):
        return NO_JUMPS
    periods, offsets = (np.full(len(breaks), size), breaks) if size else (breaks, 0 * breaks)
    lowest = np.maximum(np.ceil((first - offsets) / periods), 1)
    most = _FADED_NATS / (equation.least_decay + equation.arrival_rate * periods)
    stops = np.minimum((last - offsets) // periods, np.ceil(most)) + 1
    owner, k = expand_ranges(lowest, stops, _MOST_KINKS)
    excess = _tails(equation.law, periods[:1] if size else periods)[1]
    logs = log_multiple_atoms(equation, periods[owner], excess.take(owner, mode="clip"), k)
    if size:
        slopes = (equation.load * heights * (size - breaks))[owner] * k
        logs -= equation.arrival_rate * breaks[owner]
    else:
        slopes = heights[owner] / k
    places = k * periods[owner] + offsets[owner] - window.origin
    jets = np.zeros((3, len(places)))
    jets[1] = slopes * np.exp(logs - window.tilt * places - log_scale)
    rising = places.argsort()
    return Jumps(places[rising], jets[:, rising], 0.0)


def end_terms(equation: Equation, sizes: Floats) -> Floats:
    """The part of slack a(s, u) without delay is d0 + d1/s + d2/s^2 + ...: three rows.

    They hold P(S >= u) for sums S of one and two positive sizes, and E max(S - u, 0) for up to
    three. The sums only shape kinks, so a coarser law serves for them where sizes are many.
    """
    law, rate, positive = equation.law, equation.arrival_rate, 1 - equation.profile.zeros
    s1, t1 = _tails(law, sizes) / positive
    if len(sizes) > _MOST_CONVOLVED:
        grid = law.kept.get("convolved sizes", lambda: _spread_sizes(law))
        s2, t2, t3 = (np.interp(sizes, grid, row) for row in _tails_of_sums(law, grid))
    else:
        s2, t2, t3 = _tails_of_sums(law, sizes)
    first, second = -rate * t2, 3 * s2 + rate * (3 * t2 - t3)
    first += 2 * (s1 + rate * t1)
    second -= 6 * s1 + 3 * rate * t1
    return np.array([-rate * t1, rate * first, rate**2 * second])


def _spread_sizes(law: Discretisation) -> Floats:
    """Some are equally spaced in the log, and some where the jobs and the work are."""
    places = _coarsened(law, _MOST_CONVOLVED // 2)[0]
    least, most = _as_list(law)[0][[0, -1]]
    return np.union1d(places, np.geomspace(max(least, 1e-3 * places[0]), most, _MOST_CONVOLVED))


def _tails_of_sums(law: Discretisation, sizes: Floats) -> Floats:
    """P(S >= size) and E max(S - size, 0) for two positive sizes, and the latter for three."""

    def build() -> Floats:
        budget = _MOST_SHIFTS // len(sizes)
        single, (places, masses) = _coarsened(law, budget), _coarsened(law, math.isqrt(budget))
        pairs = np.add.outer(places, places).ravel(), np.outer(masses, masses).ravel()
        two, three = (
            _listed_tails(law, sizes[:, None] - shifts) @ weights
            for shifts, weights in (single, pairs)
        )
        return np.asarray(np.array([*two, three[1]]) / (1 - law.profile.zeros))

    return law.kept_by_size.get(("tails of sums", sizes.tobytes()), build)


def _tails(law: Discretisation, sizes: Floats) -> Floats:
    """P(B >= size) and E max(B - size, 0), as two rows; exact where that is cheap."""
    if law.profile.has_density and len(sizes) <= 4:
        return np.array([law.profile.beyond(size * (1 - SAME_PLACE)) for size in sizes]).T
    return _listed_tails(law, sizes)


def _listed_tails(law: Discretisation, sizes: Floats) -> Floats:
    places, _, beyond, excess = _as_list(law)
    index = places.searchsorted(sizes - SAME_PLACE * np.abs(sizes))
    last = np.minimum(index, len(places) - 1)
    mass = beyond[index]
    return np.array([mass, np.maximum(excess[last] + mass * (places[last] - sizes), 0)])


def _as_list(law: Discretisation) -> tuple[Floats, Floats, Floats, Floats]:
    """Positive sizes that stand for the law; their masses; and the two tails from each on."""

    def build() -> tuple[Floats, Floats, Floats, Floats]:
        places, masses = law.profile.atoms
        if law.profile.has_density:
            places, masses = law.sampled.sizes, np.exp(law.sampled.log_masses)
            mass, excess = law.beyond(law.sampled_to)
            if mass > 0:
                far = law.sampled_to + excess / mass
                places, masses = np.append(places, far), np.append(masses, mass)
        beyond = tail_sums(masses)
        return places, masses, beyond, tail_sums(np.diff(places) * beyond[1:-1])

    return law.kept.get("as a list", build)


def _coarsened(law: Discretisation, count: int) -> tuple[Floats, Floats]:
    """At most about `count` sizes, with masses that sum to 1."""
    places, masses = _as_list(law)[:2]
    if len(places) > len(law.sampled.sizes) + 1:
        places, masses = law.sampled.sizes, np.exp(law.sampled.log_masses)
    weights = masses / masses.sum()
    if len(weights) <= count:
        return places, weights
    progress = np.cumsum(weights + masses * places) / 2
    starts = np.flatnonzero(np.diff(np.floor(progress * count), prepend=-1))
    totals = np.add.reduceat(weights, starts) + 1e-300
    return np.add.reduceat(weights * places, starts) / totals, totals


def distinct_starts(rising: Floats) -> np.ndarray:
    """The first index of each run of places that differ only by rounding."""
    return np.flatnonzero(np.diff(rising, prepend=-1) > SAME_PLACE * rising)


def enumerate_atoms(equation: Equation, sizes: TaggedSizes, upto: float) -> Atoms | None:
    """Every atom of V at a positive time up to `upto`; None if there are too many."""
    upto *= 1 + SAME_PLACE
    tagged, log_weights = tagged_atoms(equation.tagged, sizes, upto)
    if not len(tagged) or len(tagged) > _MOST_ATOMS:
        return None if len(tagged) else Atoms(*np.zeros((3, 0)))
    # The two runs below can agree by chance where all is rounding.
    rounding = 2.0**-53 * math.exp(min(equation.load * tagged[-1], 700) - 3)
    # Atoms are at most a size apart, so a list that reaches further is too long. A far horizon
    # would also put all places under one key of the kernel's hash table.
    window, runs = Window(0.0, 0.0, min(upto, 2 * _MOST_ATOMS * tagged[-1])), []
    # A second run at a slightly lower load shows the rounding errors.
    nudged = Equation(equation.law, equation.load * (1 - 2.0**-46), equation.slack)
    nudged.log_slack = equation.log_slack
    for own in (equation, nudged):
        expansions = Expansions(own, tagged, log_weights, window)
        jumps = expansions.above(1e-305, 16384)
        # A long list is not worth its time if no mass keeps a digit.
        if jumps is None and (
            rounding >= 1 or not (jumps := expansions.above(1e-305, _MOST_ATOMS))
        ):
            return None
        runs.append(jumps)
    places = np.union1d(runs[0].places, runs[1].places)
    places = places[distinct_starts(places)]
    masses, others = (
        np.bincount(places.searchsorted(run.places, "right") - 1, run.jets[0], len(places))
        for run in runs
    )
    errors = 4 * np.abs(others / masses - 1) + np.where(masses < 0, np.inf, rounding)
    return Atoms(places, masses.astype(float), errors)
