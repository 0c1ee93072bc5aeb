"""Plots of the data's bounds against the best-fitting model."""

from typing import TYPE_CHECKING

import numpy as np

from sm_partialid._data.options import check_count, check_names
from sm_partialid._display.figures import figure_and_axes, literal
from sm_partialid._typing import Floats, Ints
from sm_partialid.bounds.binning import quantile_groups
from sm_partialid.bounds.problems.hazard import HazardProblem
from sm_partialid.bounds.problems.quantile import QuantileProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sm_partialid.bounds.results import BoundsResults

CURVE_TIMES = 80
MOST_ROWS_AVERAGED = 2000


def bounds(results: "BoundsResults", by: str | None, n_groups: int | None, ax: "Axes | None") -> "Figure":
    """See ``BoundsResults.plot_bounds``."""
    problem, names = results._problem, results.model.exog_names
    is_quantile = isinstance(problem, QuantileProblem)
    n_groups = (12 if is_quantile else 2) if n_groups is None else check_count(n_groups, "n_groups", most=200)
    theta = np.array([problem.to_raw(*item) for item in enumerate(results.params)])
    if by is not None:
        key = problem.exog[:, names.index(*check_names(by, names))]
    elif isinstance(problem, QuantileProblem):
        key = problem.design(problem.exog, 0) @ theta
    else:
        key = problem.exog @ theta[: len(names)]
    groups = quantile_groups(key, n_groups)
    members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
    fig, ax = figure_and_axes(ax)
    outcome = literal(results.model.endog_names)
    if isinstance(problem, QuantileProblem):
        _quantile_bounds(ax, problem, theta, members, np.array([key[rows].mean() for rows in members]))
        ax.set(xlabel=f"Fitted quantile of {outcome}" if by is None else literal(by), ylabel=outcome)
    else:
        labels = [
            _group_label(literal(by or "log relative hazard"), key[rows] - (0 if by else np.median(key)))
            for rows in members
        ]
        _survival_bounds(ax, problem, theta, members, labels)
        ax.set(xlabel=outcome, ylabel="Share still in the spell", ylim=(0, 1.01))
        ax.set_title("Peterson's bounds (bands) and the best fit (lines)", fontsize=11)
    ax.legend(frameon=False)
    return fig


def _group_label(name: str, values: Floats) -> str:
    return (
        f"{name} = {values[0]:.3g}"
        if not np.ptp(values)
        else f"{name} {values.min():.2f} to {values.max():.2f}"
    )


def _quantile_bounds(
    ax: "Axes", problem: QuantileProblem, theta: Floats, members: list[Ints], places: Floats
) -> None:
    """Each row is first moved to its group's mean fit, so that a correct model passes through every bar."""
    bars, fits = [], []
    for level, q in enumerate(problem.q):
        fitted = problem.design(problem.exog, level) @ theta
        fits.append(np.array([fitted[rows].mean() for rows in members]))
        gaps = np.array([problem.low, problem.high]) - fitted
        bars.append(
            fits[-1]
            + np.array([np.quantile(gaps[:, rows], q, axis=1, method="inverted_cdf") for rows in members]).T
        )
    finite = np.concatenate([*fits, *(bar[np.isfinite(bar)] for bar in bars)])
    room = 0.15 * (np.ptp(finite) or 1.0)
    edges = finite.min() - room, finite.max() + room
    for level, (bar, fit, q) in enumerate(zip(bars, fits, problem.q, strict=True)):
        color, shown = f"C{level}", np.clip(bar, *edges)
        ax.vlines(places, *shown, color=color, lw=6, alpha=0.35, label=f"data's bounds, q = {q:g}")
        for side, arrow in enumerate("v^"):
            is_open = np.isinf(bar[side])
            ax.plot(places[~is_open], shown[side, ~is_open], "_", color=color, ms=9)
            ax.plot(places[is_open], shown[side, is_open], arrow, color=color, ms=8)
        ax.plot(places, fit, ".-", color=color, lw=1.2, label="best fit")
    if any(np.isinf(bar).any() for bar in bars):
        ax.set_title("An arrow marks a group whose quantile the data do not bound", fontsize=11)


def _survival_bounds(
    ax: "Axes", problem: HazardProblem, theta: Floats, members: list[Ints], labels: list[str]
) -> None:
    ended = np.unique(problem.durations[problem.completed])
    last = np.quantile(problem.durations, 0.99)
    times = ended if len(ended) <= CURVE_TIMES else np.linspace(0, last, CURVE_TIMES + 1)[1:]
    outlasted = problem.outlasted(times)
    for number, (rows, label) in enumerate(zip(members, labels, strict=True)):
        low, high = (
            1 - np.cumsum(np.bincount(side, minlength=len(times)))[: len(times)] / len(rows)
            for side in outlasted[:, rows]
        )
        some = problem.exog[rows[:: len(rows) // MOST_ROWS_AVERAGED + 1]]
        fit = [problem.fitted(theta, some, np.full(len(some), time)).mean() for time in times]
        ax.fill_between(np.r_[0, times], np.r_[1, low], np.r_[1, high], color=f"C{number}", alpha=0.2, lw=0)
        ax.plot(np.r_[0, times], np.r_[1, fit], color=f"C{number}", label=label)
    ax.set_xlim(0, times[-1])
