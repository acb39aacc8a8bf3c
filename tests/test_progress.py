"""A bar appears once work has lasted, on a terminal or where it is asked for."""

import io
import os
import sys
import threading
from pathlib import Path

import pytest

import psfast as ps
from psfast.cli import main, tail
from psfast.progress import Bar

TAIL = ["tail", "--service", "Exponential(1)", "--load", "0.5", "--x", "1"]
QUEUE = ps.Queue(ps.Exponential(1), load=0.5)
LOG = Path(__file__).parent.parent / "docs" / "access.csv"


@pytest.fixture
def _impatient(monkeypatch):
    monkeypatch.setattr("psfast.progress.PATIENCE", 0)


@pytest.mark.usefixtures("_impatient")
@pytest.mark.parametrize("is_terminal", [True, False])
def test_any_command_ticks_on_a_terminal_only(is_terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    assert main(TAIL) == 0
    out, err = capsys.readouterr()
    assert ("working: 00:00" in err) == is_terminal
    assert err.endswith("\r") == is_terminal
    assert out.startswith("load")


@pytest.mark.usefixtures("_impatient")
def test_a_terminal_that_tells_no_size_gets_a_bar(monkeypatch):
    reader, terminal = os.openpty()
    with open(reader, "rb", 0) as screen, open(terminal, "w") as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        (bar := Bar())(0.5)
        bar.wipe()
        print("end", file=stream, flush=True)
        assert b"50% |" in screen.read(1000)


@pytest.mark.usefixtures("_impatient")
def test_a_command_that_tells_its_share_gets_a_bar(monkeypatch, capsys):
    is_drawn, draw = threading.Event(), Bar.draw

    def watched(bar, share):
        draw(bar, share)
        if share:
            is_drawn.set()

    def compute(arguments):
        arguments.progress(0.25)
        is_drawn.wait(30)
        return ""

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(Bar, "draw", watched)
    monkeypatch.setattr(tail, "compute", compute)
    assert main(TAIL) == 0
    assert " 25% |" in capsys.readouterr().err


@pytest.mark.usefixtures("_impatient")
@pytest.mark.parametrize(
    "work",
    [
        lambda **bar: QUEUE.simulate(300_000, rng=0, **bar),
        lambda **bar: ps.sweep(ps.Exponential(1), load=[0.1, 0.2], x=1, chunk=1, **bar),
        lambda **bar: ps.max_load(ps.Exponential(1), 10, 0.9, **bar),
        lambda **bar: ps.min_servers(ps.Exponential(1), 10, 0.9, arrival_rate=3, **bar),
        lambda **bar: ps.read_log(LOG, time="at", latency="ms", unit="ms", **bar),
        lambda **bar: ps.read_trace(LOG, "ms", **bar),
    ],
)
def test_python_shows_a_bar_if_asked(work, capsys):
    work(progress=False)
    assert capsys.readouterr().err == ""
    work(progress=True)
    assert "% |" in capsys.readouterr().err


@pytest.mark.parametrize(
    "work",
    [
        lambda **bar: ps.max_load(ps.Exponential(1), [10, 20], 0.9, **bar),
        lambda **bar: ps.min_servers(ps.Exponential(1), 5, 0.99, arrival_rate=[3, 20], **bar),
        lambda **bar: ps.read_log(LOG, time="at", latency="ms", unit="ms", **bar),
        lambda **bar: ps.read_trace(io.BytesIO(LOG.read_bytes()), "ms", **bar),
        lambda **bar: ps.plan(LOG, time="at", latency="ms", unit="ms", deadline=250, **bar),
    ],
)
def test_the_share_rises_and_is_1_only_at_the_end(work, monkeypatch):
    monkeypatch.setattr("psfast.files.source.BLOCK", 1 << 14)
    shares = []
    work(progress=shares.append)
    assert shares == sorted(shares)
    assert len(set(shares)) >= 5
    assert (shares[0], shares.index(1)) == (0, len(shares) - 1)


def test_an_error_ends_the_bar():
    shares = []
    with pytest.raises(ValueError, match="even an empty server"):
        ps.max_load(ps.Exponential(1), 1, 0.99, progress=shares.append)
    assert shares[-1] == 1
    with pytest.raises(ValueError, match=r"^progress must be"):
        ps.read_trace(LOG, "ms", progress="yes")


def test_quick_work_shows_nothing(capsys):
    Bar()(0.5)
    assert capsys.readouterr().err == ""
