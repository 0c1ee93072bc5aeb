"""Survival, hazard and quantiles of a fitted duration model, with the frailty averaged out."""

from typing import Any

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_choice, check_probability, check_times
from sm_partialid._typing import Floats
from sm_partialid.duration.families import Baseline, Step
from sm_partialid.duration.likelihood import Law, split

MAX_PREDICTIONS = 200_000_000
_CURVES = ("survival", "hazard", "cumulative_hazard")


def predict(
    baseline: Baseline,
    law: Law,
    theta: Floats,
    x: Floats,
    labels: pd.Index,
    which: str | None = None,
    *,
    times: Any = None,
    q: Any = None,
) -> pd.Series | pd.DataFrame:
    """A Series for one time or quantile, else a table of rows by times or quantiles."""
    which = check_choice(which, "which", (None, "quantile", *_CURVES))
    which = which or ("quantile" if times is None else "survival")
    if which == "quantile":
        if times is not None:
            raise ValueError('which="quantile" takes q=, not times=.')
        asked = 0.5 if q is None else q
        grid = pd.Index([check_probability(value, "q") for value in np.ravel(asked)], name="q")
    else:
        if times is None or q is not None:
            raise ValueError(f"which={which!r} takes times=, the durations to predict at, and no q=.")
        asked = times
        grid = pd.Index(check_times(times, allow_zero=which != "hazard"), name="time")
    if len(x) * len(grid) > MAX_PREDICTIONS:
        raise ValueError(
            f"{len(x):,} rows at {len(grid):,} points are more than {MAX_PREDICTIONS:,} predictions. "
            "Ask for fewer rows or points at a time."
        )
    b, levels, v = split(theta, baseline, law)
    index, values = x @ b, np.empty((len(x), len(grid)), order="F")
    with np.errstate(all="ignore"):
        for k, point in enumerate(grid):
            values[:, k] = _at(baseline, law, which, np.array([point]), index, levels, v)
    if np.ndim(asked) == 0:
        return pd.Series(values[:, 0], index=labels, name=which)
    return pd.DataFrame(values, index=labels, columns=grid, copy=False)


def _at(
    baseline: Baseline, law: Law, which: str, point: Floats, index: Floats, levels: Floats, v: float
) -> Floats:
    if which == "quantile":
        return baseline.time_at(law.log_z_at(-np.log1p(-point), v) - index, levels)
    log_z = index + baseline.log_cumulative(point, levels)
    if which == "hazard" and not isinstance(baseline, Step):
        return np.exp(index + baseline.hazard_term(point, levels).value + law.hazard_jet(log_z, v)[0])
    cumulative = law.cumulative_hazard(log_z, v)
    if which == "hazard":
        just_before = index + baseline.log_cumulative(np.nextafter(point, 0), levels)
        return -np.expm1(law.cumulative_hazard(just_before, v) - cumulative) + 0.0
    return np.exp(-cumulative) if which == "survival" else cumulative
