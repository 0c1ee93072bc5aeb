"""Slow, plain answers to check the quantile kernels against."""

import itertools

import numpy as np
from scipy.optimize import linprog


def check_loss(gaps, q, weights=1.0):
    return np.sum(weights * np.maximum(q * gaps, (q - 1) * gaps), axis=-1)


def lowest_loss(y, x, q, weights=None):
    """The minimum of ordinary quantile regression, from its dual by HiGHS."""
    weights = np.ones(len(y)) if weights is None else weights
    bounds = np.column_stack([(q - 1) * weights, q * weights])
    return -linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds, method="highs").fun


def vertices(y, x):
    """Every plane through as many rows as there are columns."""
    rows = np.array(list(itertools.combinations(range(len(y)), x.shape[1])))
    rows = rows[np.abs(np.linalg.det(x[rows])) > 1e-9]
    return np.linalg.solve(x[rows], y[rows][..., None])[..., 0]


def powell_loss(y, x, params, q, left=-np.inf, right=np.inf, weights=1.0):
    return check_loss(y - np.clip(params @ x.T, left, right), q, weights)


def kaplan_meier(y, completed, weights):
    """Distinct times, and the survival just after each."""
    times = np.unique(y)
    return times, np.cumprod([1 - weights[(y == t) & completed].sum() / weights[y >= t].sum() for t in times])


def hkp_loss(y, x, params, q, completed, weights=None):
    """Powell's loss, averaged over the censoring points that a completed spell could have had."""
    times, weights = np.unique(y[~completed]), np.ones(len(y)) if weights is None else weights
    hazards = np.array(
        [weights @ ((y == t) & ~completed) / (weights @ ((y > t) | (y == t) & ~completed)) for t in times]
    )
    survival = np.append(1.0, np.cumprod(1 - hazards))
    points, masses = np.append(times, np.inf), np.append(-np.diff(survival), survival[-1])
    fitted, total = params @ x.T, 0.0
    for i in range(len(y)):
        limits = points[points >= y[i]] if completed[i] else y[i : i + 1]
        chances = masses[points >= y[i]] / masses[points >= y[i]].sum() if completed[i] else 1.0
        total = total + weights[i] * check_loss(y[i] - np.minimum(fitted[..., i, None], limits), q, chances)
    return total


def peng_huang(y, x, completed, step, count, weights=None):
    """The recursion, one linear programme a step. The coefficients are its dual values, and its solution is
    the share of each completed row that has failed.
    """
    weighted = x if weights is None else x * weights[:, None]
    gains = y if weights is None else y * weights
    hazard, at_risk, path = np.zeros(len(y)), np.ones(len(y)), []
    for k in range(count):
        hazard += at_risk * (np.log1p(-k * step) - np.log1p(-(k + 1) * step))
        solved = linprog(
            gains[completed],
            A_eq=weighted[completed].T,
            b_eq=weighted.T @ hazard,
            bounds=(0, 1),
            method="highs",
        )
        if solved.status:
            break
        path.append(solved.eqlin.marginals)
        at_risk = 1.0 * (y >= x @ path[-1] - 1e-9)
        at_risk[completed] = 1 - solved.x
    return np.array(path)


def weighted_quantiles(values, masses, levels):
    order = np.argsort(values, axis=None)
    reached = np.cumsum(masses.ravel()[order])
    return values.ravel()[order][np.minimum(np.searchsorted(reached, levels - 1e-10), values.size - 1)]
