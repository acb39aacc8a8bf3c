"""`read_trace`: from a file to the law of its sizes."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import IO, Any, Literal, TypeAlias

from psfast.files.options import Column, Options
from psfast.laws.empirical import Empirical
from psfast.laws.piecewise import Piecewise
from psfast.progress import Progress

# The last stands for a DataFrame or an Arrow table.
Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str] | Any


def read_trace(
    path: Source,
    column: Column | None = None,
    *,
    weights: Column | None = None,
    cdf: Column | None = None,
    between: Literal["linear", "steps"] | None = None,
    start: Column | None = None,
    end: Column | None = None,
    where: Mapping[Any, Any] | None = None,
    pattern: str | re.Pattern[str] | None = None,
    unit: str | None = None,
    as_is: bool = False,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    comments: bool | None = None,
    quotes: bool | None = None,
    skip_lines: int = 0,
    last_line: int | None = None,
    totals: Literal["skip", "keep"] | None = None,
    skip_missing: bool = False,
    ragged: bool = False,
    progress: Progress | bool | None = None,
) -> Empirical | Piecewise:
    """Read the law of job sizes from a sample, a table or a histogram.

    The format and its conventions are detected. Where a file can be read in two ways, or a value
    is bad, a ValueError names the line and the keyword that settles it.

    Parameters
    ----------
    path : path, file, DataFrame or Arrow table
        Text, JSON or Parquet, which may be gzipped. "-" is standard input. A file is left open.
    column : str or int, optional
        The sizes: a name, a nested key such as "a.b", or a number counted from 1.
    weights : str or int, optional
        The column of counts or probabilities.
    cdf : str or int, optional
        The column of cumulative fractions, percentages or counts. It needs `between`.
    between : {"linear", "steps"}, optional
        Whether sizes are spread evenly between the rows of a cdf, or only those listed occur.
    start, end : str or int, optional
        Two columns of timestamps, whose difference is the size.
    where : dict, optional
        From a column to the value that a row must have there, or to a list of such values.
    pattern : str, optional
        A regular expression whose groups are the columns. Other lines are skipped.
    unit : str, optional
        The unit of the result, such as "ms". Values with a unit of their own are converted, and
        bare ones are taken to be in it.
    as_is : bool
        Read the file as asked, though it looks like a table, a summary or several metrics, and
        take no more of a line than the group of a `pattern` holds.
    delimiter : str, optional
        A character, "tab", "space" (any run of blanks) or "none" (one column).
    decimal : {".", ","}, optional
        The decimal mark. The other mark then separates thousands.
    encoding : str, optional
        The name of a Python codec.
    header, comments, quotes : bool, optional
        Whether the first row names the columns; whether lines that start with # are comments;
        whether double quotes enclose cells.
    skip_lines, last_line : int, optional
        Read only the lines after the one, up to and including the other.
    totals : {"skip", "keep"}, optional
        What becomes of rows that seem to sum up the others.
    skip_missing : bool
        Leave out rows whose size is empty, NA or the like.
    ragged : bool
        Allow rows with more or fewer cells than the rest.
    progress : bool or callable, optional
        True shows a bar. A function is called with the share that is done.

    Returns
    -------
    Empirical or Piecewise
        A `Piecewise` for a cdf or a histogram that is linear between its rows.

    Notes
    -----
    `column` is needed if several columns hold numbers. Text in `where` must match exactly, and a
    value that differs only in case warns. The columns of a `pattern` are its named groups, or else
    its plain ones, and a line of XML may match several times. A unit that follows the size's group
    is its unit. Dates in `start` and `end` give seconds by default. Durations such as 0:00:01.5 are
    not numbers. Zeros are kept, and counted in `Empirical.zeros`.

    In a cdf, a size or a value that falls is an error. So are fractions or percentages that end
    short of 1 or 100, and a lone number above the table that is the mean of the other reading of
    `between`.

    The layout, and a JSON file's keys, come from the first 200 rows. Time and memory are linear in
    the file, and reading stops at the first of these limits:

    - 20 million values, or 100,000 for a `Piecewise`.
    - 50 million lines or rows, of which 1 million are comments, repeated headers or totals.
    - In a row of text, 1 MiB and 16,384 cells; in delimited text, 1,000 lines.
    - JSON nested 100 deep, and 64 MiB in an object that holds all the rows. An array may be on one
      line.
    - 16 GiB of data; past 256 MiB, 200 times the size of its gzip data.

    Arrow reads delimited text, Parquet and JSON Lines. Python reads the rest, some thirty times
    more slowly than delimited text: JSON arrays, the lines of a `pattern`, and rows with a missing
    size, a sign or a cell of several lines.

    Examples
    --------
    >>> import io
    >>> from psfast import read_trace
    >>> read_trace(io.StringIO("850us\\n1.2s\\n"), unit="ms")
    Empirical([0.85, 1200.0])
    """
    keywords = {name: value for name, value in locals().items() if name not in ("path", "progress")}
    import logging

    from psfast.files.traces import read_and_describe

    law, note, _ = read_and_describe(path, Options(**keywords), progress)
    logging.getLogger("psfast").info(note)
    return law
