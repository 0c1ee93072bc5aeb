"""The like of Machado, Portugal and Guimaraes' table 5 and figures 2 and 4: the decomposition itself.

The surveys are simulated. It writes a table and two figures to the current folder.
"""

from pathlib import Path

import numpy as np

from sm_partialid import CensoredQuantReg, datasets

surveys = datasets.displaced_worker_surveys(rng=0)
formula = "np.log(weeks) ~ age + male + married + schooling + closing + notice + unemployment"
model = CensoredQuantReg.from_formula(formula, surveys, left=np.log(0.25), right="np.log(limit)")
change = model.machado_mata("year", q=[0.3, 0.5, 0.9], transform=np.exp, n_boot=200, rng=0)

table = change.summary(stars=True, caption="Contributions to the change in quantiles of unemployment")
print(table)
Path("decomposition_table_5.tex").write_text(table.as_latex(label="tab:decomposition"))
change.plot_fit().savefig("decomposition_figure_2.png", dpi=100)
change.plot_hazard(np.arange(1, 53)).savefig("decomposition_figure_4.png", dpi=100)
