"""Survival, hazard and quantiles of a new spell, with the frailty averaged out."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_choice, check_probability, check_times
from sm_partialid._typing import Floats
from sm_partialid.duration.clock import Clock
from sm_partialid.duration.families import Step
from sm_partialid.duration.likelihood.terms import Hazard

MAX_PREDICTIONS = 200_000_000
_CURVES = ("survival", "hazard", "cumulative_hazard")


class Request(NamedTuple):
    """What to predict, for a spell that has lasted to ``given``.

    ``points`` holds the quantiles, or the times without round-off; ``labels`` has them as they were asked.
    """

    which: str
    points: Floats
    labels: pd.Index
    is_scalar: bool
    given: float

    @classmethod
    def of(cls, which: str | None, times: Any, q: Any, given: Any, clock: Clock) -> "Request":
        """The checked arguments of ``predict``."""
        which = check_choice(which, "which", (None, "quantile", *_CURVES))
        which = which or ("quantile" if times is None else "survival")
        start = checked_time(given, "given", clock) or 0.0
        if which == "quantile":
            if times is not None:
                raise ValueError('which="quantile" takes q=, not times=.')
            points = np.array([check_probability(value, "q") for value in np.ravel(0.5 if q is None else q)])
            return cls(which, points, pd.Index(points, name="q"), np.ndim(q) == 0, start)
        if times is None or q is not None:
            raise ValueError(f"which={which!r} takes times=, the durations to predict at, and no q=.")
        asked = check_times(times, allow_zero=which != "hazard")
        if (points := clock.snap(asked)).min() < start:
            raise ValueError(
                f"times= must not be before given={start:g}: both are measured from the start of the spell."
            )
        return cls(which, points, pd.Index(asked, name="time"), np.ndim(times) == 0, start)

    def shaped(self, values: Floats, rows: pd.Index) -> pd.Series | pd.DataFrame:
        """A Series for one time or quantile, else a table of rows by times or quantiles."""
        if self.is_scalar:
            return pd.Series(values[:, 0], index=rows, name=self.which)
        return pd.DataFrame(values, index=rows, columns=self.labels, copy=False)


def checked_time(time: Any, name: str, clock: Clock) -> float | None:
    """One duration from 0 up, or None."""
    if time is None:
        return None
    if np.ndim(time):
        raise ValueError(f"{name} must be one duration, the same for all rows.")
    return float(clock.snap(check_times(time, name, allow_zero=True))[0])


def predict(hazard: Hazard, request: Request, x: Floats, rows: pd.Index) -> pd.Series | pd.DataFrame:
    """The predictions, labelled."""
    return request.shaped(predicted_values(hazard, request, x), rows)


def predicted_values(hazard: Hazard, request: Request, x: Floats) -> Floats:
    """Rows by points. A row with a gap gives NaN."""
    if len(x) * len(request.points) > MAX_PREDICTIONS:
        raise ValueError(
            f"{len(x):,} rows at {len(request.points):,} points are more than {MAX_PREDICTIONS:,} "
            "predictions. Ask for fewer rows or points at a time."
        )
    index, values = x @ hazard.b, np.full((len(x), len(request.points)), np.nan, order="F")
    whole = ~np.isnan(index)
    with np.errstate(all="ignore"):
        spent = _cumulative(hazard, index[whole], np.array([request.given])) if request.given else np.zeros(1)
        for k, point in enumerate(request.points):
            values[whole, k] = _at(hazard, request.which, np.array([point]), index[whole], spent)
    return values


def _cumulative(hazard: Hazard, index: Floats, time: Floats) -> Floats:
    return hazard.law.cumulative_hazard(index + hazard.baseline.log_cumulative(time, hazard.levels), hazard.v)


def _at(hazard: Hazard, which: str, point: Floats, index: Floats, spent: Floats) -> Floats:
    baseline, law, levels, v = hazard.baseline, hazard.law, hazard.levels, hazard.v
    if which == "quantile":
        return baseline.time_at(law.log_z_at(spent - np.log1p(-point), v) - index, levels)
    if which == "hazard" and not isinstance(baseline, Step):
        log_z = index + baseline.log_cumulative(point, levels)
        return np.exp(index + baseline.hazard_term(point, levels).value + law.hazard_jet(log_z, v)[0])
    cumulative = _cumulative(hazard, index, point)
    if which == "hazard":
        return -np.expm1(_cumulative(hazard, index, np.nextafter(point, 0)) - cumulative) + 0.0
    return np.exp(spent - cumulative) if which == "survival" else cumulative - spent
