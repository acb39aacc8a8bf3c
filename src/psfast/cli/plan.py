"""`psfast plan`: from a log to the most traffic and the fewest cores that meet a deadline."""

from __future__ import annotations

import argparse
import json
import os
from pathlib import Path
from typing import Any

from psfast.cli import queues, traces
from psfast.cli.laws import names_a_law, parse_law
from psfast.cli.progress import say

SUMMARY = "from a log: the most traffic, and the fewest cores, that meet a deadline"
EPILOG = "Give --time with --latency or --size for a log, or --arrival-rate for sizes alone."
FORMATS = ("text", "json")

_NOT_IN_A_LOG = "column", "weights", "cdf", "between", "start"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="FILE", help="a log, a file of sizes, - for stdin, or a law of sizes")
    add("--deadline", required=True, metavar="TIME", help="the longest good latency, such as 250ms")
    add("--p", default="99%", metavar="SHARE", help="of requests that must meet it (default: 99%%)")
    add("--traffic", default="1", metavar="FACTOR", help="plan for this many times today's")
    add("--servers", "--cores", type=int, metavar="N", help="today's cores (default: 1)")
    add("--arrival-rate", metavar="RATE", help="today's, such as 800/s, if there is no --time")
    add("--report", metavar="FILE", help="also write an HTML page with charts")
    add("--seed", "--rng", type=int, default=0, metavar="N", help="of the resampling (default: 0)")
    add = parser.add_argument_group("columns", "Each by its name, or counted from 1.").add_argument
    add("--time", action="append", metavar="NAME|N", help="timestamps; twice for date and time")
    add("--latency", metavar="NAME|N", help="times measured under load")
    add("--size", metavar="NAME|N", help="times alone on a core, such as CPU times")
    add("--by", metavar="NAME|N", help="the class of each request, such as its path")
    add("--time-marks", choices=("start", "end"), help="of a request (default: start)")
    add("--time-unit", metavar="UNIT", help="of timestamps that are bare numbers")
    traces.add_trace_options(parser, "How the file is read.")


def compute(arguments: argparse.Namespace) -> str:
    from psfast.planning.api import plan

    if arguments.report is not None:
        _require_writable(arguments.report, arguments.source)
    source = arguments.source
    names = "deadline", "p", "traffic", "servers", "arrival_rate", "progress"
    if names_a_law(source):
        source = parse_law(source, exact=False, option="FILE")
    elif source != "-" and not os.path.lexists(source):
        raise ValueError(f"there is no file {source[:200]!r}")
    question = {name: getattr(arguments, name) for name in names}
    found = plan(source, **question, rng=arguments.seed, **_reading(arguments))
    if advice := queues.about_a_bare_rate(arguments.arrival_rate, found.arrival_rate, found.unit):
        say("note", advice)
    if arguments.report is not None:
        Path(arguments.report).write_text(found.to_html(), "utf-8")
    return json.dumps(found.to_dict(), indent=2) if arguments.format == "json" else str(found)


def _reading(arguments: argparse.Namespace) -> dict[str, Any]:
    reading = traces.read_options(arguments)
    for key in ("latency", "size", "by"):
        if (text := getattr(arguments, key)) is not None:
            reading[key] = traces.column_option(text)
    if arguments.time is not None:
        reading["time"] = list(map(traces.column_option, arguments.time))
        if unfit := [key for key in _NOT_IN_A_LOG if key in reading]:
            raise ValueError(f"--{unfit[0]} is for a file of sizes, and does not go with --time")
        if len(reading.keys() & {"latency", "size", "end"}) != 1:
            raise ValueError(
                "--time needs exactly one of --latency (times under load), --size (times alone on "
                "a core) and --end (timestamps of the ends)"
            )
    return reading | {"time_marks": arguments.time_marks, "time_unit": arguments.time_unit}


def _require_writable(path: str, source: str) -> None:
    """Before any work is done."""
    if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
        raise ValueError(f"--report must name a file in a folder that exists, got {path!r}")
    if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
        raise ValueError(f"--report must not be the log itself, got {path!r}")
