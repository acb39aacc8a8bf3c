"""P(V > x) on a log axis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from psfast.arguments import Floats, Values, real_array, require
from psfast.model.family import Family
from psfast.plot.canvas import axes_or_new, curve_labels, finish, in_words, title_of
from psfast.solvers.table import find_solver, require_solver

if TYPE_CHECKING:
    from psfast.sojourn import Sojourn

# Of a curve; of the caller's own x that are added to those; and of a simulation.
_POINTS, _MOST_POINTS, _SIMULATED_POINTS = 300, 2000, 8
# Without x, a curve ends just past this tail, or at this many mean stays if it is simulated.
_DEFAULT_DEPTH, _DEFAULT_STAYS = 1e-6, 6
# A heavy tail gets a log axis for x if its range spans more than this factor.
_WIDE_RANGE = 50
# A jump is marked if it is this share of the picture's height.
_VISIBLE = 0.004
# Jumps are looked for at so many multiples of a size, plus any size with more than this mass.
_MULTIPLES, _HEAVY_ATOM, _MOST_JUMPS = 40, 0.005, 300
# A time that is this factor below a jump lies before it.
_JUST_BEFORE = 1 - 1e-9
# The least value that is drawn, and the largest x in mean sizes.
_LOWEST, _FARTHEST = 1e-300, 1e12


def plot_tail(
    V: Sojourn,
    x: Values | None,
    ax: Any,
    regimes: dict[str, str],
    simulation: Any,
    title: str | None,
    unit: str | None,
) -> Any:
    """`regimes` maps a legend's text to a regime, and `simulation` is a simulated view or None."""
    family = V._family
    parameters = {family.traffic.keyword: family.traffic.given.doubles}
    if family.size is not None and V._size is not None:
        parameters["size"] = family.size.doubles
    labels = curve_labels(parameters, family.shape, unit)
    if simulation is None:
        require_solver(family)
    formulas = {text: V.asymptotic(regime) for text, regime in regimes.items()}
    is_heavy_tailed = family.size is None and family.law._is_heavy
    low, high = _span(V, x, simulation)
    is_wide = is_heavy_tailed and high > _WIDE_RANGE * max(low, family.law.mean)
    if is_wide:
        # Each octave of such a tail is solved apart.
        farthest = _FARTHEST * family.law.mean
        require("x", np.array(high), high <= farthest, f"at most {farthest:.3g} to be plotted")
        low = low or family.law.mean / 10
    spaced = np.geomspace if is_wide else np.linspace
    grid = np.union1d(spaced(low, high, _POINTS), _given(x, low))

    def curves(function: Any, times: Floats) -> Any:
        return function(times.reshape(-1, *[1] * len(family.shape)))

    ax = axes_or_new(ax)
    ax.set(yscale="log", xscale="log" if is_wide else "linear")
    colours = [ax.plot([], [], label=label)[0].get_color() for label in labels]
    if find_solver(family):
        places = _likely_jumps(family, low, high)
        times = np.unique(np.concatenate([grid, places, places * _JUST_BEFORE]))
        tails = _shown(curves(V.logsf, times))
        for colour, tail in zip(colours, tails, strict=True):
            _draw_steps(ax, times, tail, times.searchsorted(places), colour, _height(tails))
    if simulation is not None:
        times = spaced(low, high, _SIMULATED_POINTS + 1)[1:]
        value, _, least, most, _ = (
            f.reshape(len(times), -1).T for f in curves(simulation.sf, times)
        )
        for k, colour in enumerate(colours):
            spread = [value[k] - least[k], most[k] - value[k]]
            ax.errorbar(times, value[k], spread, fmt="s", ms=3, capsize=3, color=colour)
        ax.errorbar([], [], [], fmt="s", ms=3, color="grey", label="simulation, 95% interval")
    limits = ax.get_ylim()
    for (text, formula), style in zip(formulas.items(), ("--", "-."), strict=False):
        times = grid[grid > 0]
        for colour, tail in zip(colours, _shown(curves(formula.logsf, times)), strict=True):
            ax.plot(times, tail, style, color=colour, lw=1)
        ax.plot([], [], style, color="grey", lw=1, label=text)
    ax.set(xlim=(low, high), ylim=(limits[0], min(limits[1], 2)))
    return finish(ax, in_words("x", unit), in_words("sf", unit), title_of(family, title))


def _given(x: Values | None, low: float) -> Floats:
    times = np.empty(0) if x is None else real_array("x", x).astype(float).ravel()
    return times[(times >= low) & (times < np.inf)] if times.size <= _MOST_POINTS else np.empty(0)


def _span(V: Sojourn, x: Values | None, simulation: Any) -> tuple[float, float]:
    """One x is the end of the range."""
    if x is None and find_solver(V._family):
        end = 1.05 * float(np.fmax.reduce(V.isf(_DEFAULT_DEPTH), None))
        if not end < np.inf:
            raise ValueError(f"x must be given, since isf({_DEFAULT_DEPTH}) is {end} here")
        # Nearly all jobs may be of size 0.
        return 0.0, end or V._family.law.mean
    if x is None:
        return 0.0, _DEFAULT_STAYS * float(np.max(simulation.mean().value))
    times = real_array("x", x).astype(float)
    require("x", times, np.isfinite(times), "finite to be plotted")
    high = float(times.max(initial=0))
    if not high:
        raise ValueError("x must include a positive time to be plotted")
    return max(float(times.min()), 0) if times.min() < high else 0.0, high


def _likely_jumps(family: Family, low: float, high: float) -> Floats:
    """The large atoms lie at multiples of the job's size, plus a size that is common."""
    sizes, masses = family.law._atoms
    common = sizes[masses > _HEAVY_ATOM]
    own = common if family.size is None else np.unique(family.size.doubles)
    multiples = np.outer(np.arange(1.0, _MULTIPLES + 1), own).ravel()
    places = np.add.outer(np.append(0, common), multiples).ravel()
    places = places[(places > low) & (places <= high)]
    firsts = np.unique(places, return_index=True)[1]
    return np.asarray(np.sort(places[np.sort(firsts)[:_MOST_JUMPS]]))


def _shown(logs: Floats) -> Floats:
    """A row a curve, with gaps where a log axis cannot go."""
    with np.errstate(all="ignore"):
        values = np.exp(logs.reshape(len(logs), -1).T)
    return np.where((values >= _LOWEST) & (values <= 1 / _LOWEST), values, np.nan)


def _height(tails: Floats) -> float:
    return float(np.log(np.fmax.reduce(tails, None) / np.fmin.reduce(tails, None)))


def _draw_steps(
    ax: Any, times: Floats, tail: Floats, places: Any, colour: Any, height: float
) -> None:
    """The line breaks at a jump, whose dot is filled at the value that sf takes there."""
    jumps = places[~(np.log(tail[places - 1] / tail[places]) <= _VISIBLE * height)]
    jumps = jumps[tail[jumps - 1] > 0]
    ax.plot(np.insert(times, jumps, np.nan), np.insert(tail, jumps, np.nan), color=colour)
    if jumps.size:
        at, before, after = times[jumps], tail[jumps - 1], tail[jumps]
        ax.vlines(at, np.nan_to_num(after, nan=0), before, colour, ":", lw=1)
        ax.plot(at, before, "o", ms=3, color=colour, mfc="white", mew=0.8)
        ax.plot(at, after, "o", ms=3, color=colour)
