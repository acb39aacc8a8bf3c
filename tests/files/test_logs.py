import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from plain_simulator import plain_replay
from support import approx

import psfast as ps


def read(text, **options):
    return ps.read_log(io.StringIO(text), **{"time": "at"} | options)


def jobs(count, load):
    """Arrivals in whole microseconds and sizes, in ms."""
    rng = np.random.default_rng(count)
    arrival = rng.exponential(10 / load, count).cumsum().round(3)
    return arrival - arrival[0], rng.lognormal(np.log(10) - 0.32, 0.8, count)


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("marks", ["start", "end", "both"])
def test_sizes_are_recovered_and_give_back_the_latencies(servers, marks):
    arrival, size = jobs(3000, 0.8 * servers)
    latency, _ = plain_replay(ps.Queue(ps.Exponential(1), load=0, servers=servers), arrival, size)
    starts, ends = (
        pd.Timestamp("2024-05-01", tz="Asia/Kolkata") + pd.to_timedelta(times, "ms")
        for times in (arrival, arrival + latency)
    )
    kind = np.where(size > 10, "large", "small")
    frame = pd.DataFrame({"start": starts, "end": ends, "took": latency, "kind": kind})
    options = {"time": marks, "latency": "took", "time_marks": marks}
    options = {"time": "start", "end": "end"} if marks == "both" else options
    frame = frame.sample(frac=1, random_state=1)
    for source in (frame, io.StringIO(frame.to_csv())):
        log = ps.read_log(source, **options, by="kind", unit="ms", servers=servers)
        np.testing.assert_allclose([log.arrival, log.size], [arrival, size], rtol=0, atol=2e-5)
        np.testing.assert_allclose(log.replay().sojourn, log.latency, rtol=0, atol=1e-6)
        np.testing.assert_allclose(log.latency, latency, rtol=0, atol=3e-6)
        assert log.job_class.tolist() == kind.tolist()
    assert log.service.laws["large"].mean == approx(size[size > 10].mean())
    assert log.service.mean == approx(size.mean())
    assert log.arrival_rate == approx(0.08 * servers, 0.06)


@pytest.mark.parametrize("marks", ["start", "end"])
def test_only_the_jobs_at_the_ends_of_a_window_are_in_doubt(marks):
    arrival, size = jobs(20_000, 0.8)
    latency = ps.replay(arrival, size).sojourn
    stamps = arrival + latency * (marks == "end")
    longest = arrival + latency / 2
    first, last = longest[:5000][latency[:5000].argmax()], longest[15000:][latency[15000:].argmax()]
    kept = (first < stamps) & (stamps < last)
    frame = pd.DataFrame({"at": stamps[kept], "took": latency[kept]})
    log = ps.read_log(frame, time="at", latency="took", time_marks=marks)
    excess = log.size - size[kept]
    assert abs(excess[~log.cut_off]).max() < 1e-7 < 1 < excess[log.cut_off].max()
    assert excess.min() > -1e-7
    assert log.cut_off.mean() < 0.05


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-05-01T10:00:00Z", "2024-05-01T12:00:01.25+02:00"),
        ("2024-05-01 10:00:00", "2024-05-01 10:00:01.250"),
        ("2024-05-01 10:00:00,000", "2024-05-01 10:00:01,250"),
        ("2024-05-01 10:00:00 UTC", "2024-05-01 05:00:01.2500000001 -0500 CDT"),
        ("2024/05/01 10:00:00", "2024/05/01 10:00:01.25"),
        ("[30/Apr/2024:23:59:59 +0000]", "[01/May/2024:02:00:00.25 +0200]"),
        ("30.04.2024 23:59:59", "01 May 2024 00:00:00.25"),
        ("Thu May  9 23:59:59 2024", "Fri May 10 00:00:00.25 2024"),
        ("1700000000.123456789", "1700000001.373456789"),
        ("1700000000,5", "1700000001,75"),
        ("1700000000001", "1700000001251"),
        ("1700000000000001", "1700000001250001"),
        ("1700000000000000001", "1700000001250000001"),
        ("-250", "1000"),
        ("1s", "2250ms"),
    ],
    ids=lambda stamps: stamps[1],
)
def test_spellings_of_timestamps(stamps):
    text = "at;took\n{1};0,5\nNA;3\n{0};2\n".format(*stamps)
    log = read(text, size="took", unit="ms", skip_missing=True)
    assert (log.arrival.tolist(), log.size.tolist()) == (approx([0, 1250], 1e-14), [2, 0.5])


