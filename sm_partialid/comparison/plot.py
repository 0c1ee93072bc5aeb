"""A comparison as panels. Coefficients on different scales never share an axis."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sm_partialid._display.figures import literal, panels
from sm_partialid._display.intervals import draw_intervals
from sm_partialid._display.tables import percent
from sm_partialid.comparison.fits import HAZARD
from sm_partialid.comparison.table import Entry

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


def draw(entries: list[Entry], names: list[str], alpha: float, fig: "Figure | None") -> "Figure":
    """A row of panels for each parameter where there are several scales, else a grid."""
    scales = list(dict.fromkeys(entry.fit.scale for entry in entries))
    cells = [(name, scale) for name in names for scale in scales]
    tallest = max(sum(entry.fit.scale == scale for entry in entries) for scale in scales)
    size = (4.8 if len(cells) > 1 else 6.4, 1.3 + 0.38 * tallest)
    fig, axes = panels(fig, len(cells), columns=max(len(scales), 2), size=size)
    for ax, (name, scale) in zip(axes, cells, strict=True):
        shown = [e for e in entries if e.fit.scale == scale and name in e.fit.names]
        # A NaN estimate would otherwise be drawn as an empty set.
        shown = [e for e in shown if e.fit.is_set or np.isfinite(e.numbers.loc[name, "estimate"])]
        if not shown:
            ax.set_visible(False)
            continue
        estimate, _, lower, upper = np.array([entry.numbers.loc[name] for entry in shown]).T
        colors = ["C0" if entry.fit.is_set else "C1" for entry in shown]
        draw_intervals(ax, [e.label for e in shown], lower, upper, estimates=estimate, colors=colors)
        ax.set_title(literal(name))
        if any(name in entry.fit.covariates for entry in shown):
            reverse = scale == HAZARD and len(scales) > 1
            ax.set_xlabel(f"effect on {literal(scale)}{' (axis reversed)' if reverse else ''}")
            if reverse:
                ax.invert_xaxis()
                _turn_arrows(ax.lines)
    key = {True: "bars: confidence sets", False: "dots and lines: estimates and intervals"}
    kinds = [text for is_set, text in key.items() if any(e.fit.is_set == is_set for e in entries)]
    fig.supxlabel(f"{percent(1 - alpha)} level; {'; '.join(kinds)}", fontsize="small")
    return fig


def _turn_arrows(lines: "Iterable[Line2D]") -> None:
    """Markers do not follow a reversed axis."""
    for line in lines:
        if (marker := line.get_marker()) in ("<", ">"):
            line.set_marker(">" if marker == "<" else "<")
