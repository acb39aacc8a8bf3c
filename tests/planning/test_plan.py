"""A plan's figures against the solvers and plain replays, its choice of basis, and its report."""

import json
import math
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from support import approx

import psfast as ps
from psfast.cli import main
from psfast.planning.replays import Objective, Replays
from psfast.planning.resampling import Blocks
from psfast.planning.workload import Jobs

MARKUP = "</text><script>alert('&')</script>\x1b[2J"
QUESTION = {"time": "at", "unit": "ms", "time_unit": "ms", "deadline": "0.25s", "traffic": 2}


def requests(count, burst=1, servers=1, seed=0):
    """At a utilisation of 35%, with exponential sizes of mean 10 in all."""
    rng = np.random.default_rng(seed)
    size = rng.exponential(10, count)
    gaps = rng.exponential(1, count) * np.where(np.arange(count) % burst, 0.05, burst)
    at = gaps.cumsum() / gaps.mean() * 10 / 0.35 / servers
    path = np.where(size > 20, MARKUP, "/item")
    ms = ps.replay(at, size, servers=servers).sojourn
    return pd.DataFrame({"at": at, "path": path, "cpu": size, "ms": ms})


def percentile(frame, traffic, servers=1, rows=slice(None)):
    stays = ps.replay(frame["at"] / traffic, frame["cpu"], servers=servers).sojourn
    return np.quantile(stays[rows], 0.99, method="inverted_cdf")


CALM, BURSTY = requests(8000), requests(8000, burst=8)


@pytest.fixture(scope="module")
def bursty():
    return ps.plan(BURSTY, latency="ms", by="path", **QUESTION)


def test_poisson_traffic_gets_the_exact_answer_and_its_interval_holds_the_truth():
    found = ps.plan(CALM, latency="ms", **QUESTION)
    assert (found.basis, found.latency().method, found.deadline) == ("poisson", "exact", 250)
    sizes, load = ps.Empirical(CALM["cpu"]), found.utilisation
    assert load == approx(0.35, rel=0.03)
    exact = ps.Queue(sizes, load=2 * load).sojourn().ppf(0.99)
    assert found.latency().value == approx(exact, rel=2e-3)
    truth = ps.Queue(ps.Exponential(10), load=0.7).sojourn().ppf(0.99)
    assert 0.6 * truth < found.latency().low < truth < found.latency().high < 1.6 * truth
    most = ps.max_load(ps.Exponential(10), 250, 0.99) / 0.35
    assert 0.85 * most < found.most_traffic.low < most < found.most_traffic.high < 1.15 * most


def test_bursty_traffic_gets_the_replay(bursty):
    assert bursty.basis == "replay"
    assert "too bursty" in bursty.reason
    assert bursty.latency().value == approx(percentile(BURSTY, 2), rel=1e-6)
    assert bursty.latency().low > bursty.poisson.latency(2, 0.99).high
    own = percentile(BURSTY, 2, rows=BURSTY["path"] == MARKUP)
    assert bursty.latency(MARKUP).value == approx(own, rel=1e-6)
    log = ps.read_log(BURSTY, time="at", size="cpu", by="path", unit="ms", time_unit="ms")
    exact = ps.Queue(log.service, arrival_rate=2 * log.arrival_rate).sojourn(job_class=MARKUP)
    poisson = bursty.poisson.latency(2, 0.99, MARKUP)
    assert (poisson.method, poisson.value) == ("exact", approx(exact.ppf(0.99), rel=2e-3))
    assert bursty.observed[1].figure.value == np.sort(BURSTY["ms"])[7919]


def test_the_limits_are_where_a_replay_starts_to_miss(bursty):
    most, fewest = bursty.most_traffic, bursty.fewest_servers.value
    assert percentile(BURSTY, most.value) <= 250 < percentile(BURSTY, 1.01 * most.value)
    assert most.low < most.value < most.high
    assert percentile(BURSTY, 2, fewest) <= 250 < percentile(BURSTY, 2, fewest - 1)
    curve = bursty.replay.by_servers
    assert curve.latency == approx([percentile(BURSTY, 2, count) for count in curve.at], rel=1e-6)


