"""The plot of a likelihood fit against the data, from plain values."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from sm_partialid._display.figures import figure_and_axes, group_color, literal
from sm_partialid._typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def survival_curves(
    ax: "Axes | None",
    curves: Mapping[str, tuple[tuple[Floats, Floats], tuple[Floats, Floats]]],
    estimator: str,
    outcome: str,
    given: float,
) -> "Figure":
    """``curves`` holds each group's times and survival: first the data's, then the fit's."""
    fig, ax = figure_and_axes(ax)
    for position, (label, (data, fit)) in enumerate(curves.items()):
        ax.step(*data, where="post", color=group_color(position), lw=1.2, label=literal(label))
        ax.plot(*fit, color=group_color(position), ls="--")
    among = f", of those that outlast {given:g}" if given else ""
    ax.set(xlabel=literal(outcome), ylabel=f"Share still in the spell{among}", ylim=(0, 1.01))
    ax.set_xlim(left=given)
    ax.set_title(f"{estimator} (solid) and the fit (dashed)", fontsize=11)
    if len(curves) > 1:
        ax.legend(frameon=False)
    return fig
