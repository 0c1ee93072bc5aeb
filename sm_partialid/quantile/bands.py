"""Intervals, uniform bands and tests from bootstrap draws.

An estimate is an array of curves by points, and its draws have one more axis in front. NaN marks a point
with no estimate, or a draw that failed there.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from sm_partialid._data.options import check_choice, check_probability
from sm_partialid._typing import Floats
from sm_partialid.exceptions import CoverageWarning, warn

KINDS = ("percentile", "normal")
_ROUNDING = 1e-11


def require_draws(draws: Floats) -> Floats:
    """Explain why there is no inference after ``n_boot=0``."""
    if not len(draws):
        raise ValueError("n_boot=0 skipped the bootstrap, so there is no inference. Use n_boot=500.")
    return draws


def draw_quantile(draws: Floats, level: float) -> Floats:
    """The quantile at rank ``level * (count + 1)`` among the draws that did not fail."""
    ordered, count = np.sort(draws, axis=0), np.sum(~np.isnan(draws), axis=0)
    rank = np.clip(level * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    low, high = (np.take_along_axis(ordered, at(rank).astype(int)[None], 0)[0] for at in (np.floor, np.ceil))
    return np.where(count > 1, low + (rank - np.floor(rank)) * (high - low), np.nan)


def standard_errors(draws: Floats) -> Floats:
    """The draws' standard deviation; exactly 0 where they differ by rounding alone."""
    count = np.sum(~np.isnan(draws), axis=0)
    mean = np.nansum(draws, axis=0) / np.maximum(count, 1)
    errors = np.sqrt(np.nansum((draws - mean) ** 2, axis=0) / np.maximum(count - 1, 1))
    return np.where(count > 1, np.where(errors > _ROUNDING * np.abs(mean), errors, 0.0), np.nan)


def _scale(draws: Floats) -> Floats:
    """A spread that a few wild draws cannot inflate, unless ties leave nothing else."""
    errors = standard_errors(draws)
    robust = (draw_quantile(draws, 0.9) - draw_quantile(draws, 0.1)) / (2 * special.ndtri(0.9))
    return np.where((errors > 0) & (robust > 1e-6 * errors), robust, errors)


def _standardised(values: Floats, scale: Floats) -> Floats:
    """``values / scale``. Where the draws never vary, a value is either nothing or infinitely far."""
    values = np.where(np.isnan(values + scale), 0.0, values)
    far = np.where(values == 0, 0.0, np.copysign(np.inf, values))
    return np.divide(values, scale, out=far, where=scale > 0)


def _deviations(estimate: Floats, draws: Floats, scale: Floats) -> Floats:
    """Standardised deviations, less the draws that failed at every point."""
    deviations = draws - estimate
    deviations = deviations[~np.isnan(deviations).all(axis=(1, 2))]
    return _standardised(np.where(scale > 0, deviations, 0.0), scale)


def limits(
    estimate: Floats, draws: Floats, alpha: float, kind: str = "percentile", uniform: bool = False
) -> tuple[Floats, Floats]:
    """Lower and upper limits. A uniform band holds the whole of each curve. No estimate means no bound."""
    alpha = check_probability(alpha)
    check_choice(kind, "kind", KINDS)
    needed = int(np.ceil((1 if uniform else 2) / alpha)) - 1
    if len(require_draws(draws)) < needed and (uniform or kind == "percentile"):
        warn(f"alpha={alpha:g} needs n_boot={needed} or more; got {len(draws)}.", CoverageWarning)
    if uniform:
        scale = _scale(draws)
        largest = np.abs(_deviations(estimate, draws, scale)).max(axis=2)
        reach = scale * (draw_quantile(largest, 1 - alpha)[:, None] if len(largest) else np.nan)
        lower, upper = estimate - reach, estimate + reach
    elif kind == "normal":
        reach = special.ndtri(1 - alpha / 2) * standard_errors(draws)
        lower, upper = estimate - reach, estimate + reach
    else:
        lower, upper = draw_quantile(draws, alpha / 2), draw_quantile(draws, 1 - alpha / 2)
    unknown = np.isnan(estimate + lower + upper)
    return np.where(unknown, -np.inf, lower), np.where(unknown, np.inf, upper)


def long_frame(curves: pd.Index, points: pd.Index, **columns: Floats) -> pd.DataFrame:
    """Arrays of curves by points as columns, with a row for each curve and point."""
    index = pd.MultiIndex.from_product([curves, points])
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index=index)


def sup_test(
    estimate: Floats, draws: Floats, signs: Sequence[int] = (1, -1), joint: bool = False
) -> tuple[Floats, Floats]:
    """Each curve's largest standardised distance from zero on the sides ``signs``, and its p-value.

    With ``joint``, one more entry tests all the curves at once.
    """
    scale = _scale(require_draws(draws))
    both = np.concatenate([_standardised(estimate, scale)[None], _deviations(estimate, draws, scale)])
    largest = np.maximum(np.max([sign * both for sign in signs], axis=(0, 3)), 0.0)
    known = ~np.isnan(estimate + scale).all(axis=1)
    if joint:
        largest, known = np.column_stack([largest, largest.max(axis=1)]), np.append(known, known.any())
    pvalues = np.mean(largest >= largest[0] * (1 - _ROUNDING), axis=0)
    return np.where(known, largest[0], np.nan), np.where(known, pvalues, np.nan)


def constancy_test(estimate: Floats, draws: Floats, joint: bool = False) -> tuple[Floats, Floats]:
    """Is each curve flat? ``sup_test`` of its distance from its own mean."""
    known = ~np.isnan(estimate).any(axis=0)
    if known.sum() < 2:
        return (np.full(len(estimate) + joint, np.nan),) * 2
    both = np.concatenate([estimate[None], require_draws(draws)])[..., known]
    # A failed point takes its estimate, so that it does not shift the mean of that draw.
    centred = both - np.where(np.isnan(both), both[0], both).mean(axis=2, keepdims=True)
    centred[np.abs(centred) <= _ROUNDING * np.abs(both)] = 0.0
    return sup_test(centred[0], centred[1:], joint=joint)
