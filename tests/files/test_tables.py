"""Tables of a law, histograms, and files that only look like samples."""

import io
from pathlib import Path

import pandas as pd
import pytest
from support import approx

import psfast as ps

SAMPLES = Path(__file__).parents[2] / "docs" / "samples"
STEPS, LINEAR = (
    ps.Empirical([1, 3, 10], [0.5, 0.25, 0.25]),
    ps.Piecewise([1, 3, 10], [0.5, 0.75, 1]),
)
METRICS = """# TYPE up gauge
up 1
api_seconds_bucket{path="/a",le="0.5"} 1
api_seconds_bucket{path="/a",le="1"} 2
api_seconds_bucket{path="/a",le="+Inf"} 2
api_seconds_bucket{le="+Inf",path="/b}"} 4e0 1700000000000
api_seconds_bucket{le="2",path="/b}"} 4 1700000000000
db_seconds_bucket{le="1"} 9
db_seconds_bucket{le="+Inf"} 10
"""
HDR = (SAMPLES / "latency.hgrm").read_text()


def read(text, *column, **options):
    return ps.read_trace(io.StringIO(text), *column, **options)


@pytest.mark.parametrize(
    ("text", "cdf"),
    [
        ("1 0.5\n3 0.75\n10 1\n", 2),
        ("1 50\n3 75\n10 100\n", 2),
        ("50%,1\n75 %,3\n100%,10\n", 1),
        ("size;cdf\n1;0,5\n3;0,75\n10;1\n", "cdf"),
        ("1,2\n3,3\n10,4\n", 2),
        ("1 7 0.5\n3 7 0.75\n10 7 1\n", 3),
        ('[{"x":1,"F":0.5},{"x":3,"F":0.75},{"x":10,"F":1}]', "F"),
    ],
)
def test_a_cdf(text, cdf):
    assert read(text, cdf=cdf, between="steps") == STEPS
    assert read(text, cdf=cdf, between="linear") == LINEAR


@pytest.mark.parametrize("weights", [(2, 1, 1), (0.5, 0.25, 0.25), ("50%", "25%", "25%")])
def test_weights(weights):
    assert read("size,w\n1,{}\n3,{}\n10,{}\n".format(*weights), weights="w") == STEPS


def rows(count, row):
    return "".join(" ".join(map(str, row(n))) + "\n" for n in range(1, count + 1))


