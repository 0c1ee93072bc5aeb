"""Plain NumPy versions of the set-identified models' statistics, written from their definitions."""

from itertools import combinations

import numpy as np
import pandas as pd


def prepared(res, *names):
    """The exact test's search, null law and low points, for a focus on ``names``."""
    inversion = res._inversion
    focus = inversion._focus([res.param_names.index(name) for name in names])
    next(inversion._prepared_groups([focus]))
    return inversion._prepared[focus]


def one_sided(moments, weights):
    """Every moment written out, with loadings that are not negative on the weights and their opposites."""
    up, down = (np.maximum(sign * moments.loadings.toarray(), 0) for sign in (1, -1))
    return np.hstack([weights, -weights]), np.block([[up, down], [down, up]]), np.tile(moments.offsets, 2)


def statistic_from_scores(moments, cells, low, high):
    """The largest moment, from each row's least and greatest scores (rows by scores, in the data's order)."""
    weights = moments.weights[cells.codes].astype(float)
    low, high = low[cells.order] - moments.scores.means, high[cells.order] - moments.scores.means
    weights, loadings, offsets = one_sided(moments, weights)
    sums = np.maximum(weights, 0).T @ low + np.minimum(weights, 0).T @ high
    return (loadings @ sums.ravel() - offsets).max()


def quantile_statistic(problem, moments, theta):
    fits = np.column_stack([problem.design(problem.exog, k) @ theta for k in range(len(problem.q))])
    low, high = problem.low[:, None] > fits + 1e-9, problem.high[:, None] >= fits - 1e-9
    return statistic_from_scores(moments, problem.cells, low, high)


def vertex_range(problem, moments, limit, column):
    """A coefficient's range over every accepted vertex, with a far box standing in for infinity."""
    far, size = 1e5, problem.size
    ends = np.r_[problem.low, problem.high]
    planes = np.column_stack([np.tile(problem.exog, (2, 1)), ends])[np.isfinite(ends)]
    walls = np.column_stack([np.tile(np.eye(size), (2, 1)), np.repeat([far, -far], size)])
    planes = np.vstack([np.unique(planes, axis=0), walls])
    systems = planes[np.array(list(combinations(range(len(planes)), size)))]
    systems = systems[np.abs(np.linalg.det(systems[:, :, :-1])) > 1e-10]
    vertices = np.linalg.solve(systems[:, :, :-1], systems[:, :, -1:])[:, :, 0]
    fits = problem.exog[problem.cells.order] @ vertices.T
    weights, loadings, offsets = one_sided(moments, moments.weights[problem.cells.codes].astype(float))
    share = 1 - problem.q[0]
    low = (problem.low[problem.cells.order, None] > fits + 1e-9) - share
    high = (problem.high[problem.cells.order, None] >= fits - 1e-9) - share
    sums = np.maximum(weights, 0).T @ low + np.minimum(weights, 0).T @ high
    values = vertices[(loadings @ sums - offsets[:, None]).max(axis=0) <= limit, column]
    if not values.size:
        return np.array([np.nan, np.nan])
    ends = np.array([values.min(), values.max()])
    return np.where(np.abs(ends) > far / 100, np.copysign(np.inf, ends), ends)


def survival(model, params, exog, times):
    """Survival from the family classes, which the kernels do not use."""
    params, k = np.asarray(params, dtype=float), exog.shape[1]
    size = len(model.baseline.names)
    log_z = exog @ params[:k] + model.baseline.log_cumulative(times, params[k : k + size])
    return model.frailty.survival(log_z, params[-1] if model.frailty.names else 0.0)


def hazard_statistic(model, problem, moments, places, params):
    """For a continuous baseline. ``places``, in cell order, draw ranks within their spans; None averages."""
    place = (np.arange(2000)[:, None] + 0.5) / 2000
    if places is not None:
        place = np.empty((1, model.nobs))
        place[0, problem.cells.order] = places
    entry, first, last = (
        survival(model, params, model.exog, t) for t in (model.entry, model.floor, model.durations)
    )
    first, last = 1 - first / entry, 1 - last / entry
    kinds = [model.bracketed, model.completed, model.independent]
    within = first + place * (last - first)
    low = np.select(kinds, [first, within, first + place * (1 - first)], first)
    high = np.select(kinds, [last, within, last + place * (1 - last)], 1.0)
    scores = moments.scores
    climbs = (
        np.column_stack(
            [np.clip(rank - a, 0, b).mean(axis=0) for a, b in zip(scores.starts, scores.lengths, strict=True)]
        )
        for rank in (low, high)
    )
    return statistic_from_scores(moments, problem.cells, *climbs)


def cell_table(frame, cell_columns, statistic):
    """Cells, and the two bounds as cells by levels. ``statistic`` takes a cell's low or high ends."""
    groups = list(frame.groupby(cell_columns))
    rows = pd.DataFrame([key for key, _ in groups], columns=cell_columns)
    return rows, *(
        np.array([statistic(cell[end].to_numpy()) for _, cell in groups]) for end in ("low", "high")
    )


def criterion(fit, lower, upper):
    return np.sum(np.minimum(fit - lower, 0) ** 2 + np.minimum(upper - fit, 0) ** 2)