def test_a_date_and_a_time_in_two_columns():
    text = "#Fields: date time status ms\n2024-05-01 23:59:59 404 5\n2024-05-02 00:00:01 200 7\n"
    log = pickle.loads(pickle.dumps(read(text, time=["date", "time"], size="ms", by="status")))
    assert (log.arrival.tolist(), log.job_class.tolist()) == ([0, 2000], [404, 200])
    assert repr(log) == "<Log of 2 jobs in 2 classes, over 2000 ms>"
    assert log.replay().mean(job_class=404).value == 5


def test_the_unit_of_bare_timestamps():
    assert read("at,t\n0,1\n3,1\n", size="t", unit="ms", time_unit="s").arrival[1] == 3000
    assert read("at,t\n1700000000,1\n1700000003,1\n", size="t").unit == "s"
    assert read("at,t\n0,1\n3,1\n", size="t").unit is None


def test_more_traffic_is_the_same_jobs_sooner():
    log = read("at,t\n0,4\n4,4\n", size="t")
    assert log.replay().sojourn.tolist() == log.replay(2, servers=2).sojourn.tolist() == [4, 4]
    assert log.replay(traffic=2).sojourn.tolist() == [6, 6]
    with pytest.raises(ValueError, match="traffic must be positive"):
        log.replay(0)


