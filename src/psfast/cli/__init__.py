"""The command line: arguments in, tables out."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import psfast
from psfast.cli import capacity, plan, quantile, simulate, sweep, tables, tail
from psfast.cli.help import ABOUT, epilog
from psfast.cli.output import FORMATS, write_table
from psfast.cli.progress import say, ticking

# Exit statuses. A shell gives 128 plus its number for a signal, here SIGINT and SIGPIPE.
_ERROR, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        hint = f"; see {self.prog} --help" if "required" in message else ""
        raise ValueError(message + hint)


def _parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = _Parser("psfast", description=ABOUT, epilog=epilog("quantile"), formatter_class=layout)
    parser.add_argument("--version", action="version", version=f"psfast {psfast.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for module in (plan, tail, quantile, capacity, simulate, sweep, tables):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=module.SUMMARY,
            epilog=epilog(name, module.EPILOG),
            formatter_class=layout,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        forms = getattr(module, "FORMATS", FORMATS)
        command.add_argument(
            "--format", choices=forms, default=forms[0], help="default: %(default)s"
        )
        command.set_defaults(compute=module.compute)
    return parser


def _attach_negative_values(argv: Sequence[str]) -> list[str]:
    """argparse would take the list in `--x -1,2` for an option."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-([\d.]|inf)", word):
            words[-1] += "=" + word
        else:
            words.append(word)
    return words


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    try:
        arguments = _parser().parse_args(
            _attach_negative_values(sys.argv[1:] if argv is None else argv)
        )
        with warnings.catch_warnings(record=True) as caught, ticking() as progress:
            arguments.progress = progress
            warnings.simplefilter("always", psfast.AccuracyWarning)
            table = arguments.compute(arguments)
        for warning in caught:
            say("warning", warning.message)
        write_table(table, arguments.format, sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has what it wants. This keeps Python from failing to flush at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (
        ValueError,
        OSError,
        ImportError,
        psfast.NotSupportedError,
        psfast.CertificationError,
    ) as error:
        say("error", error)
        return _ERROR
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
