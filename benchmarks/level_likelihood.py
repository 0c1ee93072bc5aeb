"""Coverage of the likelihood intervals, and size of the frailty test, under independent censoring.

Prints the table in docs/likelihood.md.
"""

import warnings

import numpy as np

from sm_partialid import MixedPropHazard

RUNS, ROWS, ALPHA = 1000, 2000, 0.1


def one_run(variance, resolution, rng):
    x = rng.normal(size=ROWS)
    frailty = rng.gamma(1 / variance, variance, ROWS) if variance else 1.0
    t = 6 * (rng.exponential(size=ROWS) / frailty * np.exp(0.5 * x)) ** (1 / 1.5)
    limit = rng.integers(4, 30, ROWS)
    spell = np.minimum(np.ceil(t) if resolution else t, limit)
    res = MixedPropHazard(spell, np.column_stack([np.ones(ROWS), x]), t <= limit, resolution=resolution).fit()
    ends, truth = res.conf_set(ALPHA)[1:], [-0.5, 1.5, variance]
    return [*((ends["lower"] <= truth) & (ends["upper"] >= truth)), res.test_frailty().pvalue < ALPHA]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| frailty variance | durations | slope | shape | variance | frailty test rejects |")
    print("| --- " * 6 + "|")
    for variance in (0, 0.2, 1):
        for resolution in (None, 1):
            rng = np.random.default_rng(0)
            shares = np.mean([one_run(variance, resolution, rng) for _ in range(RUNS)], axis=0)
            cells = " | ".join(f"{share:.3f}" for share in shares)
            print(f"| {variance} | {'rounded' if resolution else 'exact'} | {cells} |")