@pytest.mark.parametrize(
    ("text", "columns", "hint"),
    [
        ("1 0.5\n3 0.75\n10 1\n", [None, 1, 2], "column=1 and cdf=2"),
        ("1 1 0.5\n3 1 0.75\n10 1 1\n", [None, 1, 2, 3], "column=1 and cdf=3"),
        ("p,ms\n50%,1\n75%,3\n99%,10\n", [None, 2], "column='ms' and cdf='p'"),
        ("ms,count,cdf\n1,2,0.5\n3,1,0.75\n10,1,1\n", [None, 1, 2, 3], "cdf='cdf'"),
        (rows(500, lambda n: (n * n, n / 500)), [None, 1, 2], "cdf=2"),
        (rows(500, lambda n: (n, n / 500)), [None, 1], "cdf=2"),
        (rows(6, lambda n: (n**3, n * n + 20)), [1], "cdf=2"),
        ("10 0.25\n1 0.5\n3 0.25\n", [None, 1, 2], "column=1 and weights=2"),
        (rows(500, lambda n: (n * n, 0.001 + n % 2 * 0.002)), [1, 2], "weights=2"),
        ("ms,count\n10,1\n1,2\n", [None, 1, 2], "column='ms' and weights='count'"),
        ("   4 1\n  90 2\n  31 5\n   7 9\n   1 20\n", [2], "column=2 and weights=1"),
        ("1 1\n2 0.6\n5 0.3\n9 0.1\n20 0\n", [None, 1, 2], "tail probability"),
        ("name,avg,max\na,1,5\nb,2,7\n", [2, 3], "summary"),
        ("p50 1\np90 3\np99 10\n", [None, 2], "summary"),
        ("metric,value\n" + "a,1\n" * 300 + "b,2\n", [None, 2], "where={'metric': 'a'}"),
        ("t,unit\n" + "2,ms\n" * 300 + "3,us\n", [None, 1], "line 302: .* unit='ms'"),
        ("ms,num_requests\n10,1\n1,2\n", [None, 1], "weights='num_requests'"),
        ("ms,requests\n1,7\n3,9\n10,2\n", [None, 1], "weights='requests'"),
        ("ms,2\nus,3\n", [None, 2], "line 2: .* unit='ms'"),
        ("1 0.33\n3 0.33\n8 0.17\n9 0.08\n30 0.08\n", [None, 1, 2], "weights=2"),
        ("0 0\n3 0.75\n10 1\n", [None, 1], "cdf=2, with between='linear', since"),
        ("_measurement,_field,_value\nweb,t,1\nweb,n,2\n", [3], "'_field': 't'"),
        ("ms,count(*)\n10,1\n1,2\n", [None, 1], "weights="),
        ("90 2\n31 20\n7 5\n4 1\n1 9\n", [2], "column=2 and weights=1"),
        ("ms,n,pct\n1,2,50\n3,1,25\n10,1,25\n", [1], "weights='pct'"),
        ("ms,a,b,c,d,cdf\n1,0,0,0,0,0.5\n3,0,0,0,0,0.75\n9,0,0,0,0,1\n", [1], "cdf='cdf'"),
        ("10 1\n3 0.75\n1 0.5\n", [None, 1], "cdf=2, once the rows are sorted"),
        ("lo hi count\n" + rows(6, lambda n: (n**2, n**2 + 2, n % 4)), [2], "weights='count'"),
        ("0-10,7\n10-20,2\n20-50,4\n", [None, 2], "histogram .* weights=2"),
        ("<=1ms 7\n<=5ms 2\n<=9ms 4\n", [None, 2], "histogram .* weights=2"),
    ],
    ids=range(30),
)
def test_what_is_no_sample_is_refused_unless_overruled(text, columns, hint):
    for column in columns:
        with pytest.raises(ValueError, match=hint):
            read(text, column)
    cells = [line.replace(",", " ").split()[columns[-1] - 1] for line in text.splitlines()]
    values = [float(cell) for cell in cells if cell[0].isdigit()]
    assert read(text, columns[-1], as_is=True).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (rows(100, lambda n: (n, n * n + 0.5)), 2),
        (rows(300, lambda n: (n * n / 7, (n % 7 + 1) / 2000)), 2),
        (rows(9, lambda n: (n * n, n * 37 % 7 + 1)), 2),
        (rows(300, lambda n: (min(n, 299), n * 37 % 11 + 1)), 1),
        (rows(9, lambda n: (n**3 * 37 % 101 / 7, n * 37 % 11 + 1)), 1),
        (rows(9, lambda n: (1700000000 + n * n, n * n)), 2),
        ("id ms\n" + rows(9, lambda n: (n * 37 % 11, n * n)), "ms"),
        ("path count ms\n" + rows(9, lambda n: ("/a", 1, n * 37 % 11)), "ms"),
        ("ms,requests\n5,2\n9,1\n5,3\n", "ms"),
        ("path,count\n/a,5\n/b,9\n", "count"),
        ("measurement,ms\nfirst,5\nsecond,9\n", "ms"),
        ("every,ms\nday,5\nhour,9\n", "ms"),
        ("p74 1\np99 5\np70 2\np82 9\n", 2),
        ("0-9,0.4\n10-19,0.9\n20-29,0.7\n", 2),
        ("ms,unit\n5,A\n9,B\n", "ms"),
        ("wait,in,took\n5,ms,1\n9,us,2\n", "took"),
        ("ms max_threads\n" + rows(9, lambda n: (n * 37 % 11, n % 2)), "ms"),
        ("ms bytes\n" + rows(9, lambda n: (n * n, n * 370 % 110 + 7)), "ms"),
        ("bytes ms\n" + rows(9, lambda n: (n**3, n * n)), "ms"),
        ("bytes seconds\n" + rows(300, lambda n: (n * n, (n % 7 + 1) / 100)), "bytes"),
        ("ms min_heap max_heap avg_cpu\n" + rows(9, lambda n: (n * 37 % 11, 1, 2, n % 3)), "ms"),
        ("max_tokens min_tokens\n" + rows(9, lambda n: (n * 37 % 11, n % 2)), "max_tokens"),
        (rows(9, lambda n: (f"2024-05-0{n}", n * 37 % 11)), 2),
        (rows(9, lambda n: (f"2024-0{n}", n * 37 % 11)), 2),
        (rows(30, lambda n: (f"1-{n}", n * 37 % 11)), 2),
    ],
    ids=range(25),
)
def test_samples_that_resemble_tables_are_read(text, column):
    assert read(text, column) == read(text, column, as_is=True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1 0.5\n\n3 0.4\n9 1\n", {}, "line 3: the cdf falls from 0.5 to 0.4"),
        ("3 0.5\n1 1\n", {}, "line 2: the size falls"),
        ("1 0.5\n3 0.999\n", {}, "line 2: the cdf ends at 0.999"),
        ("1 50\n3 90\n9 99\n", {}, "line 3: the cdf ends at 99"),
        ("1 0\n3 0\n", {}, "0 throughout"),
        ("3.75\n1 0.5\n3 0.75\n10 1\n", {}, "line 1: '3.75' is the table's mean .*'steps'"),
        ("1 0.5\n3 1\n", {"between": None}, "cdf needs between='linear' if"),
        ("1 0.5\n3 1\n", {"cdf": None}, "between needs cdf"),
        ("1 0.5\n3 1\n", {"weights": 2}, "weights or cdf, not both"),
        ("1 0.5\n3 1\n", {"column": 2}, "another column"),
        ("1 0.5\n3 0.7\n9 1\n", {"cdf": None, "between": None, "weights": 2}, "is cumulative"),
        ("1 5\n3 -1\n", {"cdf": None, "between": None, "weights": 2}, "line 2: .* negative"),
    ],
)
def test_bad_tables(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **{"cdf": 2, "between": "linear"} | options)


