"""JSON Lines and JSON arrays as a table, with a column for each key. A nested key is a.b."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from psfast.files.cells import from_texts, text_of
from psfast.files.lines import Cursor
from psfast.files.options import MAX_LINES, Options, listed, shown
from psfast.files.source import MAX_LINE
from psfast.files.table import MAX_COLUMNS, SAMPLE_ROWS, Batch, Head, Row, Table

MAX_DEPTH = 100
# An object that holds all the rows is parsed whole.
MAX_DOCUMENT = 64 << 20
_BATCH_RECORDS = 4096
_SPACE = re.compile(r"\s*")
_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"')

# The keys, or the places in a list, that lead to a value.
Path: TypeAlias = tuple[str | int, ...]
Record: TypeAlias = tuple[int, Any]


class JsonTable(Table):
    def __init__(self, cursor: Cursor, options: Options) -> None:
        super().__init__()
        options.refuse("header comments quotes totals ragged", "JSON")
        self._stream = stream = _Stream(cursor)
        self._records = stream.records()
        self._first = list(islice(self._records, SAMPLE_ROWS))
        word = "line"
        if len(self._first) == 1 and not stream.is_array:
            self._records = _rows_inside(*self._first[0], options)
            word = "row" if stream.has_lists else word
            self._first = list(islice(self._records, SAMPLE_ROWS))
        if not self._first:
            raise ValueError("there are no values")
        leaves = [dict(_leaves(record, ())) for _, record in self._first]
        self._examples = {p: v for row in leaves for p, v in row.items() if v is not None}
        self._paths = list(dict.fromkeys(chain(*leaves)))
        if len(self._paths) > MAX_COLUMNS:
            raise ValueError(f"the first rows have over {MAX_COLUMNS} keys; write one size a row")
        rows = [
            Row.of(line, [text_of(row.get(path)) for path in self._paths])
            for (line, _), row in zip(self._first, leaves, strict=True)
        ]
        self.head = Head.of([_name(path) for path in self._paths], rows, word)

    def batches(self, places: list[int]) -> Iterator[Batch]:
        paths = [self._paths[place] for place in places]
        yield _batch(self._first, paths)
        stream, schema = self._stream, _schema({path: self._examples.get(path) for path in paths})
        while True:
            while schema is not None and (batch := stream.read_lines_at_once(schema, paths)):
                yield batch
            if not (records := stream.rest_of_block(self._records)):
                return
            yield _batch(records, paths)


class _Stream:
    """The values in a text one after another, or those of one array."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor, self._line = cursor, cursor.line + 1
        self._decoder = codecs.getincrementaldecoder("utf-8-sig")("replace")
        self._text, self._at, self._count = "", 0, 0
        self._parse = json.JSONDecoder().raw_decode
        self.is_array = self.has_lists = False

    def records(self) -> Iterator[Record]:
        if self._peek() == "[" and not _is_list_a_line(self._text):
            self.is_array = True
            self._at += 1
            while self._peek() != "]":
                yield self._next(MAX_LINE)
                if self._peek() not in (",", "]"):
                    raise ValueError(
                        f"line {self._line}: the JSON array is cut short or lacks a comma"
                    )
                self._at += self._peek() == ","
            self._at += 1
            if self._peek():
                raise ValueError(f"line {self._line}: more follows the end of the JSON array")
        while self._peek():
            record = self._next(MAX_LINE if self._count else MAX_DOCUMENT)
            if self._count == 1:
                self.has_lists = any(isinstance(v, list) for _, v in _leaves(record[1], ()))
            yield record

    def rest_of_block(self, records: Iterator[Record]) -> list[Record]:
        found = []
        for record in islice(records, _BATCH_RECORDS):
            found.append(record)
            if self._is_between_blocks:
                break
        return found

    @property
    def _is_between_blocks(self) -> bool:
        is_used_up = self._text[self._at : self._at + 2] in ("", "\n")
        return is_used_up and not self.is_array and self._count > 1

    def read_lines_at_once(self, schema: Any, paths: list[Path]) -> Batch | None:
        """The next block by Arrow, if it has one plain object on each line."""
        from pyarrow import json as arrow_json

        cursor = self._cursor
        if not self._is_between_blocks or not cursor.has_more():
            return None
        block = cursor.block[cursor.offset :]
        text = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(text == ord("\n"))
        if not block.endswith(b"\n") or np.diff(ends, prepend=-1).max() > MAX_LINE:
            return None
        # Setting this bit turns [ into {. A line with few of either cannot be nested too deeply.
        openings = np.flatnonzero(text | 32 == ord("{")).searchsorted(ends)
        starts_objects = text[0] == ord("{") and (text[ends[:-1] + 1] == ord("{")).all()
        if not starts_objects or np.diff(openings, prepend=0).max() > MAX_DEPTH:
            return None
        try:
            table = arrow_json.read_json(
                pa.BufferReader(block),
                arrow_json.ReadOptions(use_threads=False, block_size=len(block) + 1),
                arrow_json.ParseOptions(schema, unexpected_field_behavior="ignore"),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != ends.size:
            return None
        lines = cursor.line + 1 + np.arange(ends.size)
        cursor.read_block()
        self._text, self._at, self._line = "", 0, cursor.line + 1
        return Batch([_field(table, path) for path in paths], lines)

    def _peek(self) -> str:
        """The next character that is no space, or "" at the end."""
        while True:
            self._move_to(_SPACE.match(self._text, self._at).end())  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._extend(1):
                return self._text[self._at : self._at + 1]

    def _move_to(self, place: int) -> None:
        self._line += self._text.count("\n", self._at, place)
        self._at = place

    def _extend(self, least: int) -> bool:
        pieces, size = [self._text[self._at :]], 0
        while size < least and self._cursor.has_more():
            pieces.append(self._decoder.decode(self._cursor.read_block()))
            size += len(pieces[-1])
        if size:
            self._text, self._at = "".join(pieces), 0
        return size > 0

    def _next(self, longest: int) -> Record:
        self._peek()
        line, self._count = self._line, self._count + 1
        if self._count > MAX_LINES:
            raise ValueError(f"a trace must have at most {MAX_LINES} rows")
        too_long = (
            f"line {line}: a JSON value is longer than {longest >> 20} MiB; write a row a line"
        )
        too_deep = f"line {line}: the JSON is nested over {MAX_DEPTH} deep"
        while True:
            try:
                value, end = self._parse(self._text, self._at)
                # A number may go on in the next block, after its point or its e too.
                if end + 2 < len(self._text) or self._text[-1] == "\n" or not self._extend(1):
                    break
            except RecursionError:
                raise ValueError(too_deep) from None
            except ValueError as error:
                # No token spans lines, so more text can mend only a fault on the last line.
                place, held = getattr(error, "pos", self._at), len(self._text) - self._at
                may_mend = self._text.find("\n", place) < 0
                if may_mend and held > longest:
                    raise ValueError(too_long) from None
                if not (may_mend and self._extend(held)):
                    self._move_to(min(place, len(self._text) - 1))
                    near = self._text[max(self._at - 30, 0) : self._at + 30].strip()
                    why = getattr(error, "msg", "a number is too long")
                    raise ValueError(
                        f"line {self._line}: this is not JSON near {shown(near)} ({why})"
                    ) from None
        if end - self._at > longest:
            raise ValueError(too_long)
        if end - self._at > 2 * MAX_DEPTH and _is_too_deep(self._text[self._at : end]):
            raise ValueError(too_deep)
        self._move_to(end)
        return line, value


def _is_list_a_line(text: str) -> bool:
    """Whether the first line is a whole array, and another follows."""
    first, _, rest = text.lstrip().partition("\n")
    return first.rstrip().endswith("]") and not first.startswith("[[") and rest.lstrip()[:1] == "["


def _is_too_deep(text: str) -> bool:
    if text.count("{") + text.count("[") <= MAX_DEPTH:
        return False
    marks = np.frombuffer(_STRING.sub("", text).encode(), np.uint8) | 32
    steps = (marks == ord("{")).astype(np.int8) - (marks == ord("}"))
    return bool(steps[steps != 0].cumsum().max(initial=0) > MAX_DEPTH)


def _leaves(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    """A list is a leaf, unless it is the row itself."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, (*path, key))
    elif isinstance(value, list) and not path:
        yield from (((place,), inner) for place, inner in enumerate(value))
    else:
        yield path, value


def _name(path: Path) -> str:
    return ".".join(key for key in path if isinstance(key, str))


def _rows_inside(line: int, document: Any, options: Options) -> Iterator[Record]:
    """A lone object may hold its rows in a list, or its columns in lists of one length."""
    leaves = _leaves(document, ())
    lists = {_name(path): value for path, value in leaves if isinstance(value, list) and value}
    if names := options.column_names:
        lists = {
            key: value
            for key, value in lists.items()
            if any(f"{name}.".casefold().startswith(f"{key}.".casefold()) for name in names)
        } or lists
    if len(set(map(len, lists.values()))) > 1:
        raise ValueError(
            f"the lists {listed(list(map(shown, lists)))} differ in length; give "
            f"{options.name('column')} as one of them, or as a key in one, such as list.key"
        )
    if not lists:
        yield line, document
    for count, values in enumerate(zip(*lists.values(), strict=True), 1):
        yield count, dict(zip(lists, values, strict=True))


def _batch(records: list[Record], paths: list[Path]) -> Batch:
    cells = []
    for path in paths:
        values = [record for _, record in records]
        for key in path:
            if isinstance(key, str):
                values = [v.get(key) if isinstance(v, dict) else None for v in values]
            else:
                values = [v[key] if isinstance(v, list) and key < len(v) else None for v in values]
        cells.append(from_texts([_unambiguous(value) for value in values]))
    return Batch(cells, np.array([line for line, _ in records]))


def _unambiguous(value: Any) -> str:
    """The point in a JSON number never sets off thousands, so 1.234 is written 1.2340."""
    text = text_of(value)
    return (
        text + "0"
        if isinstance(value, float) and text[-4:-3] == "." and 1 <= abs(value) < 1000
        else text
    )


def _schema(examples: dict[Path, Any]) -> Any:
    """None if Arrow could not tell the values by these paths."""
    if not all(path and isinstance(path[0], str) for path in examples):
        return None
    fields = []
    for key in dict.fromkeys(path[0] for path in examples):
        inner = {path[1:]: value for path, value in examples.items() if path[0] == key}
        value = inner.get(())
        if () not in inner or len(inner) > 1:
            if (nested := _schema(inner)) is None:
                return None
            kind = pa.struct(nested)
        elif isinstance(value, bool):
            kind = pa.bool_()
        elif isinstance(value, int | float):
            kind = pa.int64() if isinstance(value, int) and abs(value) > 2**53 else pa.float64()
        else:
            kind = pa.string()
        fields.append((key, kind))
    return pa.schema(fields)


def _field(table: Any, path: Path) -> Any:
    column = table[path[0]].combine_chunks()
    for key in path[1:]:
        column = column.flatten()[column.type.get_field_index(key)]
    return column
