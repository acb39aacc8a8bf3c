import pickle

import numpy as np
import pytest
import scipy.stats
from plain_simulator import plain_replay
from support import approx

import psfast as ps


def bursty_jobs(count):
    """With ties, empty jobs, and bursts of more jobs than the simulator's quick loop holds."""
    rng = np.random.default_rng(count)
    gaps = rng.exponential(np.where(np.arange(count) % 300 < 80, 0.1, 2)).round(1)
    return gaps.cumsum() - 50, rng.exponential(size=count) * (rng.random(count) > 0.05)


@pytest.mark.parametrize("count", [1, 128, 129, 1025])
@pytest.mark.parametrize(
    "sharing",
    [
        {},
        {"servers": 3},
        {"capacity": 4},
        {"rates": lambda n: n**-0.8},
        {"patience": ps.Deterministic(3.03)},
        {"capacity": 50, "patience": ps.Proportional(20.1)},
    ],
    ids=lambda sharing: "+".join(sharing),
)
def test_against_a_plain_simulator(sharing, count):
    arrival, size = bursty_jobs(count)
    run = ps.replay(arrival, size, **sharing)
    stays, outcomes = plain_replay(ps.Queue(ps.Exponential(1), load=0, **sharing), arrival, size)
    np.testing.assert_allclose(run.sojourn, stays, rtol=0, atol=1e-7)
    np.testing.assert_array_equal(run.outcome, outcomes)
    np.testing.assert_array_equal([run.arrival, run.size], [arrival, size])
    assert run.mean().value == approx(np.nanmean(stays), 1e-8)


def test_an_overloaded_queue_drains():
    run = ps.replay(np.zeros(5000), np.ones(5000))
    assert run.sojourn == approx(np.full(5000, 5000), 1e-10)
    assert isinstance(run, ps.Simulation)
    assert repr(run) == "<Simulation of 5000 given jobs, from an empty queue>"


def test_estimates_for_all_jobs_and_by_class():
    arrival, size = bursty_jobs(3000)
    labels = np.where(size > 1, "large", "small")
    run = ps.replay(arrival, size, job_class=labels, capacity=30)
    run = pickle.loads(pickle.dumps(run))
    assert run.job_class.tolist() == labels.tolist()
    levels = [1e-20, 0.1, 0.5, 0.9, 0.99, 1 - 1e-9]
    for job_class, label in [(None, labels), ("large", "large"), (1, "small")]:
        stays = run.sojourn[labels == label]
        blocked, stays = np.isnan(stays).mean(), stays[~np.isnan(stays)]
        expected = np.quantile(stays, levels, method="inverted_cdf")
        assert run.ppf(levels, job_class=job_class).value.tolist() == expected.tolist()
        assert run.isf(0.5, job_class=job_class).value == expected[2]
        assert run.sf(5, job_class=job_class).value == approx((stays > 5).mean())
        assert run.mean(job_class=job_class).value == approx(stays.mean())
        assert run.blocking_probability(job_class=job_class).value == approx(blocked)


def test_a_level_that_is_a_whole_number_of_jobs():
    run = ps.replay(1000 * np.arange(100), np.arange(1, 101))
    assert run.ppf(np.arange(1, 100) / 100).value.tolist() == list(range(1, 100))


def test_an_interval_holds_the_steady_state_or_is_the_whole_range():
    rng = np.random.default_rng(1)
    arrival, size = rng.exponential(2, 10**5).cumsum(), rng.exponential(1, 10**5)
    long, short = (ps.replay(arrival[:n], size[:n]).isf(0.01) for n in (10**5, 100))
    truth = ps.Queue(ps.Exponential(1), load=0.5).sojourn().isf(0.01)
    assert abs(long.value - truth) < 4 * long.stderr < 0.2 * truth
    assert short[1:4] == (np.inf, 0, np.inf)


def test_a_seed_repeats_a_random_patience():
    first = ps.replay(*bursty_jobs(500), patience=ps.Exponential(5))
    again = ps.replay(*bursty_jobs(500), patience=ps.Exponential(5), rng=first.seed)
    assert first.sojourn.tolist() == again.sojourn.tolist()
    assert 0 < first.reneging_probability().value < 1


@pytest.mark.parametrize(
    ("arrival", "size", "keywords", "message"),
    [
        ([0, 2, 1], [1, 1, 1], {}, "arrival must not fall, got 1.0 after 2.0 at index 2"),
        ([0, np.nan], [1, 1], {}, "arrival must be finite"),
        ([], [], {}, "arrival must be a list"),
        ([0, 1], [1], {}, "size must be as long as arrival, 2, got 1"),
        ([0, 1], [1, -1], {}, "size must be finite and not negative"),
        ([0, 1], [1, 1], {"job_class": "ab"}, "a label for each of 2 jobs"),
        ([0, 1], [1, 1], {"job_class": ["a", None]}, "none may be missing"),
        ([0, 1], [1, 1], {"job_class": [[1], [2]]}, "labels such as strings"),
        ([0, 1], [1, 1], {"servers": 0}, "servers must be"),
        ([0, 1], [1, 1], {"load": 0.5}, "no keyword 'load'; it takes servers"),
    ],
)
def test_bad_arguments(arrival, size, keywords, message):
    with pytest.raises(TypeError if "load" in keywords else ValueError, match=message):
        ps.replay(arrival, size, **keywords)


def test_an_unknown_class():
    with pytest.raises(ValueError, match=r"one of \[200, 404\], got 0"):
        ps.replay([0, 1], [1, 1], job_class=[404, 200]).mean(job_class=0)
    with pytest.raises(ValueError, match="without classes"):
        ps.replay([0, 1], [1, 1]).isf(0.5, job_class="a")


def test_the_interval_of_a_short_replays_quantile_covers():
    law, hits = scipy.stats.lognorm(1.0), 0
    truth = ps.Queue(law, load=0.7).sojourn().isf(0.01)
    for rng in map(np.random.default_rng, range(100)):
        arrival = rng.exponential(law.mean() / 0.7, 2000).cumsum()
        found = ps.replay(arrival, rng.lognormal(0, 1, 2000)).isf(0.01)
        hits += found.low <= truth <= found.high
    assert hits >= 90
