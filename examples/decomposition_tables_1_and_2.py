"""The like of Machado, Portugal and Guimaraes' tables 1 and 2 and figure 3, on simulated surveys.

It writes decomposition_tables_1_and_2.tex and decomposition_figure_3.png to the current folder.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.duration.survfunc import SurvfuncRight

from sm_partialid import datasets
from sm_partialid.comparison import tabulate

surveys = (
    datasets.displaced_worker_surveys(rng=0).eval("censored = weeks == limit").eval("direct = weeks == 0.25")
)
means = surveys.drop(columns=["limit", "latent_weeks"]).groupby("year").mean().T
first = tabulate(means, digits=2, caption="Sample means")

quantiles = {}
for year, rows in surveys.groupby("year"):
    for name, kept in (("all spells", rows), ("without direct moves", rows[~rows["direct"]])):
        curve = SurvfuncRight(kept["weeks"] / rows["unemployment"].mean(), ~kept["censored"])
        quantiles[f"{year}, {name}"] = {q: curve.quantile(q) for q in (0.1, 0.25, 0.5, 0.75)}
second = tabulate(
    pd.DataFrame(quantiles).T, digits=2, caption="Quantiles of weeks over the unemployment rate"
)
print(first, second, sep="\n\n")
Path("decomposition_tables_1_and_2.tex").write_text(first.as_latex() + second.as_latex())

fig, axes = plt.subplots(2, 2, layout="constrained")
for ax, name in zip(axes.flat, ["age", "tenure", "schooling", "unemployment"], strict=True):
    surveys.groupby("year")[name].plot.density(ax=ax, bw_method=0.3, legend=name == "age")
    ax.set(xlabel=name, xlim=surveys[name].agg(["min", "max"]))
fig.savefig("decomposition_figure_3.png", dpi=100)