def test_where_chooses_a_histogram():
    assert read(METRICS, where={"path": "/a"}) == ps.Piecewise([0, 0.5, 1], [0, 0.5, 1])
    assert read(METRICS, "api_seconds", where={"path": "/b}"}, unit="ms").mean == 1000
    assert read(METRICS, where={"path": "/a"}, between="steps").mean == 0.75


def test_wide_buckets_are_warned_of():
    with pytest.warns(ps.AccuracyWarning, match="mean of 0.5, but the histogram's sum gives 0.1"):
        read(METRICS + 'api_seconds_sum{path="/a"} 0.2\n', where={"path": "/a"})


@pytest.mark.parametrize(
    "text",
    [
        HDR.replace("            inf", ""),
        "Running 30s test\n 50.000%  2.00ms\n  Detailed spectrum:\n"
        + HDR
        + "---\n  1000 requests\n",
        "\n".join(",".join(line.split()) for line in HDR.splitlines()),
    ],
    ids=["short last row", "within a report", "csv"],
)
def test_hdr_histograms(text):
    assert read(text).mean == approx(9.6, 1e-14)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (METRICS, {}, r"several histograms; give one of where=\{'metric': 'api_seconds', 'path'"),
        (METRICS, {"where": {"path": "/c"}}, "no histogram meets where"),
        (METRICS, {"column": "db_seconds"}, "line 9: 1 of 10 samples lie in the open last bucket"),
        (METRICS * 2, {"where": {"path": "/a"}}, "line 12 repeats a bucket"),
        (METRICS[: METRICS.rindex("db_")], {"column": "db_seconds"}, r'le="\+Inf"'),
        ('# TYPE t summary\nt{quantile="0.5"} 1\nt_count 9\n', {}, "no histogram"),
        (METRICS[:-3] + "8\n", {"column": "db_seconds"}, "line 9: the cdf falls from 9 to 8"),
        (HDR * 2, {}, "line 12 starts another histogram"),
        (HDR, {"last_line": 7}, "line 7: the histogram ends before"),
        (HDR, {"column": 3}, "table of sizes"),
        (HDR, {"column": 1, "weights": "TotalCount"}, "is cumulative"),
    ],
    ids=range(11),
)
def test_bad_histograms(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("name", "options", "hint"),
    [
        ("cdf_mean_first.txt", {}, "column=1 and cdf=2"),
        ("k6.csv", {}, r"one of 3 \('metric_value', such as '1.000000'\)$"),
        ("k6.csv", {"column": 3}, "where={'metric_name': 'http_req_duration'}"),
        ("locust_stats.csv", {"column": "Request Count"}, "summary"),
        ("gatling_simulation.log", {}, "where={1: 'REQUEST'}"),
        ("gatling_simulation.log", {"where": {1: "REQUEST"}}, "; give start=4 and end=5"),
        ("haproxy.log", {"skip_lines": 1}, "numbers; for lines of text, give pattern"),
        ("labelled_time.log", {"column": 13}, "line 3: [^;]*; for lines of text, give pattern"),
        ("uwsgi.log", {"column": 24}, "line 3: the size is in 'micros'.* unit='msecs'"),
    ],
)
def test_the_hints_on_the_samples(name, options, hint):
    with pytest.raises(ValueError, match=hint):
        ps.read_trace(SAMPLES / name, **options)


