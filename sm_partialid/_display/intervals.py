"""The plot of sets and intervals: a bar for a set, a line and a dot for an estimate with its interval."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_partialid._display.figures import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_intervals(
    ax: "Axes",
    labels: Sequence[str],
    lower: Any,
    upper: Any,
    *,
    estimates: Any = None,
    inner: tuple[Any, Any] | None = None,
    colors: Sequence[str] | None = None,
) -> None:
    """Draw one row a label, from the top down, and set the axes' limits.

    An infinite end is an arrow at the edge, and a row of NaN says "empty". A row with a finite entry in
    ``estimates`` is a thin line with a dot; any other is a set, drawn as a bar. ``inner`` holds the lower
    and upper ends of a darker bar inside each set, such as the estimated bounds.
    """
    count = len(labels)
    lower, upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    points = np.full(count, np.nan) if estimates is None else np.asarray(estimates, dtype=float)
    cores = np.full((2, count), np.nan) if inner is None else np.asarray(inner, dtype=float)
    left, right = _limits(np.r_[lower, upper, points, cores.ravel()])
    margin = 0.04 * (right - left)
    for row in range(count):
        color = "C0" if colors is None else colors[row]
        ends = np.array([lower[row], upper[row]])
        shown = np.clip(ends, left + margin, right - margin)
        if np.isfinite(points[row]):
            ax.plot(shown, [row, row], color=color, lw=1.5)
            ax.plot(points[row], row, "o", color=color, ms=6)
        elif np.isnan(ends).any():
            text = ax.text(0.5, row, "\N{EMPTY SET} empty", transform=ax.get_yaxis_transform(), zorder=3)
            text.set(ha="center", va="center", color=color, backgroundcolor=ax.get_facecolor())
        else:
            core = np.clip(cores[:, row], left + margin, right - margin)
            ax.plot(shown, [row, row], color=color, lw=9, alpha=0.45, solid_capstyle="butt")
            ax.plot(core, [row, row], color=color, lw=4, solid_capstyle="butt")
            # The ticks also show a set that is a single point.
            ticks = ends[np.isfinite(ends)]
            ax.plot(ticks, np.full(len(ticks), row), "|", color=color, ms=13, mew=1.5)
        for side in np.flatnonzero(np.isinf(ends)):
            ax.plot(shown[side], row, "<" if ends[side] < 0 else ">", color=color, ms=12, clip_on=False)
    if left < 0 < right:
        ax.axvline(0.0, color="0.6", lw=0.8, zorder=0)
    ax.set(xlim=(left, right), ylim=(count - 0.4, -0.6))
    ax.set_yticks(range(count), [literal(label) for label in labels])
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=5)


def _limits(values: Any) -> tuple[float, float]:
    """A range that holds every finite value, with room for an arrow on each unbounded side."""
    finite = values[np.isfinite(values)]
    if np.isinf(values).any():
        # Without 0 for scale, the axis would zoom in on the one finite end.
        finite = np.append(finite, 0.0)
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    span = high - low or abs(high) or 1.0
    room_left, room_right = (0.35 if np.any(values == end) else 0.1 for end in (-np.inf, np.inf))
    return float(low - room_left * span), float(high + room_right * span)
