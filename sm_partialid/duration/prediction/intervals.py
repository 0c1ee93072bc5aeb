"""Confidence intervals for predictions, by the delta method on a scale that keeps them in range.

That scale is the log of the cumulative hazard for survival, and the log for a hazard or a quantile.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_probability
from sm_partialid._typing import Floats
from sm_partialid.duration.families import Step
from sm_partialid.duration.likelihood.terms import Hazard
from sm_partialid.duration.prediction.values import Request, predicted_values

# The standard errors of functions of theta, from their gradients: inf for one that the data leave open.
Errors: TypeAlias = Callable[[Floats], Floats]


class PredictionResults:
    """Predictions of a likelihood model with pointwise confidence intervals, from ``get_prediction``.

    The intervals are for the survival probability, hazard or quantile, not for one spell's duration.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        The predictions and their standard errors, shaped as by ``predict``. A quantile under the step
        baseline is one of the breaks, and has an interval but no standard error.

    Examples
    --------
    >>> from sm_partialid import MixedPropHazard, datasets
    >>> spells = datasets.mph_design(1).sample(500, rng=0)
    >>> fit = MixedPropHazard.from_formula("spell ~ x", spells, status="event", frailty=None).fit()
    >>> fit.get_prediction({"x": [0, 1]}, q=0.25).summary_frame().columns.tolist()
    ['predicted', 'se', 'ci_lower', 'ci_upper']
    """

    def __init__(
        self, hazard: Hazard, request: Request, x: Floats, rows: pd.Index, errors: Errors, reference: Any
    ) -> None:
        self._request, self._rows, self._reference = request, rows, reference
        self._values = values = predicted_values(hazard, request, x)
        which, given, baseline = request.which, request.given, hazard.baseline
        on_steps = isinstance(baseline, Step)
        self._breaks = baseline.breaks if isinstance(baseline, Step) and which == "quantile" else None
        self._is_chance = which == "survival" or (which == "hazard" and on_steps)
        with np.errstate(all="ignore"):
            if self._breaks is not None:
                parts = [_log_rise(hazard, x, given, max(time, given)) for time in self._breaks]
            elif which == "quantile":
                parts = [_log_quantile(hazard, x, given, times) for times in values.T]
            elif which == "hazard" and not on_steps:
                parts = [hazard.log_hazard_term(x, np.full(len(x), t))[:2] for t in request.points]
            else:
                starts = (
                    np.nextafter(request.points, 0)
                    if which == "hazard"
                    else np.full(len(request.points), given)
                )
                parts = [_log_rise(hazard, x, *times) for times in zip(starts, request.points, strict=True)]
            self._logs = np.column_stack([log for log, _ in parts])
            self._errors = np.column_stack([errors(gradient) for _, gradient in parts])
            self._errors[np.isnan(values[:, 0])] = np.nan
            slope = np.exp(self._logs - (np.exp(self._logs) if self._is_chance else 0.0))
            self._se = np.full(values.shape, np.nan)
            if self._breaks is None:
                self._se = np.where(np.isinf(self._errors), np.nan, slope * self._errors)
        self.predicted, self.se = request.shaped(values.copy(), rows), request.shaped(self._se.copy(), rows)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """The two ends of each interval, in the order of ``summary_frame``'s rows."""
        reach = self._reference.isf(check_probability(alpha) / 2) * self._errors
        with np.errstate(all="ignore"):
            low = np.where(np.isinf(reach), 0.0, np.exp(self._logs - reach))
            high = np.where(np.isinf(reach), np.inf, np.exp(self._logs + reach))
        if self._breaks is not None:
            low, high = self._first_break(high), self._first_break(low)
        elif self._request.which == "survival":
            low, high = np.exp(-high), np.exp(-low)
        elif self._is_chance:
            low, high = -np.expm1(-low), -np.expm1(-high)
        return np.column_stack([low.ravel(), high.ravel()])

    def _first_break(self, cumulative: Floats) -> Floats:
        """The quantiles of a curve of cumulative hazards at the breaks."""
        breaks = np.r_[self._breaks, np.inf]
        reached = np.maximum.accumulate(cumulative, axis=1)
        ends = [breaks[np.sum(reached < -np.log1p(-q), axis=1)] for q in self._request.points]
        return np.where(np.isnan(reached[:, -1:]), np.nan, np.column_stack(ends))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions and their intervals.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. Its index is that of the new rows,
            with a further level, ``time`` or ``q``, if a list of those was asked for.
        """
        index, points = self._rows, self._request.labels
        if not self._request.is_scalar:
            repeated = index.repeat(len(points))
            levels = [repeated.get_level_values(k) for k in range(index.nlevels)]
            index = pd.MultiIndex.from_arrays(
                [*levels, np.tile(points, len(index))], names=[*index.names, points.name]
            )
        cells = np.column_stack([self._values.ravel(), self._se.ravel(), self.conf_int(alpha)])
        return pd.DataFrame(cells, index=index, columns=["predicted", "se", "ci_lower", "ci_upper"])


def _rise(hazard: Hazard, x: Floats, start: float, end: float | Floats) -> tuple[Floats, Floats]:
    """The rise in the cumulative hazard between two times, and its gradient."""
    before, after = (hazard.cumulative_term(x, np.full(len(x), time)) for time in (start, end))
    return after.value - before.value, after.gradient - before.gradient


def _log_rise(hazard: Hazard, x: Floats, start: float, end: float) -> tuple[Floats, Floats]:
    rise, gradient = _rise(hazard, x, start, end)
    return np.log(rise), gradient / np.where(rise == 0, np.inf, rise)[:, None]


def _log_quantile(hazard: Hazard, x: Floats, given: float, times: Floats) -> tuple[Floats, Floats]:
    """A quantile moves so as to keep the rise in the cumulative hazard as it is."""
    slope = times * np.exp(hazard.log_hazard_term(x, times).value)
    return np.log(times), -_rise(hazard, x, given, times)[1] / slope[:, None]
