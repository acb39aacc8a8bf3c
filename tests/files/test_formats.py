"""JSON, Parquet, frames and patterns; and `where`, `unit` and spans, which work in all of them."""

import gzip
import io
import json
import re

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import psfast as ps
from psfast.files import frames, gathering, json_table, source
from psfast.files.frames import frame_table
from psfast.files.options import Options

ROWS = [
    {"kind": "aé"[n % 2], "code": 200 + n % 3, "took": {"ms": n + 0.125 * (n % 3)}}
    for n in range(900)
]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)
FLAT = pd.json_normalize(ROWS)


def read(data, *column, **options):
    data = data.encode() if isinstance(data, str) else data
    data = io.BytesIO(data) if isinstance(data, bytes) else data
    return ps.read_trace(data, *column, **options).values.tolist()


def as_parquet(table):
    parquet.write_table(table, file := io.BytesIO(), row_group_size=250)
    return file.getvalue()


FORMS = {
    "csv": lambda: FLAT.to_csv(index=False),
    "lines": lambda: LINES,
    "lines with gaps": lambda: "\ufeff" + LINES.replace("}\n", "}\r\n\r\n", 400).rstrip(),
    "array": lambda: json.dumps(ROWS),
    "indented array": lambda: json.dumps(ROWS, indent=1, ensure_ascii=False).encode("utf-16"),
    "indented objects": lambda: "".join(json.dumps(row, indent=1) for row in ROWS),
    "dotted keys": lambda: FLAT.to_json(orient="records", lines=True),
    "columns": lambda: json.dumps(FLAT.to_dict("list")),
    "parquet": lambda: as_parquet(pa.Table.from_pylist(ROWS)),
    "packed parquet": lambda: gzip.compress(as_parquet(pa.Table.from_pylist(ROWS))),
    "arrow": lambda: pa.Table.from_pylist(ROWS),
    "arrow of views": lambda: pa.Table.from_pylist(ROWS).set_column(
        0, "kind", pa.array(FLAT["kind"].tolist(), pa.string_view())
    ),
    "pandas": lambda: FLAT.astype({"kind": "category"}).set_index("code"),
    "pandas of dicts": lambda: pd.DataFrame(
        [*ROWS[:-1], ROWS[-1] | {"took": {"a": 0, **ROWS[-1]["took"]}}]
    ),
}


@pytest.fixture
def _small_blocks(monkeypatch):
    monkeypatch.setattr(source, "BLOCK", 997)
    monkeypatch.setattr(source, "MAX_LINE", 997)
    monkeypatch.setattr(frames, "BATCH_ROWS", 301)


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize("form", FORMS)
def test_every_format_reads_alike(form, monkeypatch):
    data = FORMS[form]()
    assert read(data, "took.ms") == FLAT["took.ms"].tolist()
    chosen = FLAT.query("kind == 'é' and code != 201")["took.ms"].tolist()
    assert read(data, "took.ms", where={"kind": "é", "code": [200, "202"]}) == chosen
    with pytest.raises(
        ValueError, match=r"no row with a size meets where; column . .'kind'. holds 'a'"
    ):
        read(data, "took.ms", where={"kind": "b"})
    monkeypatch.setattr(gathering, "MAX_VALUES", 899)
    with pytest.raises(ValueError, match="at most 899 values"):
        read(data, "took.ms")


@pytest.mark.usefixtures("_small_blocks")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"took": {"ms": -1}}', "is negative"),
        ('{"took": {"ms": "slow"}}', "is not a number"),
        ('{"took": {"ms": true}}', "is not a number"),
        ('{"took": {"ms": 1e999}}', "is not finite"),
        ('{"took": null}', "is a missing value"),
        ('{"took": 5}', "is a missing value"),
        ('{"took": {"ms": 1,}}', "not JSON near"),
        ("server started", "not JSON near"),
        ('{"a":' + "[" * 101 + "]" * 101 + "}", "nested over 100 deep"),
        ('{"a":' + "[" * 10**5, "nested over 100 deep"),
        ('{"a":"' + "x" * 2**20 + '"}', "longer than 1 MiB"),
    ],
    ids=range(11),
)
def test_bad_json_names_its_line(line, message):
    with pytest.raises(ValueError, match=f"line 901: .*{message}"):
        read(LINES + line + "\n" + LINES, "took.ms")


