"""Plots of sets: intervals, p-value curves and joint regions."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_partialid._data.options import check_count
from sm_partialid._display.figures import figure_and_axes, literal, panels
from sm_partialid._display.intervals import draw_intervals
from sm_partialid._display.tables import percent
from sm_partialid._typing import Floats
from sm_partialid.bounds.display import report
from sm_partialid.bounds.queries import End, Query

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sm_partialid.bounds.results import BoundsResults

CURVE_POINTS = 25


def _values(ends: Any) -> Floats:
    """A row of lower and a row of upper ends."""
    return np.array([[end.value for end in pair] for pair in ends]).T


def _caption(results: "BoundsResults", ends: report.NamedEnds, alpha: float) -> str:
    """The summary's sentences on unbounded and unusual sets, wrapped to go under a plot."""
    notes = [
        report.unbounded_note(results, ends),
        *(text for _, text in report.problems(results, ends, alpha)),
    ]
    return "\n".join(literal(textwrap.fill(note, 100)) for note in notes if note)


def _add_caption(ax: "Axes", caption: str) -> None:
    if caption:
        place: Any = {
            "xy": (0.5, 0),
            "xycoords": ("axes fraction", ax.xaxis.label),
            "textcoords": "offset points",
        }
        ax.annotate(
            caption, xytext=(0, -8), ha="center", va="top", ma="left", fontsize=7.5, color="0.3", **place
        )


def sets(
    results: "BoundsResults",
    bounds: report.NamedEnds,
    ends: report.NamedEnds,
    alpha: float,
    ax: "Axes | None",
) -> "Figure":
    """See ``BoundsResults.plot_conf_set``."""
    names, outer, inner = list(ends), _values(ends.values()), _values(bounds.values())
    caption = _caption(results, ends, alpha)
    if ax is None:
        # Coefficients come in different units, so each has a scale of its own.
        height = 0.7 + (0.5 + 0.14 * len(caption.splitlines())) / len(names)
        fig, axes = panels(None, len(names), columns=1, size=(7.0, height))
        parts = [slice(k, k + 1) for k in range(len(names))]
    else:
        fig, axes, parts = figure_and_axes(ax)[0], [ax], [slice(None)]
    for each, part in zip(axes, parts, strict=True):
        draw_intervals(each, names[part], *outer[:, part], inner=(inner[0, part], inner[1, part]))
        each.spines["left"].set_visible(False)
    axes[0].set_title(
        f"{percent(1 - alpha)} confidence sets (light) and estimated bounds (dark)", fontsize=11
    )
    _add_caption(axes[-1], caption)
    return fig


def _window(results: "BoundsResults", position: int, ends: tuple[End, End], margin: float) -> Floats:
    """A finite range: past each finite end of the set by ``margin`` widths, and well along an open one."""
    values = np.array([end.value for end in ends])
    best, limits = results._inversion.best_value(position), results._problem.limits[:, position]
    finite = values[np.isfinite(values)]
    shown = np.where(np.isfinite(values), values, finite[0] if finite.size else best)
    error = 8 * results._problem.geometry.spreads[position] / np.sqrt(results.nobs)
    width = np.ptp(shown) or max(min(abs(best - shown[0]), 5 * error), error)
    return np.clip(shown + np.array([-1, 1]) * width * np.where(np.isfinite(values), margin, 2.0), *limits)


def pvalues(
    results: "BoundsResults", position: int, values: Any, alpha: float, ax: "Axes | None"
) -> "Figure":
    """See ``BoundsResults.plot_pvalues``."""
    name = results.param_names[position]
    ends = results._named_ends([name], alpha, False)
    low, high = (end.value for end in ends[name])
    if values is None:
        left, right = _window(results, position, ends[name], 0.2)
        grid = np.r_[np.linspace(left, right, CURVE_POINTS), low, high]
        values = [value for value in grid if np.isfinite(results._problem.to_raw(position, value))]
    hypotheses = [dict([results._checked_value(name, value)]) for value in np.unique(values).tolist()]
    grid = np.array([hypothesis[position] for hypothesis in hypotheses])
    fig, ax = figure_and_axes(ax)
    ax.plot(grid, [verdict.pvalue for verdict in results._tests(hypotheses)], marker=".", ms=4)
    ax.axhline(alpha, color="0.4", ls="--", lw=0.9, label=f"alpha = {alpha:g}")
    span = ax.get_xlim()
    if not np.isnan(low):
        shown = f"{'(' if np.isinf(low) else '['}{low:.3g}, {high:.3g}{')' if np.isinf(high) else ']'}"
        ax.axvspan(*np.clip([low, high], *span), alpha=0.12, lw=0, label=f"{percent(1 - alpha)} set {shown}")
    ax.set(xlabel=literal(name), ylabel="p-value", xlim=span, ylim=(-0.02, 1.02))
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1.0))
    _add_caption(ax, _caption(results, ends, alpha))
    return fig


def region(
    results: "BoundsResults", a: int, b: int, alpha: float, n_slices: int, ax: "Axes | None"
) -> "Figure":
    """See ``BoundsResults.plot_region``."""
    if a == b:
        raise ValueError("A region needs two different parameters.")
    n_slices, names = (
        check_count(n_slices, "n_slices", 3, 1000),
        [results.param_names[a], results.param_names[b]],
    )
    joint = (min(a, b), max(a, b))
    across, along = results._ends([Query(a, (), joint), Query(b, (), joint)], alpha)
    fig, ax = figure_and_axes(ax)
    ax.set(
        xlabel=literal(names[0]),
        ylabel=literal(names[1]),
        title=f"{percent(1 - alpha)} joint confidence region",
    )
    _add_caption(ax, _caption(results, dict(zip(names, (across, along), strict=True)), alpha))
    if np.isnan(across[0].value):
        ax.text(0.5, 0.5, "\N{EMPTY SET} empty", transform=ax.transAxes, ha="center")
        return fig

    left, right = _window(results, a, across, 0.0)
    # Slices crowd toward the tips, where the outline bends most.
    places = left + (right - left) * (1 - np.cos(np.pi * (np.arange(n_slices) + 0.5) / n_slices)) / 2
    slices = results._ends([Query(b, ((a, float(place)),), joint) for place in places], alpha)
    tips = [(end.value, end.params[b], end.params[b]) for end in across if np.isfinite(end.value)]
    outline = np.array(sorted([*zip(places, *_values(slices), strict=True), *tips]))
    x, lows, highs = outline[~np.isnan(outline[:, 1])].T
    finite = np.r_[lows, highs][np.isfinite(np.r_[lows, highs])]
    bottom, top = (finite.min(), finite.max()) if finite.size else _window(results, b, along, 0.0)
    room = (top - bottom or 1.0) * np.array([0.5 if np.isinf(side).any() else 0.08 for side in (lows, highs)])
    bottom, top = bottom - room[0], top + room[1]
    ax.fill_between(x, np.maximum(lows, bottom), np.minimum(highs, top), color="C0", alpha=0.3, lw=0)
    for side, edge, arrow in ((lows, bottom, "v"), (highs, top, "^")):
        ax.plot(x, np.where(np.isinf(side), np.nan, side), color="C0")
        ax.plot(x[np.isinf(side)], np.full(np.isinf(side).sum(), edge), arrow, color="C0", clip_on=False)
    for end, k, arrow in zip(across, (0, -1), "<>", strict=True):
        if np.isinf(end.value) and x.size:
            ax.plot(x[k], np.clip([lows[k], highs[k]], bottom, top).mean(), arrow, color="C0", ms=9)
    ax.set_ylim(bottom, top)
    return fig
