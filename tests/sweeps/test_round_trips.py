"""Whatever is stored opens whole, or is refused."""

import json
import os
import re
import zlib

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import psfast as ps
from psfast.sweeps import reading, writing

D = ps.Deterministic(1)
LABELS = ["", " =1", "NA", "007", "'", '"', "a\r", "\r\n", "\n\n", "\ufeffa", "\udc80"]
LABELS.append('abcdefg\0hijk,lmnopqrs\0"\n' * 3)
ODD = {
    "labels": {"service": dict.fromkeys(LABELS, D), "load": [0.5, 2], "x": 2},
    "doubles": {"service": [D, D], "load": [0.0, -0.0, 0.5, 0.5], "x": [-0.0, 0.0, 5e-324, np.inf]},
    "ratios": {"service": D, "load": ["1/3", 0.5, "1/3", "1/2"], "x": ["-1/2", "inf", 10**30]},
    "proofs": {"service": D, "load": ["0.4", 1], "p": ["0." + "9" * 20, 1], "digits": 5},
    "runs": {"service": D, "load": [0.5, 1], "x": 2, "measure": "simulated", "rtol": 0.2, "rng": 1},
}
pytestmark = pytest.mark.filterwarnings("ignore::psfast.AccuracyWarning")


def cells(result):
    return repr(result.to_pandas().to_dict("list"))


@pytest.mark.parametrize("name", ["out", "out.parquet", "out.csv"])
@pytest.mark.parametrize("case", ODD)
def test_odd_cells_come_back(case, name, tmp_path):
    expected = ps.sweep(**ODD[case], chunk=7)
    ps.sweep(**ODD[case], chunk=7, out=tmp_path / name)
    stored = ps.read_sweep(tmp_path / name)
    assert (cells(stored), stored.metadata) == (cells(expected), expected.metadata)


def test_a_csv_file_opens_wherever_its_blocks_end(tmp_path, monkeypatch):
    (expected := ps.sweep(**ODD["labels"])).save(tmp_path / "out.csv")
    for size in (1, 2, 3, 50, 51, 2001, 2002):
        monkeypatch.setattr(reading, "_CSV_BLOCK", size)
        assert cells(ps.read_sweep(tmp_path / "out.csv")) == cells(expected)


def test_many_small_chunks_make_few_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_GROUP_BATCHES", 8)
    grid = {"load": [0.5, 1], "x": np.linspace(1, 2000, 5), "chunk": 1}
    ps.sweep(D, **grid, out=tmp_path / "out.parquet")
    assert pq.read_metadata(tmp_path / "out.parquet").num_row_groups == 2
    assert cells(ps.read_sweep(tmp_path / "out.parquet")) == cells(ps.sweep(D, **grid))


def test_bounds_that_another_program_rounded_are_refused(tmp_path):
    ps.sweep(D, load=0.5, x=[2, 3000], digits=20, out=(path := tmp_path / "out.csv"))
    pd.read_csv(path, dtype=str).to_csv(path, index=False, lineterminator="\r\n")
    assert ps.read_sweep(path).status.ravel().tolist() == ["ok", "underflow"]
    pd.read_csv(path, dtype=str).astype({"low": float, "high": float}).to_csv(path, index=False)
    with pytest.raises(ValueError, match="column low was changed"):
        _ = ps.read_sweep(path).values


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(r"\de-01,ok", "e-02,ok", "column sf"), (",unstable,", ",ok,", "column status")],
)
def test_an_edited_result_is_refused(old, new, message, tmp_path):
    ps.sweep(D, load=[0.4, 1], x=2, out=(path := tmp_path / "out.csv"))
    path.write_text(re.sub(old, new, path.read_text()))
    with pytest.raises(ValueError, match=message):
        _ = ps.read_sweep(path).values


def test_a_result_that_was_moved_away_after_a_kill_is_kept(tmp_path, monkeypatch):
    out, kept = tmp_path / "out.csv", tmp_path / "kept.csv"

    def kill(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("psfast.sweeps.folder.Folder.clear", kill)
        with pytest.raises(KeyboardInterrupt):
            ps.sweep(D, load=0.5, x=2, out=out)
    # A kill just after the file appears leaves it a second name.
    os.link(out, tmp_path / "out.csv.parts" / "_writing")
    next(tmp_path.glob("*/part-*")).unlink()
    before = out.rename(kept).read_bytes()
    ps.sweep(D, load=0.5, x=2, out=out)
    assert kept.read_bytes() == before


def test_the_checksums_are_those_that_the_format_defines(tmp_path):
    result = ps.sweep(D, load=[0.5, 1], x=0, digits=5)
    result.save(tmp_path / "out.csv")
    found = json.loads(pd.read_csv(tmp_path / "out.csv").psfast[0])["crc32"]
    doubles = bytes.fromhex("000000000000f03f 000000000000f87f")
    contents = {"sf": doubles, "low": b"1e0\n\n", "high": b"1e0\n\n"}
    assert found == {name: f"{zlib.crc32(content):08x}" for name, content in contents.items()}
