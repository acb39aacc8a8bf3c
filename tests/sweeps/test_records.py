"""The record of the inputs tells sweeps apart."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import psfast as ps

D, M = ps.Deterministic(1), ps.Exponential(1)
SMALL = {"load": 0.5, "x": 2, "capacity": 5}
RATE = {"load": 0.5, "measure": "decay-rate"}


class Erlang(stats.rv_continuous):
    """It has the name of one of psfast's laws, and a formula for scalars only."""

    def _pdf(self, x):
        return x * math.exp(-x)


class Fading(stats.rv_continuous):
    def _logpdf(self, x):
        return -x

    def _pdf(self, x):
        return np.exp(-x)


def test_rates_that_are_exact_text_are_told_apart(tmp_path):
    ps.sweep(M, **SMALL, rates=lambda n: f"1/{n}", out=tmp_path)
    with pytest.raises(FileExistsError, match="queue"):
        ps.sweep(M, **SMALL, rates=lambda n: f"3/{n}", out=tmp_path)


def test_rates_are_recorded_as_they_were_during_the_sweep():
    speeds = [1]
    result = ps.sweep(M, **SMALL, rates=lambda n: speeds[0] / n)
    speeds[0] = 3
    assert pickle.loads(pickle.dumps(result)).metadata["inputs"]["queue"]["rates"]["first"][0] == 1


def test_laws_that_differ_only_far_out_are_told_apart(tmp_path):
    ps.sweep(Fading(a=0, b=300)(), **RATE, discipline="fcfs", out=tmp_path)
    with pytest.raises(FileExistsError, match="services"):
        ps.sweep(Fading(a=0, b=600)(), **RATE, discipline="fcfs", out=tmp_path)


def test_a_law_of_ones_own_is_stored_and_left_out_of_a_check(tmp_path):
    first = ps.sweep([Erlang(a=0)(), D], **RATE, out=tmp_path)
    assert ps.sweep([Erlang(a=0)(), D], **RATE, out=tmp_path).metadata == first.metadata
    assert first.check(2).points == 1


def test_labels_must_differ_as_they_are_stored():
    with pytest.raises(ValueError, match="distinct"):
        ps.sweep({"\udc80": D, "\\udc80": M}, **RATE)
