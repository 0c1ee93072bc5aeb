"""The welfare gain against the elasticity."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_partialid._display.figures import figure_and_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_gain(
    gain: Callable[[Any], Any],
    elasticities: tuple[float, float],
    used: tuple[float, float],
    pole: float,
    name: str,
    ax: "Axes | None",
) -> "Figure":
    """The curve, with the set ``name`` shaded where it is ``used`` and hatched elsewhere. ``pole`` may be
    NaN."""
    fig, ax = figure_and_axes(ax)
    marks = np.array([*elasticities, pole, 0.0])
    marks = marks[np.isfinite(marks)]
    room = (np.ptp(marks) or 1.0) * np.where(np.isinf(elasticities), 0.7, 0.2)
    left, right = marks.min() - room[0], marks.max() + room[1]
    grid = np.linspace(left, right, 2001)
    gains = gain(grid)
    ax.plot(grid, gains, color="black", label="welfare gain")
    outside = [elasticities]
    if not np.isnan(used[0]):
        ax.axvspan(*np.clip(used, left, right), color="C0", alpha=0.25, lw=0, label=name)
        outside = [(elasticities[0], used[0]), (used[1], elasticities[1])]
    for span in (span for span in outside if span[0] < span[1]):
        style: dict[str, Any] = {"fill": False, "hatch": "//", "edgecolor": "0.75", "lw": 0}
        ax.axvspan(*np.clip(span, left, right), label=f"{name}, formula does not hold", **style)
    if np.isfinite(pole):
        ax.axvline(pole, color="0.3", ls="--", lw=1, label="f = 1")
        # The pole would otherwise flatten the rest of the curve.
        away = gains[np.isfinite(gains) & (np.abs(grid - pole) > 0.015 * (right - left))]
        low, high = min(away.min(), 0.0), max(away.max(), 0.0)
        ax.set_ylim(low - 0.05 * (high - low), high)
    ax.axhline(0.0, color="0.6", lw=0.8, zorder=0)
    ax.set(xlim=(left, right), xlabel="elasticity of the exit rate", ylabel="welfare gain")
    ax.legend(loc="best", framealpha=1.0, fontsize="small")
    return fig
