"""Each group's fitted survival beside the one that its rows show."""

import numpy as np
import pandas as pd
from statsmodels.duration.survfunc import SurvfuncRight

from sm_partialid.quantile.decomposition.effects import Effects


def survival_curves(effects: Effects) -> dict[str, tuple[pd.Series, pd.Series]]:
    """By group: the Kaplan-Meier steps and the fitted survival, indexed by time on the effects' scale."""
    curves, groups = {}, effects.groups
    for title, sample, mixture in zip(groups.titles, groups.samples, effects.mixtures[::2], strict=True):
        observed = SurvfuncRight(
            sample.y, sample.completed.astype(int), freq_weights=np.array(sample.weights)
        )
        times = np.concatenate([observed.surv_times[:1], observed.surv_times, [sample.y.max()]])
        steps = np.concatenate([[1.0], observed.surv_prob, observed.surv_prob[-1:]])
        levels = np.linspace(*mixture.covered, 201)[1:-1]
        fitted = pd.Series(1 - levels, effects.transform(mixture.quantiles(levels)))
        curves[title] = pd.Series(steps, effects.transform(times)), fitted
    return curves
