"""Survival of a sample's spells with no model, and the fitted curve that it should match."""

import itertools

import numpy as np

from sm_partialid._typing import Floats, Ints
from sm_partialid.duration.likelihood.spells import Spells
from sm_partialid.duration.likelihood.terms import Hazard

_MOST_POINTS = 400
_MOST_PASSES = 2000
_MOST_FITTED_ROWS = 5000


def product_limit(spells: Spells, given: float) -> tuple[Floats, Floats]:
    """Times from ``given`` on, and the share that outlasts each among spells that outlast ``given``.

    This is Kaplan and Meier's estimate, with each spell at risk only after its entry. Spells that ended
    within an interval are spread over it until the estimate reproduces itself, which gives Turnbull's.
    """
    entry, start, end, completed, weights, _ = spells
    grid = np.unique(end[completed])
    if np.any(completed & (start < end)):
        grid = np.union1d(grid, entry[entry > 0])
        if len(grid) > _MOST_POINTS:
            # Fewer points, but close in time and in the number of spells that end or are lost between them.
            shares = np.linspace(0, 1, _MOST_POINTS // 2)
            grid = np.union1d(np.quantile(end, shares), np.quantile([grid[0], end.max()], shares))

    def up_to(times: Floats, masses: Floats) -> Floats:
        """The mass at times before each point."""
        places = np.searchsorted(grid, times, side="right")
        return np.cumsum(np.bincount(places, masses, len(grid) + 1), dtype=float)[:-1]

    lost = weights * ~completed / 2
    present = up_to(entry, weights) - up_to(start, lost) - up_to(end, lost)
    last = np.searchsorted(grid, end[completed])
    first = np.minimum(np.searchsorted(grid, start[completed], side="right"), last)
    survival = np.cumprod(1 - _hazards(present, first, last, weights[completed])[grid > given])
    times = np.r_[given, grid[grid > given], max(end.max(), given)]
    return times, np.r_[1.0, survival][np.r_[: len(survival) + 1, -1]]


def _hazards(present: Floats, first: Ints, last: Ints, weights: Floats) -> Floats:
    """The chance of ending at each point, where each spell ended at one from ``first`` to ``last``."""
    size, is_known = len(present), first == last
    known = np.bincount(last[is_known], weights[is_known], size)
    ranges, position = np.unique(first[~is_known] * size + last[~is_known], return_inverse=True)
    first, beyond, masses = ranges // size, ranges % size + 1, np.bincount(position, weights[~is_known])
    hazards = np.full(size, 1 / (size + 1))
    for _ in range(_MOST_PASSES):
        # A hazard of 1, where nobody else is at risk, must not rule out the spells that enter later.
        survival = np.r_[1.0, np.cumprod(1 - np.minimum(hazards, 1 - 1e-6))]
        claims = masses / np.maximum(survival[first] - survival[beyond], 1e-300)
        claimed = np.cumsum(np.bincount(first, claims, size + 1) - np.bincount(beyond, claims, size + 1))
        ended = known + np.maximum(claimed[:-1], 0.0) * -np.diff(survival)
        at_risk = present - (np.cumsum(ended) - ended)
        before, hazards = (
            hazards,
            np.divide(ended, np.maximum(at_risk, ended), out=np.zeros(size), where=ended > 0),
        )
        if np.abs(hazards - before).sum() < 1e-6:
            break
    return hazards


def fitted_curve(hazard: Hazard, x: Floats, spells: Spells, others: Floats, times: Floats) -> Floats:
    """The product over ``times`` of the fitted chance of lasting to the next, among the spells at risk.

    Late entry and censoring change the mix of covariates at risk, as they do for ``product_limit``.
    ``others`` is the integrated hazard that the other spells with a row's frailty survived before entry.
    """
    rows = np.arange(0, len(x), -(-len(x) // _MOST_FITTED_ROWS), dtype=np.intp)
    (entry, start, end, completed, weights, _), x = spells.take(rows), x[rows]

    def cumulative(at: float | Floats) -> Floats:
        log_z = np.logaddexp(hazard.index(x, np.full(len(x), at)), np.log(others[rows]))
        return hazard.law.cumulative_hazard(log_z, hazard.v)

    with np.errstate(all="ignore"):
        at_start, at_end, now, factors = cumulative(start), cumulative(end), cumulative(times[0]), [1.0]
        for time, following in itertools.pairwise(times):
            running = np.exp(at_start - now) * np.expm1(now - at_end) / np.expm1(at_start - at_end)
            unsure = np.where(completed, np.nan_to_num(running), 0.5)
            at_risk = weights * ((entry <= time) & (time < end)) * np.where(time < start, 1.0, unsure)
            before, now = now, cumulative(following)
            factors.append(
                at_risk @ np.nan_to_num(np.exp(before - now)) / at_risk.sum() if at_risk.any() else 1.0
            )
    return np.cumprod(np.array(factors))
