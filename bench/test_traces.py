"""Reading a trace or a log: against NumPy and pandas, and as the file grows tenfold."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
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
from psfast import read_log, read_trace

def peak():
    with open('/proc/self/status') as status:
        return 1024 * int(status.read().split('VmHWM:')[1].split()[0])

before = peak()
exec(sys.argv[2])
print(peak() - before, peak())
"""


LOG_KEYWORDS = {"time": "at", "latency": "ms", "by": "path", "unit": "ms", "time_marks": "end"}


def peak_memory(path, statement):
    """How far it raises a new process's peak, and that peak."""
    command = [sys.executable, "-c", PEAK, path, statement]
    return [int(word) for word in subprocess.check_output(command).split()]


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


@pytest.fixture(scope="module", params=["ISO 8601", "Unix time"])
def large_log(request, tmp_path_factory):
    """1e7 requests at a load of 0.8, each written as it ends. Also their mean size."""
    rng, jobs = np.random.default_rng(1), 10**7
    arrival, size = rng.exponential(12.5, jobs).cumsum(), rng.exponential(10, jobs)
    latency = ps.replay(arrival, size).sojourn
    order = np.argsort(arrival + latency, kind="stable")
    ends = (1000 * (arrival + latency)[order]).round().astype(np.int64) + 17 * 10**14
    stamps = pa.array(ends, pa.timestamp("us", "UTC")) if request.param == "ISO 8601" else ends
    paths = pa.array([f"/api/{k}" for k in range(8)]).take(rng.integers(8, size=jobs))
    table = pa.table({"at": stamps, "path": paths, "ms": latency[order].round(3)})
    path = tmp_path_factory.mktemp("logs") / "log.csv"
    pa.csv.write_csv(table, path, pa.csv.WriteOptions(quoting_style="none"))
    yield request.param, path, size.mean()
    path.unlink()


def test_a_log_is_read_recovered_and_replayed(large_log, speedup, report):
    label, path, mean = large_log
    ratio, run = speedup(
        lambda: ps.read_log(path, **LOG_KEYWORDS).replay(), lambda: pd.read_csv(path), rounds=2
    )
    report(f"read_log and replay, time over pandas.read_csv, {label}", 1 / ratio, "at most 5")
    assert abs(run.size.mean() / mean - 1) < 1e-4
    if sys.platform == "linux":
        peak = peak_memory(path, f"read_log(sys.argv[1], **{LOG_KEYWORDS}).replay()")[1]
        report(f"read_log and replay, peak GB at 1e7 rows, {label}", peak / 1e9, "under 2")


def test_time_is_linear(small_and_large, benchmark, report):
    small, large = small_and_large
    unit = best_time(lambda: ps.read_trace(small), 5)
    law = benchmark.pedantic(ps.read_trace, (large,), rounds=2)
    report("read_trace, time at 1e7 rows over 1e6", benchmark.stats.stats.min / unit, "about 10")
    assert law.values.size == 10**7


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_memory_is_linear(small_and_large, benchmark, report):
    def peaks():
        return [peak_memory(path, "read_trace(sys.argv[1])")[0] for path in small_and_large]

    small, large = benchmark.pedantic(peaks, rounds=1)
    report("read_trace, peak memory at 1e7 rows over 1e6", large / small, "at most 10")
    report("read_trace, peak memory over the values, 1e7 rows", large / 8e7, "")
