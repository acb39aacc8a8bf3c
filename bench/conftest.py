"""Times each piece of work beside its yardstick, and prints the ratios at the end."""

import json
from pathlib import Path

import pytest
from yardsticks import best_time

_RATIOS = []
_RIVAL_SECONDS = 6


def pytest_addoption(parser):
    parser.addoption("--figures", type=Path, help="also write the figures to this JSON file")


@pytest.fixture
def report(benchmark, request):
    """Records a figure and its goal. A benchmark shows; it does not assert."""

    def record(label, figure, goal):
        benchmark.extra_info.update(label=label, figure=figure, goal=goal)
        _RATIOS.append((request.path.stem.removeprefix("test_"), label, float(figure), goal))

    return record


@pytest.fixture
def speedup(benchmark):
    """The best time of `rival` over the best time of `work`, and the result of `work`.

    They take turns, since the machine's speed drifts. A slow rival runs only before and after.
    """

    def measure(work, rival, rounds=15):
        times = [best_time(rival, 2)]

        def take_turn():
            if rounds * times[0] < _RIVAL_SECONDS:
                times.append(best_time(rival, 1))

        result = benchmark.pedantic(work, setup=take_turn, rounds=rounds, warmup_rounds=1)
        return min(*times, best_time(rival, 2)) / benchmark.stats.stats.min, result

    return measure


def pytest_terminal_summary(terminalreporter, config):
    if path := config.getoption("figures"):
        path.write_text(json.dumps(_RATIOS), "utf-8")
    if _RATIOS:
        terminalreporter.section("ratios within this run")
    for _, label, figure, goal in _RATIOS:
        terminalreporter.line(f"{label:<58}{figure:>9.4g}   {goal}")
