"""The like of Machado, Portugal and Guimaraes' tables 3 and 4: three quantiles, an AFT model and a Cox model.

The surveys are simulated. It writes decomposition_table_1988.tex and decomposition_table_1998.tex.
"""

from pathlib import Path

import numpy as np
import statsmodels.formula.api as smf

from sm_partialid import CensoredQuantReg, GenGammaAFT, compare, datasets

TERMS = "age + male + white + married + married_woman + schooling + tenure + closing + notice + unemployment"
LABELS = {"married_woman": "married woman", "closing": "plant closing", "unemployment": "unemployment rate"}
LIMITS = {"left": np.log(0.25), "right": "np.log(limit)"}

for year, rows in datasets.displaced_worker_surveys(rng=0).eval("event = weeks < limit").groupby("year"):
    model = CensoredQuantReg.from_formula(f"np.log(weeks) ~ {TERMS}", rows, **LIMITS)
    fits = {f"{100 * fit.q:.0f}th": fit for fit in model.fit(q=[0.2, 0.5, 0.8], rng=0)}
    fits["AFT"] = GenGammaAFT.from_formula(f"weeks ~ {TERMS}", rows, status="event").fit()
    fits["Cox"] = smf.phreg(f"weeks ~ {TERMS}", rows, status="event").fit()
    table = compare(fits, show="se", labels=LABELS, caption=f"Duration of unemployment, {year} survey")
    print(table)
    Path(f"decomposition_table_{year}.tex").write_text(table.as_latex(label=f"tab:{year}"))
