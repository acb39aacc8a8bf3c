"""Blocks, compression, other formats and the limits."""

import gzip
import io

import pytest

import psfast as ps
from psfast.files import gathering, lines, rows, source


def read(data, **options):
    return ps.read_trace(io.BytesIO(data), **options).values.tolist()


class Endless:
    def __init__(self, piece):
        self.piece = piece

    def read(self, size):
        return self.piece * max(1, size // len(self.piece))


class Trickle(io.BytesIO):
    def read(self, size):
        return super().read(1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("block", range(64, 71))
def test_values_and_line_numbers_do_not_depend_on_the_blocks(monkeypatch, block, encoding):
    monkeypatch.setattr(source, "BLOCK", block)
    text = "é,size\r\n" + "".join(f'"é\r\nx",{n}.5\r\n\r\n' for n in range(50))
    values = [n + 0.5 for n in range(50)]
    assert read(text.encode(encoding)) == values
    assert read(text.encode(encoding), skip_lines=31, last_line=121) == values[10:40]
    with pytest.raises(ValueError, match="line 152: '-1'"):
        read(gzip.compress((text + "a,-1").encode(encoding)))


def test_a_slow_pipe():
    assert ps.read_trace(Trickle(gzip.compress(b"1\n2\n"))).values.tolist() == [1, 2]


def test_gzip_members_are_joined():
    assert read(gzip.compress(b"size\n1\n") + gzip.compress(b"size\n2\n")) == [1, 2]


def test_gzip_cut_anywhere_is_refused():
    packed = gzip.compress(b"1.5\n2.5\n" * 20)
    for end in range(2, len(packed)):
        with pytest.raises(ValueError, match="cut short or damaged"):
            read(packed[:end])


def test_a_gzip_bomb(monkeypatch):
    monkeypatch.setattr(source, "ANY_EXPANSION_UP_TO", 1000)
    with pytest.raises(ValueError, match="expand over 200 times"):
        read(gzip.compress(b"1\n" * 10**6))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04\x14\x00", "xlsx"),
        (b"PAR1\x15\x04", "Parquet"),
        (gzip.compress(b"\x93NUMPY\x01\x00", mtime=0), "NumPy"),
        (bytes(range(256)), "binary data"),
        ("1\n2\n3".encode("utf-16")[:-1], "near line 3, the text is cut short"),
    ],
)
def test_other_formats_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (b"1", "line 1 is longer than 1 MiB"),
        (b"1\n", "at most 5000 values; give last_line=5000"),
        (b"1\n" + b"\n" * 10**6, "at most 2000000 lines"),
        (b"1\n" + b"#\n" * 99, "at most 1000 comments"),
        (b"\0", "binary data"),
    ],
    ids=["line", "values", "blanks", "comments", "zeros"],
)
def test_endless_input_is_refused(monkeypatch, piece, message):
    monkeypatch.setattr(gathering, "MAX_VALUES", 5000)
    monkeypatch.setattr(lines, "MAX_LINES", 2_000_000)
    monkeypatch.setattr(rows, "MAX_ASIDES", 1000)
    with pytest.raises(ValueError, match=message):
        ps.read_trace(Endless(piece))


@pytest.mark.parametrize("bad", ["a,5x", "a"])
def test_the_end_of_a_block_is_not_taken_for_the_end_of_the_values(monkeypatch, bad):
    monkeypatch.setattr(source, "BLOCK", 32)
    for count in range(30, 38):
        with pytest.raises(ValueError, match=f"line {count + 1}: .*where or pattern$"):
            read(("a,1\n" * count + bad + "\n" + "a,1\n" * 9).encode())


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ("a,{}\n\n", {}),
        ('a, "b, ""c""" , {} ms\n', {}),
        ('  h\t"GET /a b"   {}  \n', {}),
        ("a;1\u202f00{0},5;x\nb;1\u202f00{0},5\n", {"ragged": True, "header": False}),
    ],
)
def test_arrow_reads_the_plain_rows(monkeypatch, row, options):
    monkeypatch.setattr(rows.RowSplitter, "read", None)
    text = "".join(map(row.format, range(10)))
    values = [1000.5 + n // 2 for n in range(20)] if options else list(range(10))
    assert read(text.encode(), **options) == values