def test_even_pacing_is_not_taken_for_poisson():
    paced = CALM.assign(at=np.arange(8000) * 10 / 0.35)
    found = ps.plan(paced, size="cpu", **QUESTION)
    assert (found.basis, found.observed) == ("replay", ())
    assert found.burstiness < 1.5


def test_several_cores_are_simulated_and_agree_with_the_chain():
    law = ps.Exponential(10)
    found = ps.plan(law, unit="ms", arrival_rate="200/s", servers=4, traffic=2.5, deadline=70)
    assert (found.latency().value, found.most_traffic.method) == (math.inf, "simulated")
    assert "cannot keep up: the utilisation would be 125%" in str(found)
    assert found.fewest_servers.value == ps.min_servers(law, 70, 0.99, arrival_rate=0.5)
    assert found.most_traffic.value == approx(ps.max_load(law, 70, 0.99, servers=4) / 2, rel=0.03)


def test_a_lax_deadline_does_not_advise_full_cores():
    found = ps.plan(ps.Exponential(1), unit="s", arrival_rate="30/min", deadline="1day")
    assert found.most_traffic.value == approx(1.98, rel=1e-12)
    assert "99%; no more was tried" in " ".join(str(found).split())


@pytest.mark.parametrize(("servers", "deadline"), [(1, 20), (8, 12)])
def test_the_search_for_the_most_traffic_takes_few_replays(servers, deadline):
    rng, count = np.random.default_rng(0), 100_000
    times = rng.exponential(1 / (0.35 * servers), count).cumsum(), rng.exponential(1, count)
    jobs, goal = Jobs(*times, np.zeros(count, np.int8)), Objective(deadline, 0.99)
    replays = Replays(jobs, Blocks(jobs, count, rng), 0.35 * servers, goal, lambda: None)
    for traffic in (1, 2):
        replays.quantiles(traffic, servers, [0.99], 0)
    most = replays.most_traffic(servers).value
    assert len(replays.tried(servers)) <= 8
    assert replays.percentile(most, servers) <= deadline < replays.percentile(1.005 * most, servers)


def test_intervals_hold_the_truth_about_as_often_as_they_say():
    truth, held = ps.Queue(ps.Exponential(1), load=0.5).sojourn().ppf([0.5, 0.9]), 0
    rng, count = np.random.default_rng(0), 4000
    for _ in range(60):
        times = rng.exponential(2, count).cumsum(), rng.exponential(1, count)
        jobs = Jobs(*times, np.zeros(count, np.int8))
        replays = Replays(jobs, Blocks(jobs, count, rng), 0.5, Objective(1, 0.9), lambda: None)
        _, low, high = np.transpose(replays.quantiles(1, 1, [0.5, 0.9], 0)[0])
        held += (low <= truth) & (truth <= high)
        assert (high < 1.8 * low).all()
    assert (held >= 53).all()


