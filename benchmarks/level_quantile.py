"""How often CensoredQuantReg's 90% intervals, bands and tests are right.

Prints the table in docs/quantile-regression.md. The first argument is the number of runs.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy import stats

from sm_partialid import CensoredQuantReg
from sm_partialid._parallel import run_tasks, stream

ROWS, DRAWS, QUANTILES = 500, 199, [0.25, 0.5, 0.75]
CASES = [
    ("random", {"method": "powell"}),
    ("random", {"method": "hkp"}),
    ("random", {"method": "peng-huang"}),
    ("random", {"method": "powell", "bootstrap": "bcy"}),
    ("top code", {"method": "powell"}),
    ("top code", {"method": "powell", "bootstrap": "bcy"}),
    ("top code", {"method": "powell", "bootstrap": "full"}),
]
TRUTH = np.array([[1, 1, -0.5]]).T + np.array([[0.5, 0.25, 0]]).T * stats.norm.ppf(QUANTILES)


def one_run(censoring, options, run):
    """Either kind of censoring cuts 31% of the rows."""
    rng = stream(0, run)
    x, d = rng.uniform(0, 2, ROWS), rng.integers(2, size=ROWS)
    latent = 1 + x - 0.5 * d + (0.5 + 0.25 * x) * rng.normal(size=ROWS)
    limit = np.full(ROWS, 2.19) if censoring == "top code" else rng.uniform(0.2, 5.3, ROWS)
    known = {"right": limit} if options["method"] == "powell" else {"status": latent <= limit}
    model = CensoredQuantReg(np.minimum(latent, limit), np.column_stack([np.ones(ROWS), x, d]), **known)
    process = model.fit(QUANTILES, n_boot=DRAWS, rng=run, **options)

    def covers(**how):
        lower, upper = process.conf_set(0.1, **how).to_numpy().T.reshape(2, *TRUTH.shape)
        return (lower <= TRUTH) & (upper >= TRUTH)

    rejects = process.test_equal_slopes("x2")["pvalue"].iloc[0] <= 0.1
    return (
        covers(),
        covers(kind="normal"),
        covers(uniform=True).all(axis=1),
        rejects,
        ~process.identified.all(),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = range(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
    print("| censoring | options | percentile | normal | uniform | test's size | unidentified |")
    print("| --- " * 7 + "|")
    for censoring, options in CASES:
        outcomes = run_tasks(partial(one_run, censoring, options), runs)
        shares = [np.mean(column, axis=0) for column in zip(*outcomes, strict=True)]
        cells = [f"{s.min():.3f} to {s.max():.3f}" if s.ndim else f"{s:.3f}" for s in shares]
        print(f"| {censoring} | {', '.join(options.values())} | {' | '.join(cells)} |", flush=True)
