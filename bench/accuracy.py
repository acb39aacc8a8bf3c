"""The worst error of each model and method at random points, against the certified path."""

import argparse
import warnings

import numpy as np
from flint import ctx

import psfast as ps

METHODS = ("auto", "talbot", "euler")


def random_case(model, rng):
    """Loads 1e-6 to 0.999, sizes 0.01 to 100 means, and tails down to about 1e-300."""
    load = rng.choice(
        [10 ** rng.uniform(-6, -1), rng.uniform(0.1, 0.9), 1 - 10 ** rng.uniform(-3, -1)]
    )
    size = 10 ** rng.uniform(-2, 2) if model == "M/M/1, given the size" else None
    law = ps.Deterministic(1) if model == "M/D/1" else ps.Exponential(1)
    V, spacing = ps.Queue(law, load=load).sojourn(size), size or 1
    x = rng.choice(
        [
            spacing * rng.uniform(1, 30),
            spacing * (rng.integers(2, 12) + rng.choice([0, 1e-9, -1e-9])),
            spacing + 10 ** rng.uniform(-1, 2.83) / V.decay_rate(),
        ]
    )
    return V, str(rng.choice(["sf", "cdf", "pdf"])), float(x)


def measure_model(model, points):
    rng = np.random.default_rng(0)
    worst, warned, done = dict.fromkeys(METHODS, 0.0), dict.fromkeys(METHODS, 0), 0
    while done < points:
        V, measure, x = random_case(model, rng)
        truth = getattr(V.certified(18), measure)(x)
        if not truth > 1e-300:
            continue
        done += 1
        for method in METHODS:
            with warnings.catch_warnings(record=True) as caught, ctx.workprec(100):
                warnings.simplefilter("always")
                error = float(abs(float(getattr(V, measure)(x, method=method)) / truth - 1))
            warned[method] += bool(caught)
            worst[method] = max(worst[method], 0 if caught else error)
    return [f"{worst[method]:.1e} ({warned[method] / points:.1%})" for method in METHODS]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=2000, help="for each model")
    points = parser.parse_args().points
    print("| model | " + " | ".join(METHODS) + " |\n|" + " --- |" * 4)
    for model in ("M/D/1", "M/M/1, any job", "M/M/1, given the size"):
        print(f"| {model} | " + " | ".join(measure_model(model, points)) + " |")