def test_arrow_reads_the_later_blocks_of_json_lines(monkeypatch):
    monkeypatch.setattr(source, "BLOCK", 5000)
    counts, batch = [], json_table._batch
    monkeypatch.setattr(json_table, "_batch", lambda r, p: counts.append(len(r)) or batch(r, p))
    assert read(LINES + '{"a": 1}\n', "took.ms", skip_missing=True) == FLAT["took.ms"].tolist()
    assert sum(counts) < 350


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("[850, 1.234, 2]", None),
        ('["850ms", "1.234ms", "2000us"]', None),
        ("[[0, 850], [0, 1.234], [0, 2]]", 2),
        ("[0, 850]\n[0, 1.234]\n[0, 2]\n", 2),
        ('{"version": 3, "sizes": [850, 1.234, 2]}', None),
        ('{"pages": [1], "log": {"all": [{"t": 850}, {"t": 1.234}, {"t": 2}]}}', "log.all.t"),
        ('{"t": 850, "unit": "ms"}{"t": 1.234, "unit": "ms"}{"t": 2000, "unit": "us"}', None),
    ],
)
def test_shapes_of_json(text, column):
    assert read(text, column, unit="ms") == [850, 1.234, 2]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("[1, 2, 3", {}, "cut short"),
        ("[[1], [2]] 3", {}, "more follows"),
        ("# run 7\n" + LINES, {}, "JSON starts at line 2; give skip_lines=1"),
        ("[]", {}, "no values"),
        ('{"a": [1], "b": [1, 2]}', {}, "differ in length"),
        (LINES, {"header": True}, "header does not apply to JSON"),
        (as_parquet(pa.table({"t": [1]}))[:-9], {}, "Parquet file is cut short"),
        (pd.DataFrame({"t": []}), {}, "no values"),
        (pd.DataFrame({"t": [1, None]}), {}, "the table: row 2: .* missing value"),
        (pd.DataFrame({"t": [1, "x", 2]}), {}, "row 2: 'x' .* not a number"),
        (pd.DataFrame({"t": [1.0, -2]}), {}, "row 2: '-2' .* negative"),
        (pd.DataFrame([[1, 2]]), {"column": 1}, "named by numbers"),
        (FLAT, {"skip_lines": 1}, "skip_lines does not apply"),
        ("t=1\n", {"pattern": "t=.*"}, "pattern must be text with a group"),
        ("t=1\n", {"pattern": "t=(.*"}, "pattern must be a regular expression"),
        ("t=1\n", {"pattern": "u=(.*)"}, "no line matches pattern; the first is 't=1'"),
        ("1ms\n2kB\n", {"unit": "ms"}, "line 2: '2kB' .* cannot be converted to ms"),
        ("1ms\n2s\n", {}, "line 2: .* give unit='ms'"),
        ("1\n", {"unit": "furlong"}, "unit must be"),
        ("1\n", {"where": "a=b"}, "where must be a dict"),
        ("1,2\n5,4\n", {"start": 1, "end": 2}, "line 2: it ends before it starts"),
        ("1,2\n", {"start": 1}, "start and end together"),
        (
            "#Fields: a b\nx 1\n#Fields: b a\n2 3\n",
            {"column": "b"},
            "line 3: .* changes the columns",
        ),
    ],
    ids=range(23),
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        read(data, **options)


def test_a_parquet_file_and_its_limits(tmp_path, monkeypatch):
    (path := tmp_path / "sizes").write_bytes(as_parquet(pa.table({"t": [1.5] * 900})))
    assert read(path) == [1.5] * 900
    monkeypatch.setattr(source, "MAX_BYTES", 5000)
    with pytest.raises(ValueError, match="at most 0 GiB"):
        read(path)
    monkeypatch.setattr(frames, "MAX_LINES", 899)
    with pytest.raises(ValueError, match="at most 899 rows"):
        read(path)


def test_durations_in_a_frame():
    took = pd.Series(pd.to_timedelta(["1500us", None, "2s"]))
    assert read(took, skip_missing=True) == [0.0015, 2]
    assert read(took, skip_missing=True, unit="ms") == [1.5, 2000]


