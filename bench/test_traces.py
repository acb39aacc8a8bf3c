"""Reading a trace: against numpy.loadtxt, and as the file grows tenfold."""

import subprocess
import sys

import numpy as np
import pytest
from yardsticks import best_time

import psfast as ps

ROWS = {
    "one column": ("{1:.6f}\n", {}),
    "one column, 17 digits": ("{1!r}\n", {}),
    "log of 3 columns": (
        "2024-05-01T10:00:00,/item/{0},{1:.3f}\n",
        {"delimiter": ",", "usecols": 2},
    ),
}
PEAK = """
import sys
from psfast import read_trace

def peak():
    with open('/proc/self/status') as status:
        return 1024 * int(status.read().split('VmHWM:')[1].split()[0])

before = peak()
read_trace(sys.argv[1])
print(peak() - before)
"""


def write_trace(path, row, millions=1):
    sizes = np.random.default_rng(1).lognormal(size=10**6).tolist()
    text = "".join(row.format(*pair) for pair in enumerate(sizes))
    with path.open("w") as file:
        file.writelines([text] * millions)
    return path


@pytest.fixture(scope="module")
def small_and_large(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traces")
    paths = [write_trace(folder / f"{n}.csv", ROWS["one column"][0], n) for n in (1, 10)]
    yield paths
    for path in paths:
        path.unlink()


@pytest.mark.parametrize("label", ROWS)
def test_speed_over_loadtxt(label, tmp_path, speedup, report):
    row, keywords = ROWS[label]
    path = write_trace(tmp_path / "trace.csv", row)

    def rival():
        return ps.Empirical(np.loadtxt(path, **keywords))

    ratio, law = speedup(lambda: ps.read_trace(path), rival, rounds=3)
    report(f"read_trace over numpy.loadtxt, {label}", ratio, "")
    assert law == rival()


def test_time_is_linear(small_and_large, benchmark, report):
    small, large = small_and_large
    unit = best_time(lambda: ps.read_trace(small), 5)
    law = benchmark.pedantic(ps.read_trace, (large,), rounds=2)
    report("read_trace, time at 1e7 rows over 1e6", benchmark.stats.stats.min / unit, "about 10")
    assert law.values.size == 10**7


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_memory_is_linear(small_and_large, benchmark, report):
    def peaks():
        commands = ([sys.executable, "-c", PEAK, path] for path in small_and_large)
        return [int(subprocess.check_output(command)) for command in commands]

    small, large = benchmark.pedantic(peaks, rounds=1)
    report("read_trace, peak memory at 1e7 rows over 1e6", large / small, "at most 10")
    report("read_trace, peak memory over the values, 1e7 rows", large / 8e7, "")