def test_intervals_allow_for_bursts_that_a_short_log_has_missed():
    def log(count, seed):
        rng = np.random.default_rng(seed)
        gaps = rng.exponential(2, count) * rng.choice([0.35, 1.65], count // 20).repeat(20)
        return Jobs(gaps.cumsum(), rng.exponential(1, count), np.zeros(count, np.int8))

    truth, held = np.quantile(ps.replay(*log(10**6, 0)[:2]).sojourn, 0.99), 0
    for seed in range(1, 101):
        jobs = log(2000, seed)
        blocks = Blocks(jobs, 2000, np.random.default_rng(seed))
        replays = Replays(jobs, blocks, 0.5, Objective(truth, 0.99), lambda: None)
        _, low, high = replays.quantiles(1, 1, [0.99], 0)[0][0]
        most = replays.most_traffic(1)
        held += np.array([low <= truth <= high < 5 * truth, most.low <= 1 <= most.high])
    assert (held >= 88).all()


def test_a_short_log_says_so_and_sets_no_upper_limit():
    found = ps.plan(CALM[:200], size="cpu", **QUESTION)
    assert found.is_too_short
    assert "needs 1,000" in found.notes[0]
    assert found.latency().high == math.inf
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["latency"]["high"] == "inf"


def test_sizes_alone_by_class_and_an_impossible_deadline():
    frame = CALM[:300].assign(path=np.arange(300) % 25)
    found = ps.plan(frame, size="cpu", by="path", unit="ms", arrival_rate="40/s", deadline="20ms")
    assert (found.replay, found.arrival_rate) == (None, 0.04)
    assert found.classes[-1][:2] == ("(others)", 72)
    assert (found.most_traffic.value, found.fewest_servers.value) == (0, math.inf)
    assert found.alone == approx(np.sort(frame["cpu"])[296], rel=1e-12)
    for words in ("No number of cores", "assumes Poisson", "Assumed: 40/s", "6 rarest classes"):
        assert words in " ".join(str(found).split())
        assert words in found.to_html()


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attrs}

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_stands_alone_and_text_stays_text(bursty):
    page = Page(bursty.to_html())
    assert page.tags.count("svg") == 3
    assert not {"script", "link", "img"} & set(page.tags)
    assert not {"href", "src"} & page.attributes
    assert page.texts.count("deadline: 250 ms") == 3
    assert page.texts.count("today") == 2
    assert any(text.startswith("</text><script>") for text in page.texts)
    assert "\x1b" not in bursty.to_html() + str(bursty)


def test_the_command_gives_what_python_does(bursty, tmp_path, capsys):
    BURSTY.to_csv(log := tmp_path / "log.csv", index=False)
    options = "--latency ms --time at --time-unit ms --by path --unit ms --deadline 250ms --p 99%"
    line = ["plan", str(log), *options.split(), "--traffic", "2", "--format", "json"]
    assert main([*line, "--report", str(tmp_path / "plan.html")]) == 0
    assert json.loads(capsys.readouterr().out) == bursty.to_dict()
    assert (tmp_path / "plan.html").read_text("utf-8") == bursty.to_html()


@pytest.mark.parametrize(("rate", "is_explained"), [("40", True), ("40/s", False)])
def test_a_bare_rate_is_explained(rate, is_explained, capsys):
    words = ["Deterministic(10)", "--unit", "ms", "--deadline", "5", "--arrival-rate", rate]
    assert main(["plan", *words]) == 0
    assert ("is per ms; for one per second, write 40/s" in capsys.readouterr().err) == is_explained


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--size cpu", "give --time, the column of timestamps, or else today's --arrival-rate"),
        ("--latency ms --arrival-rate 1", "--latency needs --time"),
        ("--time at", "exactly one of --latency"),
        ("--time at --size cpu --arrival-rate 1", "leave out --arrival-rate"),
        ("--time at --size cpu --weights ms", "--weights is for a file of sizes"),
        ("--time at --size nothing", "--size"),
        ("--size cpu --arrival-rate 8/s", "the sizes have no unit; give the one that they are in"),
        ("--size cpu --arrival-rate 1e9", "check the units"),
        ("--by path --arrival-rate 1", "--by needs --size"),
        ("--p 99", "--p must be between 0 and 1, such as 0.99 or 99%"),
        ("--traffic 0", "--traffic must be positive"),
        ("--time at --size cpu --unit ms --deadline 2kB", "cannot be converted"),
        ("--report log.csv", "must not be the log itself"),
        ("--report nowhere/plan.html", "in a folder that exists"),
    ],
)
def test_bad_input(options, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CALM[:50].to_csv("log.csv", index=False)
    assert main(["plan", "log.csv", "--deadline", "250", *options.split()]) == 2
    assert words in capsys.readouterr().err
