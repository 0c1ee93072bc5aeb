"""How often the decomposition's 90% bands hold the true curves.

Prints the table in docs/decomposition.md. The first argument is the number of runs.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from sm_partialid import CensoredQuantReg
from sm_partialid._parallel import run_tasks, stream

ROWS, DRAWS, QUANTILES = 500, 199, np.arange(2, 8) / 10
# For each group: the covariate's mean, the intercept, the slope and the error's spread.
MEAN, INTERCEPT, SLOPE, SPREAD = np.array([[0, 0.4], [1, 1.1], [0.4, 0.5], [0.8, 1.0]])


def true_quantiles(coefficients, covariates):
    centre = INTERCEPT[coefficients] + SLOPE[coefficients] * MEAN[covariates]
    return stats.norm.ppf(QUANTILES, centre, np.hypot(SLOPE[coefficients], SPREAD[coefficients]))


def one_run(censoring, run):
    rng = stream(0, run)
    group = np.repeat([0, 1], ROWS)
    x = MEAN[group] + rng.normal(size=2 * ROWS)
    latent = INTERCEPT[group] + SLOPE[group] * x + SPREAD[group] * rng.normal(size=2 * ROWS)
    limit = {"none": np.inf, "top code": 2.2, "random": rng.uniform(0, 6.5, 2 * ROWS)}[censoring]
    known = {"none": {}, "top code": {"right": limit}, "random": {"status": latent <= limit}}[censoring]
    model = CensoredQuantReg(np.minimum(latent, limit), np.column_stack([np.ones(2 * ROWS), x]), **known)
    result = model.machado_mata(group, QUANTILES, n_boot=DRAWS, rng=run)
    first, between, second = true_quantiles(0, 0), true_quantiles(1, 0), true_quantiles(1, 1)
    truth = np.array([second - first, second - between, between - first])

    def covers(uniform):
        lower, upper = result.conf_set(0.1, uniform).to_numpy().T.reshape(2, *truth.shape)
        return (lower <= truth) & (truth <= upper)

    tests = result.test_effects()["pvalue"]
    return {
        "censored": np.mean(latent > limit),
        **{f"uniform, {name}": row.all() for name, row in zip(result.effects, covers(True), strict=True)},
        **{f"pointwise, {name}": row.mean() for name, row in zip(result.effects, covers(False), strict=True)},
        "rejects the true constant composition": tests["composition", "constant"] <= 0.1,
        "a quantile is flagged": result.depends_on_tails.any(),
        "a quantile is missing": result.effects.isna().any(axis=None),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = range(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    for censoring in ("none", "top code", "random"):
        shares = pd.DataFrame(run_tasks(partial(one_run, censoring), runs)).mean()
        print(f"Censoring: {censoring}\n{shares.round(3).to_string()}\n", flush=True)
