"""A sweep's memory, its growth in time, its cost over the bare call, and a chunk's overhead."""

import subprocess
import sys
import tempfile
import time

import numpy as np
import pytest
from yardsticks import best_time

import psfast as ps

LAW = ps.Deterministic(1)
X = np.linspace(1, 40, 10**4)
SCRIPT = """
import sys, time
import numpy as np
import psfast as ps

x, loads = np.linspace(1, 40, 10**4), np.linspace(0.1, 0.9, int(sys.argv[1]) // 10**4)
# The imports are left out of the time, where they would flatter the larger sweep.
ps.sweep(ps.Deterministic(1), load=0.5, x=2, out=sys.argv[2] + "/first.parquet")
start = time.perf_counter()
ps.sweep(ps.Deterministic(1), load=loads, x=x, out=sys.argv[2] + "/" + sys.argv[3])
with open("/proc/self/status") as status:
    print(time.perf_counter() - start, 1024 * int(status.read().split("VmHWM:")[1].split()[0]))
"""


def to_disk(points, name="out.parquet"):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", SCRIPT, str(points), folder, name]
        return [float(word) for word in subprocess.check_output(command).split()]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_1e8_points_to_disk(benchmark, report):
    before = to_disk(10**7)[0]
    seconds, peak = benchmark.pedantic(to_disk, (10**8,), rounds=1)
    tenth = (before + to_disk(10**7)[0]) / 2
    report("sweep of 1e8 M/D/1 points to a file, peak MB", peak / 1e6, "under 500")
    report("its time over that of 1e7 points", seconds / tenth, "at most 11")


@pytest.mark.parametrize(("loads", "times"), [(100, 10**4), (1000, 10**4), (1, 10**7)])
def test_in_memory_over_the_bare_call(loads, times, speedup, report):
    load, x = np.linspace(0.4, 0.9, loads), np.linspace(1, 40, times)
    ratio, _ = speedup(
        lambda: ps.sweep(LAW, load=load, x=x).values,
        lambda: ps.Queue(LAW, load=load[:, None]).sojourn().sf(x),
    )
    report(
        f"sweep over the bare call, loads by x: {loads} by {times:.0e}", 1 / ratio, "at most 1.3"
    )


def test_overhead_of_a_chunk(benchmark, report, tmp_path):
    """The sweep's own process, which also runs the scheduler here, limits a large cluster."""
    from distributed import Client, LocalCluster

    def cpu_ms(chunks, points, **means):
        x, start = X[:points], time.process_time()
        load = np.linspace(0.1, 0.9, chunks * points // len(x))
        ps.sweep(LAW, load=load, x=x, chunk=points, **means)
        return 1e3 * (time.process_time() - start) / chunks

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    servers = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, **options, **servers) as cluster, Client(cluster) as client:
        cpu_ms(4, 1, executor=client, out=tmp_path / "first")
        small = benchmark.pedantic(lambda: cpu_ms(200, 1, executor=client), rounds=1)
        stored = cpu_ms(200, 1, executor=client, out=tmp_path / "small")
        large = cpu_ms(10, 10**6, executor=client, out=tmp_path / "large")
    work = 1e3 * best_time(lambda: ps.sweep(LAW, load=np.linspace(0.1, 0.9, 100), x=X), 3)
    report("Dask, a chunk of one point: CPU ms in the caller and the scheduler", small, "")
    report("the same, written to disk", stored, "")
    report("the same for a chunk of 1e6 points", large, "")
    report("ms to compute 1e6 M/D/1 points", work, "")
