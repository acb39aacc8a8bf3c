"""Draws the worst relative error of each method against its time, on two problems."""

import itertools
import warnings
from functools import partial

import mpmath
import nilt
import numpy as np
from flint import arb, ctx
from line_solver.api.qsys import qsys_mg1_ps
from matplotlib.figure import Figure
from pages import DOCS
from yardsticks import best_time, tail_transform

import psfast as ps

X = np.arange(5, 41, 5) + 0.25
FLOOR, CEILING = 1e-32, 1e3
MARKERS = {"psfast": "o", "mpmath": "s", "nilt": "^", "LINE": "D"}


def mm1_tail_transform(s, load, exp):
    """Given the size 1. Either root r gives the same value."""
    r = 2 / (1 + load + s + ((1 + load + s) ** 2 - 4 * load) ** 0.5)
    top = (1 - load) * (1 - load * r * r) * exp(-load * (1 - r) - s)
    return (1 - top / ((1 - load * r) ** 2 - load * (1 - r) ** 2 * exp(load * r - 1 / r))) / s


def by_mpmath(transform, load, method, digits):
    with mpmath.workdps(digits):
        at = partial(transform, load=mpmath.mpf(load), exp=mpmath.exp)
        return [arb(str(mpmath.invertlaplace(at, x, method=method).real)) for x in X.tolist()]


def by_line(service, load, terms):
    return 1 - qsys_mg1_ps(load, *service, x=[1.0], t=X, nterms=terms)["cdfCond"].ravel()


def contestants(law, load, transform, line_service):
    """Each has a name, and one call for each of its settings. A call builds its own objects."""

    def model():
        return ps.Queue(law, load=load).sojourn(1)

    for method in ("auto", "talbot", "euler", "iseger"):
        yield f"psfast {method}", [lambda method=method: model().sf(X, method=method)]
    yield "psfast certified", [lambda n=n: model().certified(n).sf(X) for n in (15, 30)]
    yield "psfast asymptotic", [lambda: model().asymptotic().sf(X)]
    yield "psfast simulated", [lambda r=r: model().simulated(r, 1).sf(X).value for r in (0.1, 0.03)]
    for method in ("talbot", "dehoog"):
        yield f"mpmath {method}", [partial(by_mpmath, transform, load, method, n) for n in (15, 50)]
    for method in ("Talbot", "DeHoog", "Stehfest"):
        at = partial(transform, load=load, exp=np.exp)
        yield f"nilt {method}", [partial(nilt.invert, at, X, method=method)]
    # LINE gives a distribution for phase-type sizes only.
    if line_service:
        yield "LINE", [partial(by_line, line_service, load, terms) for terms in (41, 81)]


def worst_error(values, truths):
    errors = [
        float(abs(arb(value) / truth - 1).mid())
        for value, truth in zip(values, truths, strict=True)
    ]
    return np.nan_to_num(np.max(errors), nan=CEILING).clip(FLOOR, CEILING)


def draw():
    problems = {
        "M/D/1, load 0.4": (ps.Deterministic(1), 0.4, tail_transform, None),
        "M/M/1, load 0.8, size 1": (ps.Exponential(1), 0.8, mm1_tail_transform, ([1.0], [[-1.0]])),
    }
    figure = Figure((10, 4.6), layout="constrained")
    for ax, (title, problem) in zip(
        figure.subplots(1, 2, sharey=True), problems.items(), strict=True
    ):
        truths = ps.Queue(problem[0], load=problem[1]).sojourn(1).certified(40).sf(X)
        colours = itertools.cycle(f"C{k}" for k in range(10))
        for name, calls in contestants(*problem):
            with warnings.catch_warnings(), ctx.workprec(200):
                warnings.simplefilter("ignore")
                errors = [worst_error(call(), truths) for call in calls]
                seconds = [best_time(call, 3) for call in calls]
            style = {"marker": MARKERS[name.split()[0]], "color": next(colours), "lw": 1}
            ax.loglog(seconds, errors, label=name, **style)
        ax.set(title=title, xlabel=f"seconds for {len(X)} values of x")
        ax.grid(alpha=0.25)
    figure.axes[0].set_ylabel("worst relative error")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", fontsize="small")
    figure.savefig(DOCS / "error-against-time.png", dpi=100)


if __name__ == "__main__":
    draw()
