"""Curves with bootstrap bands, and fitted distributions against Kaplan-Meier."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sm_partialid._plotting import literal, panels
from sm_partialid._tables import percent
from sm_partialid._typing import Bools, Floats
from sm_partialid.quantile import bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEW_POINTS = 12


def curves(
    estimates: pd.DataFrame,
    draws: Floats | None,
    alpha: float,
    xlabel: str,
    ylabel: str,
    fig: "Figure | None",
    *,
    same_scale: bool = False,
    doubtful: Bools | None = None,
) -> "Figure":
    """A panel for each column of ``estimates``. Points marked ``doubtful`` get a cross."""
    points, values = estimates.index.to_numpy(), estimates.to_numpy().T
    shades = []
    if draws is not None:
        for name, uniform, opacity in (("uniform", True, 0.15), ("pointwise", False, 0.3)):
            ends = np.array(bands.limits(values, draws, alpha, uniform=uniform))
            shades.append((f"{percent(1 - alpha)} {name}", np.where(np.isinf(ends), np.nan, ends), opacity))
    fig, axes = panels(fig, len(values))
    for k, (ax, name) in enumerate(zip(axes, estimates.columns, strict=True)):
        ax.plot(
            points,
            values[k],
            color="C0",
            marker="o" if len(points) < _FEW_POINTS else "",
            ms=3.5,
            label="estimate",
        )
        for label, ends, opacity in shades:
            ax.fill_between(points, *ends[:, k], color="C0", alpha=opacity, lw=0, label=label)
        if doubtful is not None and doubtful.any():
            label = "depends on unfitted tails"
            ax.plot(points[doubtful], values[k, doubtful], "x", color="C3", ms=6, label=label)
        ax.set(title=literal(name), xlabel=literal(xlabel), ylabel=literal(ylabel) if k % 3 == 0 else "")
        if same_scale and k:
            ax.sharey(axes[0])
    for ax in axes:
        ax.autoscale()
        if same_scale or ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
            ax.axhline(0.0, color="0.5", lw=0.8, zorder=0)
    _legend(fig, axes[0])
    return fig


def _legend(fig: "Figure", ax: "Axes") -> None:
    """Below the panels, where the figure's layout can make room for it."""
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) < 2:
        return
    if getattr(fig, "get_constrained_layout", bool)() and len(fig.axes) > 1:
        fig.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    else:
        ax.legend(frameon=False, fontsize="small")
