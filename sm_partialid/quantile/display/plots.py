"""Curves with bootstrap bands, and fitted distributions against Kaplan-Meier."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.duration.survfunc import SurvfuncRight

from sm_partialid._display.figures import figure_and_axes, literal, panels
from sm_partialid._display.tables import percent
from sm_partialid._typing import Bools, Floats
from sm_partialid.quantile import bands
from sm_partialid.quantile.distributions.mixture import Transform
from sm_partialid.quantile.estimators.sample import Sample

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
    levels: tuple[str, pd.DataFrame] | None = None,
) -> "Figure":
    """A panel for each column of ``estimates``. Points marked ``doubtful`` get a cross.

    ``levels`` is the title and the curves of one more panel, which comes first.
    """
    points, values = estimates.index.to_numpy(), estimates.to_numpy().T
    shades = []
    if draws is not None:
        for name, uniform, opacity in (("uniform", True, 0.15), ("pointwise", False, 0.3)):
            ends = np.array(bands.limits(values, draws, alpha, uniform=uniform))
            shades.append((f"{percent(1 - alpha)} {name}", np.where(np.isinf(ends), np.nan, ends), opacity))
    columns = 3 if levels is None else 2
    fig, axes = panels(fig, len(values) + (levels is not None), columns)
    first_in_row = axes[::columns]
    if levels is not None:
        top = axes.pop(0)
        for (name, curve), style in zip(levels[1].items(), ("C1-", "k:", "C2-"), strict=True):
            top.plot(points, curve, style, label=literal(name))
        top.set(title=levels[0], xlabel=xlabel)
        top.set_ylim(0, 1.15 * top.get_ylim()[1])
        top.legend(frameon=False, fontsize="small")
        first_in_row = [axes[0], *first_in_row]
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
        ax.set(
            title=literal(name), xlabel=literal(xlabel), ylabel=literal(ylabel) if ax in first_in_row else ""
        )
        if same_scale and k:
            ax.sharey(axes[0])
    for ax in axes:
        ax.autoscale()
        if same_scale or ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
            ax.axhline(0.0, color="0.5", lw=0.8, zorder=0)
    _legend(fig, axes[0])
    return fig


def against_kaplan_meier(
    titles: list[str], fitted: list[pd.Series], samples: list[Sample], transform: Transform, ax: "Axes | None"
) -> "Figure":
    """Survival curves, indexed by time, each over its sample's Kaplan-Meier curve."""
    fig, ax = figure_and_axes(ax)
    for k, (title, curve, sample) in enumerate(zip(titles, fitted, samples, strict=True)):
        observed = SurvfuncRight(
            sample.y, sample.completed.astype(int), freq_weights=np.array(sample.weights)
        )
        times = transform(np.concatenate([observed.surv_times[:1], observed.surv_times, [sample.y.max()]]))
        steps = np.concatenate([[1.0], observed.surv_prob, observed.surv_prob[-1:]])
        ax.step(
            times,
            steps,
            where="post",
            color=f"C{k}",
            alpha=0.35,
            lw=4,
            label=literal(f"{title}, Kaplan-Meier"),
        )
        ax.plot(curve.index, curve, color=f"C{k}", lw=1.3, label=literal(f"{title}, fitted"))
    # A long upper tail, or fits beyond every limit, would squeeze the part that can be checked.
    last = transform(np.array([max(sample.y.max() for sample in samples)]))[0]
    stop = min(last, max(curve.index[curve >= 0.02].max() for curve in fitted))
    start = transform(np.array([min(sample.y.min() for sample in samples)]))[0]
    ax.set(xlabel="Outcome", ylabel="Share above", ylim=(0, 1.02))
    if stop > start:
        ax.set_xlim(start - 0.02 * (stop - start), stop)
    ax.legend(frameon=False)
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
