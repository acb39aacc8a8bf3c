"""How often a plan's interval for a replay's p99 holds that of a very long log.

It writes the table in docs/simulation-method.md.
"""

import numpy as np
from pages import fill, table

import psfast as ps
from psfast.planning.replays import Objective, Replays
from psfast.planning.resampling import Blocks
from psfast.planning.workload import Jobs

LOGS, LENGTHS, LONG = 400, (2000, 20_000), 6 * 10**6
# The arrivals, the sigma of the lognormal sizes, and the utilisation.
TRAFFICS = [
    ("Poisson", 0.8, 0.7),
    ("Poisson", 0.8, 0.85),
    ("Poisson", 1.5, 0.7),
    ("in bursts", 0.8, 0.5),
    ("in bursts", 0.8, 0.7),
]


def log(count, arrivals, sigma, load, rng):
    gaps = rng.exponential(1 / load, count)
    if arrivals == "in bursts":
        gaps *= rng.choice([0.35, 1.65], count // 20).repeat(20)
    sizes = rng.lognormal(-(sigma**2) / 2, sigma, count)
    return Jobs(gaps.cumsum(), sizes, np.zeros(count, np.int8))


def holds(jobs, truth, rng):
    load, blocks = jobs.size.sum() / jobs.arrival[-1], Blocks(jobs, jobs.size.size, rng)
    replays = Replays(jobs, blocks, load, Objective(truth, 0.99), lambda: None)
    _, low, high = replays.quantiles(1, 1, [0.99], 0)[0][0]
    return low <= truth <= high


def row(traffic, rng):
    truth = np.quantile(ps.replay(*log(LONG, *traffic, rng)[:2]).sojourn, 0.99)
    held = (sum(holds(log(n, *traffic, rng), truth, rng) for _ in range(LOGS)) for n in LENGTHS)
    arrivals, sigma, load = traffic
    return [arrivals, str(sigma), f"{load:.0%}", *(f"{count / LOGS:.0%}" for count in held)]


if __name__ == "__main__":
    rng = np.random.default_rng(2)
    names = ["arrivals", "sigma of the sizes", "utilisation", *(f"{n:,} requests" for n in LENGTHS)]
    fill("simulation-method.md", {"intervals": table(names, [row(t, rng) for t in TRAFFICS])})
