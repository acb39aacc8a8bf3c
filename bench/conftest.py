"""Times each piece of work beside its yardstick, and prints the ratios at the end."""

import json
from pathlib import Path

import pytest
from yardsticks import best_time

_RATIOS = []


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

    The rival runs before and after, so that a change in the machine's speed cannot flatter.
    """

    def measure(work, rival, rounds=15):
        before = best_time(rival, 2)
        result = benchmark.pedantic(work, rounds=rounds, warmup_rounds=1)
        return min(before, best_time(rival, 2)) / benchmark.stats.stats.min, result

    return measure


def pytest_terminal_summary(terminalreporter, config):
    if path := config.getoption("figures"):
        path.write_text(json.dumps(_RATIOS), "utf-8")
    if _RATIOS:
        terminalreporter.section("ratios within this run")
    for _, label, figure, goal in _RATIOS:
        terminalreporter.line(f"{label:<58}{figure:>9.4g}   {goal}")
