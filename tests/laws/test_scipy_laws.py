import copy
import math
import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy import stats
from support import approx

import psfast as ps
from psfast.laws.from_scipy import law as scipy_law

# make_distribution is slow.
NAMES = vars(stats) | vars(ps) | {"make_distribution": cache(stats.make_distribution)}
Gamma = NAMES["make_distribution"](stats.gamma)
UNIT = stats.Uniform(a=0, b=1)


class Scalar(stats.rv_continuous):
    def _pdf(self, x, rate):
        return rate * math.exp(-rate * x)


class Double(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * np.exp(-x)


MEANS = [
    (stats.expon, 1),
    (stats.lognorm(1.0), math.exp(0.5)),
    (stats.gamma(0.3, loc=1, scale=2), 1.6),
    (stats.weibull_min(c=0.2), 120),
    (stats.lomax(1.01), 100),
    (stats.foldnorm(1000), 1000),
    (stats.truncnorm(0, np.inf), math.sqrt(2 / math.pi)),
    (stats.rv_histogram(([1, 3], [0, 1, 3]), density=False)(scale=2), 3.25),
    (Gamma(a=2.5), 2.5),
    (2 * Gamma(a=0.3) + 1, 1.6),
    (1 / Gamma(a=4), 1 / 3),
    (UNIT**2, 1 / 3),
    (stats.exp(stats.Normal(mu=1, sigma=2)), math.exp(3)),
    (abs(stats.Normal()), math.sqrt(2 / math.pi)),
    (stats.truncate(stats.Normal(), lb=0), math.sqrt(2 / math.pi)),
    (stats.order_statistic(UNIT, r=1, n=4), 0.2),
    (stats.Mixture([Gamma(a=2), UNIT], weights=[0.25, 0.75]), 0.875),
]


@pytest.mark.parametrize(("law", "mean"), MEANS)
def test_the_mean(law, mean):
    queue = ps.Queue(law, load=0.5)
    assert queue.service is law
    assert queue.arrival_rate == approx(0.5 / mean, rel=1e-13)


@pytest.mark.parametrize("law", [law for law, _ in MEANS])
def test_queues_rebuild_pickle_and_copy(law):
    V = ps.Queue(law, load=0.5).sojourn(2.0)
    rebuilt = eval(repr(V), NAMES)
    for twin in (rebuilt, pickle.loads(pickle.dumps(V)), copy.deepcopy(V)):
        assert twin == V
        assert hash(twin) == hash(V)


def test_one_name_rebuilds_both_kinds_of_mixture():
    law = ps.Mixture([stats.Mixture([UNIT, 2 * UNIT], weights=[0.5, 0.5]), UNIT], [0.25, 0.75])
    assert eval(repr(law), NAMES) == law
    with pytest.raises(TypeError, match="weights"):
        ps.Mixture([ps.Exponential(1)], weights=[1])


def test_laws_compare_by_value():
    queues = [ps.Queue(law, load=0.5) for law, _ in MEANS]
    assert len(set(queues)) == len(queues)
    assert repr(queues[1]) == "Queue(lognorm(1.0), load=0.5)"
    assert ps.Queue(stats.lognorm(s=1, scale=1), load=0.5) == queues[1]


def test_a_subclass_written_for_scalars():
    law = Scalar(a=0)(4)
    assert ps.Queue(law, load=0.5).arrival_rate == 2
    assert ps.Queue(law, load=0.5) == ps.Queue(law, load=0.5)


def test_a_round_mean_is_exact():
    with pytest.raises(ValueError, match="stable"):
        ps.Queue(stats.gamma(2), arrival_rate=0.5)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.norm(10), r"support in \[0, inf\), got norm\(10\), whose support starts at -inf"),
        (stats.expon(loc=-1e-9), "starts at -1e-09"),
        (stats.Mixture([UNIT, UNIT - 0.5]), "starts at -0.5"),
        (stats.pareto(1), "mean is infinite"),
        (stats.levy, r"falls as x\^-0.5"),
        (stats.halfcauchy(), "mean is infinite"),
        (stats.gamma(-1), r"shape parameters in the range .* got gamma\(-1\)"),
        (stats.gamma(np.nan), "shape parameters in the range"),
        (stats.expon(scale=0), "positive scale"),
        (Gamma(a=-1), "shape parameters in the range"),
        (stats.gamma([1, 2]), "single real number"),
        (Gamma(a=[1, 2]), "single real number"),
        (stats.gamma, r"shape parameters \(a\) given"),
        (Gamma, "parameters given"),
        (Double(a=0), "integrates to 2"),
    ],
)
def test_bad_laws(law, message):
    with pytest.raises(ValueError, match="^service must .*" + message):
        ps.Queue(law, load=0.5)


@pytest.mark.parametrize(
    "law", [stats.poisson(2), stats.geom, stats.rv_discrete(values=([1, 2], [0.5, 0.5]))]
)
def test_discrete_laws_point_to_empirical(law):
    with pytest.raises(ps.NotSupportedError, match="Empirical"):
        ps.Queue(law, load=0.5)


def test_a_slow_density_is_given_up(monkeypatch):
    monkeypatch.setattr(scipy_law, "_MAX_SECONDS", 0.0)
    with pytest.raises(ps.NotSupportedError, match="to tabulate"):
        ps.Queue(Double(a=0), load=0.5)


def test_psfast_does_not_import_scipy():
    code = "import sys, psfast.cli; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