def test_burstiness():
    def of(arrival):
        frame = pd.DataFrame({"at": arrival, "t": 0.5})
        return ps.read_log(frame, time="at", size="t").burstiness

    poisson = np.random.default_rng(1).exponential(1, 20_000).cumsum()
    assert 0.95 < of(poisson) < 1.5
    assert of(np.arange(20_000)) < 0.5
    # Batches of k have the ratio k.
    assert 7.6 < of((poisson[:, None] + np.arange(8) * 1e-6).ravel()) < 12
    counts = np.histogram(times := np.sort(poisson % 50 + poisson // 1000 * 1000), 100)[0]
    assert of(times) >= counts.var(ddof=1) / counts.mean() * (1 - 1e-9) > 100


def test_warnings():
    arrival, size = jobs(2000, 0.5)
    with pytest.warns(ps.AccuracyWarning, match="tick every 1e\\+03 ms.* microseconds"):
        ps.read_log(pd.DataFrame({"at": arrival // 1000 * 1000, "ms": size}), time="at", size="ms")
    with pytest.warns(ps.AccuracyWarning, match="logged times are too coarse"):
        ps.read_log(pd.DataFrame({"at": arrival, "t": size // 10}), time="at", latency="t")
    with pytest.warns(ps.AccuracyWarning, match="short beside its latencies"):
        ps.read_log(pd.DataFrame({"at": arrival[:200], "t": 900}), time="at", latency="t")
    ps.read_log(pd.DataFrame({"at": arrival.round(), "t": size * 2}), time="at", size="t")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("2024-05-01T10:00:00Z,1\n2024-05-01T10:00:01,1\n", {}, "line 3: .* has no time zone"),
        ("2024-05-01T10:00:00,1\n2024-13-01T10:00:01,1\n", {}, "line 3: .* is not a timestamp"),
        ("10:00:00,1\n", {}, "line 2: .* without a date; give time both columns"),
        ("01/02/2024 10:00,1\n", {}, "line 2: .* is not a timestamp"),
        ("2024-05-01T10:00:00,1\n,1\n", {}, "line 3: .* is missing; give skip_missing"),
        ("2024-05-01T10:00:00,1\n2024-05-01T10:00:01,1\n", {}, "have no unit"),
        ("1700000000,300\n1700000001,200\n", {}, "have no unit"),
        ("0,1kB\n1,2kB\n", {}, "must hold times"),
        ("5,1\n5,2\n", {}, "two different timestamps"),
        ("-1e308,1\n1e308,1\n", {}, "must be within"),
        ("5,1e308\n6,1e308\n", {}, "must be within"),
        ("5,0\n6,0\n", {}, "no time above 0"),
        ("5,1\n6,-1\n", {}, "line 3: .* negative"),
        ("5,1\n", {"size": "t"}, "exactly one of size, latency and end, got size and latency"),
        ("5,1\n", {"latency": "ms"}, "give latency as one of"),
        ("5,1\n", {"time": "when"}, "give time as one of"),
        ("5,1\n", {"unit": "B"}, "unit must be a unit of time"),
        ("5,1\n", {"time_marks": "middle"}, "time_marks must be"),
        ("5,1\n", {"servers": 0}, "servers must be"),
    ],
)
def test_bad_logs(rows, options, message):
    with pytest.raises(ValueError, match=message):
        read("at,t\n" + rows, **{"latency": "t"} | options)


def test_a_log_takes_no_weights():
    with pytest.raises(TypeError, match="weights"):
        read("at,t\n0,1\n1,1\n", size="t", weights="t")


def logged(count=1000):
    """Arrivals, sizes and latencies in seconds."""
    arrival, size = (values / 1000 for values in jobs(count, 0.6))
    return arrival, size, plain_replay(ps.Queue(ps.Exponential(1), load=0), arrival, size)[0]


@pytest.mark.parametrize("servers", [1, 3])
def test_arrivals_are_recovered_from_sizes_and_ends(servers):
    arrival, size = jobs(1000, 0.8 * servers)
    latency, _ = plain_replay(ps.Queue(ps.Exponential(1), load=0, servers=servers), arrival, size)
    frame = pd.DataFrame({"at": arrival + latency, "cpu": size}).sample(frac=1, random_state=1)
    log = ps.read_log(frame, time="at", size="cpu", time_marks="end", servers=servers)
    np.testing.assert_allclose([log.arrival, log.size], [arrival, size], rtol=0, atol=1e-7)


def test_a_name_gives_the_unit_of_a_column():
    assert read("at_s,ms\n0,1\n3,1\n", time="at_s", size="ms").arrival[1] == 3000
    assert read("t_us,ms\n2000000000,1\n2000003000,1\n", time="t_us", size="ms").arrival[1] == 3
    assert read("at,run_minutes\n1700000000,1\n1700000120,1\n", size=2).arrival[1] == 2
    spans = io.StringIO("start_ms,end_ms\n0,500\n")
    assert ps.read_trace(spans, start=1, end=2, unit="s").mean == 0.5


@pytest.mark.parametrize("last", ["20240501100100.250", "20240501100100250"])
def test_a_date_without_marks_is_no_number(last):
    assert read(f"at,ms\n20240501100059,1\n{last},1\n", size="ms").arrival[1] == 1250


def test_an_offset_that_a_space_cuts_off():
    text = "h - - [31/Mar/2024:01:59:59 +0100] 5\nh - - [31/Mar/2024:03:00:01 +0200] 7\n"
    assert read(text, time=4, size=6, unit="ms").arrival.tolist() == [0, 2000]


@pytest.mark.parametrize("start", ["2024-03-31 00:59:55", "2024-10-27 00:59:55"])
def test_summer_time(start):
    arrival, size, latency = logged()
    times = (pd.Timestamp(start, tz="UTC") + pd.to_timedelta(arrival, "s")).tz_convert("CET")
    frame, options = pd.DataFrame({"at": times, "t": latency}), {"latency": "t", "unit": "s"}
    np.testing.assert_allclose(read(frame.to_csv(), **options).size, size, atol=1e-7)
    frame["at"] = times.tz_localize(None)
    with pytest.warns(ps.AccuracyWarning) as caught:
        read(frame.to_csv(), **options)
    assert "summer time" in str(caught[0].message)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (lambda at, t: (1.7e9 + at * 300, t * 1000), {"latency": "t"}, "taken to be in s like"),
        (lambda at, t: (8.9e8 + at, t * 1000), {"size": "t", "unit": "ms"}, "give time_unit"),
        (lambda at, t: (2e9 + at * 1e6, t * 1e6), {"size": "t", "unit": "us"}, "give time_unit"),
        (lambda at, t: (at * 1000, t), {"size": "t", "unit": "s"}, "give time_unit"),
        (lambda at, t: ((1.7e9 + at) * (at > 0), t), {"size": "t"}, "after the first 1 of 1000"),
        (lambda at, t: (at / 12, t), {"latency": "t"}, "servers=1 the server is never idle"),
    ],
    ids=["quiet", "before 2001", "since boot", "finer clock", "placeholder", "many cores"],
)
def test_a_doubtful_unit_or_server_is_warned_of(columns, options, message):
    arrival, size, _ = logged()
    frame = pd.DataFrame(dict(zip(("at", "t"), columns(arrival, size), strict=True)))
    with pytest.warns(ps.AccuracyWarning, match=message):
        ps.read_log(frame, time="at", **options)


def test_requests_that_where_leaves_out_still_took_their_share():
    text = "at,t,path,host\n0,3,/a,x\n1,3,/b,y\n9,1,/a,x\n"
    with pytest.warns(ps.AccuracyWarning, match="by='path'"):
        read(text, latency="t", where={"path": "/a"})
    assert read(text, latency="t", where={"host": "x"}).size.tolist() == [3, 1]
    assert read(text, size="t", where={"path": "/a"}).size.tolist() == [3, 1]


def test_skipped_lines_are_counted(caplog):
    caplog.set_level("INFO", "psfast")
    text = "at=0 t=1\nrestarted\nat=5 t=2\n"
    read(text, size="t", pattern=r"at=(?P<at>\d) t=(?P<t>\d)")
    ps.read_trace(io.StringIO(text), pattern=r" t=(\d)")
    assert ["skipped 1 unmatched line" in message for message in caplog.messages] == [True, True]


def local_log(start, hours, count, zone="CET"):
    """Its timestamps are local times without their zone."""
    seconds = np.sort(np.random.default_rng(1).uniform(0, 3600 * hours, count))
    times = pd.Timestamp(start, tz="UTC") + pd.to_timedelta(seconds, "s")
    return pd.DataFrame({"at": times.tz_convert(zone).tz_localize(None), "ms": 5.0})


@pytest.mark.parametrize("order", ["as logged", "sorted", "shuffled"])
@pytest.mark.parametrize(
    ("start", "hours", "zone"),
    [
        ("2024-10-26 20:00", 9, "CET"),
        ("2024-10-27 00:30", 1.2, "CET"),
        ("2023-10-28 23:30", 2, "Europe/London"),
        ("2024-11-03 03:00", 6, "America/New_York"),
        ("2024-04-06 12:00", 7, "Australia/Sydney"),
        ("2024-03-30 20:00", 9, "CET"),
    ],
)
def test_a_change_of_the_clocks_shows_in_any_order(start, hours, zone, order):
    frame = local_log(start, hours, 5000, zone)
    frame = frame.sort_values("at") if order == "sorted" else frame
    frame = frame.sample(frac=1, random_state=1) if order == "shuffled" else frame
    with pytest.warns(ps.AccuracyWarning, match="summer time"):
        ps.read_log(frame, time="at", size="ms")
    frame = local_log(start, hours, 5000, "UTC").sample(frac=1, random_state=1)
    assert ps.read_log(frame, time="at", size="ms").size.size == 5000


def test_a_change_of_the_clocks_in_few_rows_and_in_spans():
    with pytest.warns(ps.AccuracyWarning, match="from 2024-10-27 02:00:00 twice"):
        read("at,ms\n2024-10-27 02:10:00,1\n2024-10-27 02:40:00,2\n2024-10-27 02:15:00,1\n", size=2)
    frame = local_log("2024-03-30 20:00", 9, 500)
    spans = pd.DataFrame({"a": frame["at"].values[:-1], "b": frame["at"].values[1:]})
    with pytest.warns(ps.AccuracyWarning, match="summer time"):
        ps.read_trace(spans, start="a", end="b")


@pytest.mark.parametrize("copies", [20, 1000])
def test_requests_that_were_logged_twice(copies):
    arrival, size = jobs(1000, 0.3)
    frame = pd.DataFrame({"at": arrival, "ms": size.round(), "kind": "a"})
    with pytest.warns(ps.AccuracyWarning, match=f"{copies} of {1000 + copies} rows have the same"):
        ps.read_log(pd.concat([frame, frame[:copies]]), time="at", size="ms")
    twins = pd.concat([frame, frame[:copies].assign(kind="b")])
    assert ps.read_log(twins, time="at", size="ms", by="kind").size.size == 1000 + copies


def test_batches_and_equal_sizes_are_neither_copies_nor_coarse():
    arrival, size = jobs(3000, 0.1)
    for sizes in (size, size.round(-1) + 10, 10):
        frame = pd.DataFrame({"at": arrival[:1000].repeat(3), "ms": sizes})
        assert ps.read_log(frame, time="at", size="ms").size.size == 3000


@pytest.mark.parametrize("fine", [1, 1000])
@pytest.mark.parametrize("tick", [10, 1000, 15.625])
def test_some_fine_timestamps_do_not_hide_coarse_ones(tick, fine):
    arrival, size = jobs(2000, 0.5)
    stamps = arrival // tick * tick
    stamps[-fine:] = stamps[-fine - 1] + 0.001 + (arrival[-fine:] - arrival[-fine])
    with pytest.warns(ps.AccuracyWarning, match=re.escape(f"tick every {tick:.3g} ms")):
        ps.read_log(pd.DataFrame({"at": stamps, "ms": size}), time="at", size="ms")


def test_one_fine_latency_does_not_hide_coarse_ones():
    arrival, size = jobs(2000, 0.5)
    frame = pd.DataFrame({"at": arrival, "t": np.append(size[1:] // 10, 0.001)})
    with pytest.warns(ps.AccuracyWarning, match="logged times are too coarse"):
        ps.read_log(frame, time="at", latency="t")
