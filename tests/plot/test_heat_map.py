import numpy as np
import pytest
from matplotlib.figure import Figure

import psfast as ps
from psfast.cli import main

ONE, EXP = ps.Deterministic(1), ps.Exponential(1)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_cells_are_the_values_in_rising_order_and_a_failed_one_is_blank(ax):
    with pytest.warns(ps.AccuracyWarning):
        result = ps.sweep(ONE, load=[0.8, 0.4, 1.2], x=np.geomspace(1, 64, 7))
    result.plot(ax=ax)
    cells = ax.collections[0].get_array()
    np.testing.assert_array_equal(cells.filled(np.nan), result.values[0, [1, 0, 2]])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("x", "load", "log")


def test_labels_stay_text_and_further_axes_are_fixed(ax):
    result = ps.sweep({r"$\bad{$": ONE, "b": EXP}, load=[0.1 + 0.2, 0.5], p=[0.5, 0.9])
    with pytest.raises(ValueError, match="service, load, p all vary"):
        result.plot(ax=ax)
    with pytest.raises(ValueError, match="one of the sweep's labels"):
        result.plot(ax=ax, load=0.4)
    result.plot(ax=ax, load=0.3)
    ax.figure.draw_without_rendering()
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.values[:, 0])
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"$\bad{$", "b"]
    assert ax.get_title() == "load 0.3"


def test_a_long_axis_is_thinned(ax):
    ps.sweep(ONE, load=0.4, x=np.linspace(0, 9, 10**5)).plot(ax=ax)
    assert ax.collections[0].get_array().shape == (1, 600)


def test_the_command_checks_its_axes_before_it_works(tmp_path, capsys):
    words = ["sweep", "--service", "Exponential(1)", "--load", "0.2,0.4", "--x", "1:3"]
    files = ["--plot", str(tmp_path / "map.png"), "--out", str(tmp_path / "out.csv")]
    assert main([*words, "--size", "1,2", *files]) == 2
    assert "two axes" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
    assert main([*words, *files]) == 0
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_an_axis_is_fixed_as_it_was_given(ax):
    result = ps.sweep(EXP, load=[0.4, 0.5], size=["1/3", 2], x=[1, 3])
    result.plot(ax=ax, size="1/3")
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.values[0, :, 0])
    with pytest.raises(ValueError, match="size must be a real number"):
        result.plot(ax=ax, size=[1, 2])
