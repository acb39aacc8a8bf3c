"""Bytes in, blocks of whole lines out: unpacking, decoding and line ends."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

from psfast.files.options import Options

BLOCK = 1 << 20
MAX_LINE = 1 << 20
MAX_BYTES = 16 << 30
# Logs shrink tenfold or so. Past this size, a ratio of hundreds is a bomb.
MAX_EXPANSION, ANY_EXPANSION_UP_TO = 200, 256 << 20

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    rb"PK\x03\x04": "an Excel workbook (xlsx), another spreadsheet or a zip archive",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook (xls)",
    rb"ARROW1\x00": "an Arrow (Feather) file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x89HDF": "an HDF5 file",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"%PDF-": "a PDF document",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"\x1f\x8b": "a gzip archive within another",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive",
}


class ParquetFound(Exception):
    """Carries the bytes of a file that has no lines."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.chunks = chunks


def read_blocks(file: IO[Any], options: Options) -> Iterator[bytes]:
    """Lines that each end in a line feed, in UTF-8 or a code page that extends ASCII."""
    head, chunks = _peek(_chunks(file))
    if isinstance(head, str):
        if options.encoding is not None:
            raise ValueError(f"{options.name('encoding')} needs a file opened in binary mode")
        chunks = (_encode(chunk) for chunk in chunks)
    else:
        if head.startswith(b"\x1f\x8b"):
            head, chunks = _peek(_unpack(chunks))
        if re.match(rb"PAR1[\x00-\x08\x15]", head):
            raise ParquetFound(_limited(chunks))
        _refuse_other_formats(head)
        if encoding := options.encoding or _wide_encoding(head):
            chunks = _transcode(chunks, encoding, options)
    head, chunks = _peek(chunks)
    # Hive separates cells by \x01.
    if re.search(rb"[\x00-\x08]", head[:256].replace(b"\x01", b"")):
        raise ValueError(
            f"this is binary data; if it is text, name its encoding with {options.name('encoding')}"
        )
    return _whole_lines(_limited(chunks))


def decode(line: bytes) -> str:
    """Digits are the same in every code page, so the commonest stands in for them all."""
    try:
        return line.decode().replace("\ufeff", "")
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _encode(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")


def _chunks(file: IO[Any]) -> Iterator[Any]:
    try:
        while chunk := file.read(BLOCK):
            # A pipe may give a few bytes at a time, and the first block must show the layout.
            pieces, size = [chunk], len(chunk)
            while size < BLOCK and (chunk := file.read(BLOCK - size)):
                pieces.append(chunk)
                size += len(chunk)
            yield pieces[0][:0].join(pieces)
            if not chunk:
                return  # A terminal reports its end only once.
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"the compressed data are cut short or damaged ({error})") from None
    except UnicodeDecodeError as error:
        raise ValueError(f"this is not {error.encoding} text; open it in binary mode") from None


def _peek(chunks: Iterator[Any]) -> tuple[Any, Iterator[Any]]:
    head = next(chunks, b"")
    return head, chain([head] if head else [], chunks)


class _Packed:
    """Chunks as a file, which counts the bytes taken from it."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._chunk, self.taken = chunks, io.BytesIO(), 0

    def read(self, size: int) -> bytes:
        data = self._chunk.read(size)
        if len(data) < size:
            self._chunk = io.BytesIO(next(self._chunks, b""))
            data += self._chunk.read(size - len(data))
        self.taken += len(data)
        return data


def _unpack(chunks: Iterator[bytes]) -> Iterator[bytes]:
    packed: Any = _Packed(chunks)
    size = 0
    with gzip.open(packed) as file:
        for chunk in _chunks(file):  # type: ignore[arg-type]
            size += len(chunk)
            if size > max(ANY_EXPANSION_UP_TO, MAX_EXPANSION * packed.taken):
                raise ValueError(
                    f"the gzip data expand over {MAX_EXPANSION} times; unpack a real trace first"
                )
            yield chunk


def _refuse_other_formats(head: bytes) -> None:
    for pattern, name in _OTHER_FORMATS.items():
        if re.match(pattern, head):
            raise ValueError(f"this is {name}; save the sizes as CSV, JSON or Parquet")


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, the high bytes of digits and line ends show as zeros in fixed places.
    lanes = (head[start:4096:4] for start in range(4))
    zeros = "".join("0" if 4 * lane.count(0) > len(lane) else "x" for lane in lanes)
    patterns = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return patterns.get(zeros)


def _transcode(chunks: Iterator[bytes], encoding: str, options: Options) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    lines = 1
    try:
        for chunk in chain(chunks, [b""]):
            text = decoder.decode(chunk, final=not chunk)
            lines += text.count("\n")
            yield _encode(text)
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            lines += error.object[: error.start].count(b"\n")
        raise ValueError(
            f"near line {lines}, the text is cut short or is not {encoding}; name its encoding "
            f"with {options.name('encoding')}"
        ) from None


def _limited(chunks: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > MAX_BYTES:
            raise too_many_bytes()
        yield chunk


def too_many_bytes() -> ValueError:
    return ValueError(f"a trace must hold at most {MAX_BYTES >> 30} GiB")


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest, after_return, is_open = b"", False, False
    for chunk in chunks:
        text = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        text = rest + text
        end = text.rfind(b"\n") + 1
        rest = text[end:]
        if end:
            yield text[:end]
            is_open = False
        if len(rest) > MAX_LINE:
            # JSON may be all on one line. Any other reader refuses this, and knows its number.
            yield rest
            rest, is_open = b"", True
    if rest or is_open:
        yield rest + b"\n"
