"""Writes docs/accuracy.md: the worst error of each model and method at random points."""

import argparse
import warnings

import general_cases
import numpy as np
import scipy.stats
from flint import ctx
from pages import fill, table

import psfast as ps

METHODS = ("auto", "talbot", "euler", "iseger")
EXP = ps.Exponential(1)


def random_load(rng, least, most):
    """A third are below 0.1, and a third above 0.9."""
    low, high = (10 ** rng.uniform(np.log10(end), -1) for end in (least, 1 - most))
    return float(rng.choice([low, rng.uniform(0.1, 0.9), 1 - high]))


def with_kernels(law, is_sized):
    def draw(rng):
        size = 10 ** rng.uniform(-2, 2) if is_sized else None
        V = ps.Queue(law, load=random_load(rng, 1e-6, 0.999)).sojourn(size)
        return V, V, size or 1, 675

    return draw


def like_mm1(law, **options):
    """Another solver on a queue that is M/M/1 in disguise."""

    def draw(rng):
        size = None if options or rng.random() < 0.5 else 10 ** rng.uniform(-1, 1)
        load = random_load(rng, 0.01, 0.98)
        V = ps.Queue(law, load=load, **options).sojourn(size)
        return V, ps.Queue(EXP, load=load).sojourn(size), size or 1, 30

    return draw


def two_phases(rng):
    chance = rng.uniform(0.1, 0.9)
    mixed = ps.Hyperexponential([chance, 1 - chance], [0.5, rng.uniform(1, 4)])
    law, size = ps.Erlang(2, 1) if rng.random() < 0.5 else mixed, 10 ** rng.uniform(-0.5, 0.5)
    V = ps.Queue(law, load=rng.uniform(0.1, 0.9)).sojourn(size)
    return V, V, size, 30


# Each model's cases, and its share of the points.
MODELS = {
    "M/D/1": (with_kernels(ps.Deterministic(1), False), 1),
    "M/M/1, any job": (with_kernels(EXP, False), 1),
    "M/M/1, given the size": (with_kernels(EXP, True), 1),
    "`rates`, as 1/n": (like_mm1(EXP, rates=lambda n: 1 / n), 0.1),
    "two phases, given the size": (two_phases, 0.03),
    "SciPy's `expon`": (like_mm1(scipy.stats.expon()), 0.03),
}


def measure_model(draw, points):
    rng = np.random.default_rng(0)
    worst, warned, done = dict.fromkeys(METHODS, 0.0), dict.fromkeys(METHODS, 0), 0
    while done < points:
        V, twin, spacing, nats = draw(rng)
        times = [
            spacing * rng.uniform(1, 30),
            spacing * (rng.integers(2, 12) + rng.choice([0, 1e-9, -1e-9])),
            spacing + 10 ** rng.uniform(-1, np.log10(nats)) / twin.decay_rate(),
        ]
        x, measure = float(rng.choice(times)), str(rng.choice(["sf", "cdf", "pdf"]))
        truth = getattr(twin.certified(18), measure)(x)
        if not truth > 1e-300:
            continue
        done += 1
        for method in METHODS:
            with warnings.catch_warnings(record=True) as caught, ctx.workprec(100):
                warnings.simplefilter("always")
                error = float(abs(float(getattr(V, measure)(x, method=method)) / truth - 1))
            if not caught and not error <= V._tolerance(method, None):
                print(f"silently wrong by {error:.1e}: {V!r}.{measure}({x!r}, method={method!r})")
            warned[method] += bool(caught)
            worst[method] = np.maximum(worst[method], 0 if caught else error)
    return [f"{worst[method]:.1e} ({warned[method] / points:.1%})" for method in METHODS]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1000, help="for each of the first models")
    points, rows = parser.parse_args().points, []
    for model, (draw, share) in MODELS.items():
        count = max(round(points * share), 1)
        rows.append([model, count, *measure_model(draw, count)])
        print(*rows[-1], flush=True)
    certified = table(["model", "points", *METHODS], rows)
    general = table(general_cases.HEADER, list(general_cases.rows()))
    fill("accuracy.md", {"certified": certified, "general": general})