def test_a_bad_row_among_good_ones_does_not_suggest_ending_there():
    for bad in ("b,oops", "b"):
        with pytest.raises(ValueError, match=r"line 3: .*where or pattern$") as caught:
            read(f"path,ms\na,1\n{bad}\nc,2\nd,3\n")
        assert "last_line" not in str(caught.value)


def test_summaries_and_counts_of_a_series_are_no_samples():
    series = pd.Series([1.0, 1, 3, 10], name="ms")
    for source in (series.describe(), io.StringIO(series.describe().to_csv())):
        with pytest.raises(ValueError, match="summary"):
            ps.read_trace(source)
    with pytest.raises(ValueError, match="summary"):
        read("min 1\nmedian 4\np90 12\nmax 99\n", totals="skip")
    with pytest.raises(ValueError, match="weights='count'"):
        ps.read_trace(series.rename(None).value_counts())
    for named in (series, series.rename(None)):
        assert ps.read_trace(named.value_counts(), weights="count").mean == STEPS.mean


def test_percentiles_whose_unit_changes():
    with pytest.raises(ValueError, match="column 1 is cumulative"):
        read("50% 250us\n75% 491us\n90% 700us\n99% 5.8ms\n", unit="ms")


def test_a_column_of_units_that_is_named_for_times():
    text = "real_time,cpu_time,time_unit\n1,1,s\n2,2,ms\n"
    assert read(text, "real_time", unit="ms").values.tolist() == [1000, 2]


def test_xml_on_one_line():
    text = '<?xml version="1.0"?><r><s t="1"/><s t="5"/></r>\n'
    assert read(text, pattern=' t="([0-9]+)"').values.tolist() == [1, 5]


@pytest.mark.parametrize(
    ("text", "column", "weights"),
    [
        ("1 90\n7 12\n33 40\n", 1, 2),
        ("90 7\n12 33\n5 19\n", 2, 1),
        ("100 5\n10 2\n2500 9\n50 31\n", 1, 2),
        ("128 5\n16 2\n4096 9\n", 1, 2),
        ("37 5\n11 90\n230 1\n18 31\n94 2\n", 1, 2),
        (rows(40, lambda n: (n * 37 % 53, n * n % 17 + 1)), 1, 2),
        ("1 0.2\n3 0.16\n8 0.01\n12 0.4\n31 0.09\n", 1, 2),
        ("ms,requests\n37,5\n11,2\n94,9\n", "ms", "requests"),
        ("host,ms,count\na,5,2\nb,5,7\nb,3,1\n", "ms", "count"),
    ],
    ids=range(9),
)
def test_mere_signs_of_counts_warn(text, column, weights):
    with pytest.warns(ps.AccuracyWarning, match=f"if so, give weights={weights!r}"):
        law = read(text, column)
    assert law == read(text, column, as_is=True) != read(text, column, weights=weights)


def test_a_lone_column_of_counts_warns():
    with pytest.warns(ps.AccuracyWarning, match="named for counts; give column='count'"):
        assert read("path,count\n/a,5\n/b,9\n").mean == 7


@pytest.mark.parametrize(
    "row", ["{unit},{size}", "/a {unit} {size}", "170000000{n} {unit} {size}", "{size},{unit}"]
)
def test_a_column_of_units_on_either_side(row):
    sizes = [(2, "s")] * 5 + [(850, "ms")]
    text = "".join(row.format(n=n, size=s, unit=u) + "\n" for n, (s, u) in enumerate(sizes))
    column = row.replace(",", " ").split().index("{size}") + 1
    with pytest.raises(ValueError, match=r"line 6: the size is in 'ms'.* unit='s'"):
        read(text, column)
    assert read(text, column, unit="ms").values.tolist() == [2000] * 5 + [850]


def test_titles_and_totals_are_no_kinds_of_row():
    body = "path,code,ms\na,200,1\na,200,2\nb,404,3\nb,404,4\n"
    assert read("Host,1\nHost,2\n" + body, "ms").mean == 2.5
    assert read(body + "Total,3\nTotal,7\n", "ms", totals="skip").mean == 2.5


def test_a_bad_first_row_does_not_suggest_dropping_the_names():
    with pytest.raises(ValueError, match=r"line 2: .*where or pattern$"):
        read("path,ms\na,#DIV/0!\nb,2\nc,3\n", "ms")
