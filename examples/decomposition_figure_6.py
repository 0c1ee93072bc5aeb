"""The like of Machado, Portugal and Guimaraes' figure 6: two intercepts, with and without short spells.

The surveys are simulated. It writes decomposition_figure_6.png to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

from sm_partialid import CensoredQuantReg, datasets

surveys = datasets.displaced_worker_surveys(rng=0)
# Centred on both surveys together, so that the two intercepts describe the same worker.
surveys[["age", "unemployment"]] -= surveys[["age", "unemployment"]].mean()
formula, limits = (
    "np.log(weeks) ~ age + male + unemployment",
    {"left": np.log(0.25), "right": "np.log(limit)"},
)

fig = plt.figure(figsize=(9, 3.6), layout="constrained")
samples = {"All spells": surveys, "Spells of a week or more": surveys.query("weeks >= 1")}
for half, (title, sample) in zip(fig.subfigures(1, 2), samples.items(), strict=True):
    for year, rows in sample.groupby("year"):
        process = CensoredQuantReg.from_formula(formula, rows, **limits).fit(
            np.arange(0.2, 0.86, 0.025), n_boot=200, rng=0
        )
        process.plot("Intercept", fig=half, label=str(year), uniform=False)
    half.suptitle(title)
fig.savefig("decomposition_figure_6.png", dpi=100)
