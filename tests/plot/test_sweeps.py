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
    result.plot(ax=ax, kind="heat map", unit="ms")
    cells = ax.collections[0].get_array()
    np.testing.assert_array_equal(cells.filled(np.nan), result.values[0, [1, 0, 2]])
    assert (ax.get_xlabel(), ax.get_xscale()) == ("time in the system (ms)", "log")
    assert ax.get_ylabel().startswith("load")


def test_labels_stay_text_and_further_axes_are_fixed(ax):
    result = ps.sweep({r"$\bad{$": ONE, "b": EXP}, load=[0.1 + 0.2, 0.5], p=[0.5, 0.9])
    with pytest.raises(ValueError, match="service, load, p all vary"):
        result.plot(ax=ax, kind="heat map")
    with pytest.raises(ValueError, match="one of the sweep's labels"):
        result.plot(ax=ax, load=0.4)
    result.plot(ax=ax, load=0.3, kind="heat map")
    ax.figure.draw_without_rendering()
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.values[:, 0])
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"$\bad{$", "b"]
    assert ax.get_title() == "load 0.3"


def test_a_long_axis_is_thinned(ax):
    ps.sweep(ONE, load=0.4, x=np.linspace(0, 9, 10**5)).plot(ax=ax, kind="heat map")
    assert ax.collections[0].get_array().shape == (1, 600)


def test_the_command_checks_its_axes_before_it_works(tmp_path, capsys):
    words = ["sweep", "--service", "Exponential(1)", "--load", "0.2,0.4", "--x", "1:3"]
    files = ["--plot", str(tmp_path / "map.png"), "--out", str(tmp_path / "out.csv")]
    assert main([*words, "--size", "1:11", "--load", "0.1:0.6:0.1", *files]) == 2
    assert "two axes" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
    assert main([*words, *files]) == 0
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("kind", "has_cells"), [("auto", False), ("heat map", True)])
def test_the_command_draws_a_heat_map_of_short_axes_if_asked(kind, has_cells, tmp_path):
    words = ["sweep", "--service", "Exponential(1)", "--load", "0.2,0.4", "--x", "1:3"]
    assert main([*words, "--plot", str(path := tmp_path / "map.svg"), "--plot-kind", kind]) == 0
    assert ("<image" in path.read_text("utf-8")) == has_cells


def test_an_axis_is_fixed_as_it_was_given(ax):
    result = ps.sweep(EXP, load=[0.4, 0.5], size=["1/3", 2], x=[1, 3])
    result.plot(ax=ax, size="1/3", kind="heat map")
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.values[0, :, 0])
    with pytest.raises(ValueError, match="size must be a real number"):
        result.plot(ax=ax, size=[1, 2])


def test_one_long_axis_makes_lines_and_two_make_a_heat_map(ax):
    loads = np.linspace(0.6, 0.05, 12)
    result = ps.sweep({r"$\bad{$": ONE, "b": EXP}, load=loads, p=0.99)
    result.plot(ax=ax, unit="ms")
    ax.figure.draw_without_rendering()
    assert [line.get_label() for line in ax.lines] == [r"$\bad{$, p 0.99", "b, p 0.99"]
    np.testing.assert_array_equal(ax.lines[1].get_data(), [loads[::-1], result.values[1, ::-1, 0]])
    assert (ax.get_ylabel(), len(ax.collections)) == ("quantile of the time in the system (ms)", 0)
    other = ps.sweep(ONE, load=loads, x=range(1, 12)).plot(ax=Figure().subplots())
    assert (len(other.lines), other.collections[0].get_array().shape) == (0, (12, 11))


def test_laws_alone_make_dots(ax):
    ps.sweep({"one": ONE, "exp": ps.Exponential(2)}, load=0.5, measure="mean").plot(ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["one", "exp"]
    assert (ax.lines[0].get_ydata().tolist(), ax.get_title()) == ([2, 4], "load 0.5")
