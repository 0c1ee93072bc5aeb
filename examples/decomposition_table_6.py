"""The like of Machado, Portugal and Guimaraes' table 6 and figure 5: one covariate or coefficient at a time.

The surveys are simulated. It writes a table and two figures to the current folder.
"""

from pathlib import Path

import numpy as np

from sm_partialid import CensoredQuantReg, datasets

surveys = datasets.displaced_worker_surveys(rng=0)
formula = "np.log(weeks) ~ center(age) + male + closing + notice + center(unemployment)"
model = CensoredQuantReg.from_formula(formula, surveys, left=np.log(0.25), right="np.log(limit)")
change = model.machado_mata("year", q=np.arange(0.3, 0.91, 0.05), transform=np.exp, n_boot=200, rng=0)

covariates = {"Age": "age", "Male": "male", "Unemployment rate": "unemployment"}
table = change.summary(q=[0.3, 0.5, 0.9], by="covariate", cols=covariates)
print(table)
Path("decomposition_table_6.tex").write_text(table.as_latex(caption="Contribution of selected covariates"))
change.plot_by_covariate(covariates).savefig("decomposition_covariates.png", dpi=100)

rate = "center(unemployment)"
terms = {"Intercept": "Intercept", "Unemployment rate": rate, "Both": ["Intercept", rate]}
change.plot_by_coefficient(terms).savefig("decomposition_figure_5.png", dpi=100)
