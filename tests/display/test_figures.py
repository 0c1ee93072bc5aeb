import matplotlib.pyplot as plt
import numpy as np
import pytest

from sm_partialid._display.figures import legend_below, next_color, panels, steady_limits


def test_a_second_plot_finds_its_panels_by_name():
    fig, (a, b) = panels(None, ["a", "b"])
    for label in ("first", "second"):
        color = next_color(fig)
        for ax in panels(fig, ["b", "a"])[1]:
            ax.plot([0, 1], color=color, label=label)
        legend_below(fig)
    assert panels(fig, ["b"])[1] == [b] and fig.axes == [a, b]
    assert [line.get_color() for line in a.lines] == ["C0", "C1"]
    assert [[text.get_text() for text in legend.texts] for legend in fig.legends] == [["first", "second"]]
    with pytest.raises(ValueError, match=r"none for \['c'\]"):
        panels(fig, ["a", "c"])


def test_the_users_own_axes_are_used():
    fig, axes = plt.subplots(1, 2)
    assert panels(fig, ["a", "b"])[1] == list(axes)
    with pytest.raises(ValueError, match="needs 3"):
        panels(fig, 3)


def test_limits_hold_an_even_band_and_cut_a_wild_one():
    curve = np.linspace(0, 1, 40)
    band = np.array([curve - 5, curve + 5])
    low, high = steady_limits([curve], [band])
    assert low < -5 and high > 6
    band[1, -2:] = [1e4, np.inf]
    assert 6 < steady_limits([curve], [band])[1] < 12