@pytest.mark.parametrize(
    ("text", "unit", "values"),
    [
        (
            "850us\n1.234s\n12µs\n1m3.5s\n2h0m0s\n7\n0s\n",
            "ms",
            [0.85, 1234, 0.012, 63500, 72e5, 7, 0],
        ),
        ("1 KiB\n2 kB\n3 bytes\n", "B", [1024, 2000, 3]),
        ("a,1,msecs\nb,2,micros\n", "us", [1000, 2]),
        ("unit,t\ns,1\ns,2\n", "ms", [1000, 2000]),
    ],
)
def test_units(text, unit, values):
    assert read(text, unit=unit) == values


@pytest.mark.parametrize("name", ["ms", "latency_ms", "Time (ms)", "tookMs"])
def test_bare_values_are_not_converted_by_their_name(name):
    with pytest.warns(ps.AccuracyWarning, match="if they are in ms, give unit='ms'"):
        assert read(f"path,{name}\na,5\n", unit="s") == [5]
    assert read("path,items\na,5\n", unit="s") == read("path,bytes_per_s\na,5\n", unit="ms") == [5]


def test_where_warns_of_another_case():
    with pytest.warns(ps.AccuracyWarning, match="left out the rows with 'get'"):
        assert read("verb,t\nGET,1\nget,2\nPUT,3\n", where={"verb": "GET"}) == [1]


def test_a_pattern_with_where():
    text = "started\nat=info path=/a took=850us\nat=info path=/b took=9s\n\npath=/a took=1.2s\n"
    pattern = r"path=(?P<path>\S+) took=(?P<took>\S+)"
    assert read(text, pattern=pattern, where={"path": "/a"}, unit="ms") == [0.85, 1200]
    assert read(text, pattern=re.compile(r"took=(\S+)"), unit="s", skip_lines=2) == [9, 1.2]


@pytest.mark.parametrize(
    ("rows", "unit", "values"),
    [
        ("1700000000000000001,1700000000000000004\n", None, [3]),
        ("1700000000000,1700000000250\n", "s", [0.25]),
        ("2024-05-01T10:00:00Z,2024-05-01T12:00:01.5+02:00\n", None, [1.5]),
        ("-1.5,2\n", "ms", [3.5]),
    ],
)
def test_an_end_less_a_start(rows, unit, values):
    assert read("a,b\n" + rows, start="a", end="b", unit=unit) == values


def test_the_fields_of_zeek():
    assert read("#path\tconn\n#fields\tid\tt\n#types\tstring\tinterval\nx\t1.5\n", "t") == [1.5]


def test_long_cells_make_short_batches():
    labels = pa.DictionaryArray.from_arrays(pa.array([0] * 3000), ["x" * 100_000])
    table = frame_table(pa.table({"label": labels}), Options())
    sizes = [batch.cells[0].nbytes for batch in table.batches([0])]
    assert max(sizes) < 2**26 < 3e8 < sum(sizes)


def test_a_pattern_loses_neither_a_unit_nor_digits():
    text = "9 bytes in 12 msecs d=1\n9 bytes in 500 micros d=1\n9 bytes in 1m3s d=1\n"
    with pytest.raises(ValueError, match=r"line 2: '500 micros' .* give unit='msecs'"):
        read(text, pattern=r"in (\d+)")
    assert read(text, pattern=r"in (\d+)", unit="ms") == [12, 0.5, 63_000]
    assert read(text, pattern=r"in (\d+)", as_is=True) == [12, 500, 1]
    assert read("t=5 d=1\nt=7 ms=2\nt=9 m\n", pattern=r"t=(\d+)") == [5, 7, 9]
    assert read("2 ms\n3 m\n", pattern=r"(\d+) (\w+)", unit="ms") == [2, 180_000]
    for pattern in (r"in (\d+) msecs", r"in (\d+ msecs)"):
        with pytest.warns(ps.AccuracyWarning, match="line 2 only because its size is in micros"):
            assert read(text, pattern=pattern) == [12]
    with pytest.raises(ValueError, match=r"line 2: pattern takes only '8' of '8\.5'"):
        read("t=3\nt=8.5\n", pattern=r"t=(\d+)")
